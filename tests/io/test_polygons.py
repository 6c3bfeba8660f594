import numpy as np
import pytest

from renderer.io.meshes import polygons
from renderer.io.rows import Rows


@pytest.mark.parametrize("seed", range(4))
def test_triangles_cover_concave_polygons_exactly_and_keep_their_winding(monkeypatch, seed):
    monkeypatch.setattr(polygons, "BLOCK_POLYGONS", 16)
    chance = np.random.default_rng(seed)
    sizes = chance.integers(3, 10, 100)
    rings, normals, areas = [], [], []
    for size in sizes:
        angles = (np.arange(size) + chance.uniform(0, 0.45, size)) * 2 * np.pi / size
        x, y = chance.uniform(0.05, 1, size) * [np.cos(angles), np.sin(angles)]
        across, up, _ = np.linalg.qr(chance.normal(size=(3, 3)))[0]
        rings.append(np.outer(x, across) + np.outer(y, up))
        normals.append(np.cross(across, up))
        areas.append((x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2)
    positions = np.concatenate(rings)

    faces, owners = polygons.triangulate(positions, Rows(np.arange(len(positions)), sizes))

    a, b, c = positions[faces.T]
    signed_areas = (np.cross(b - a, c - a) * np.array(normals)[owners]).sum(axis=1) / 2
    assert signed_areas.min() > 0
    np.testing.assert_allclose(np.bincount(owners, signed_areas), areas)


def test_strips_alternate_and_restart():
    faces = polygons.unroll_strips(np.array([0, 1, 2, 3, -1, 4, 5, 6, 7, -1]))
    assert faces.tolist() == [[0, 1, 2], [1, 3, 2], [4, 5, 6], [5, 7, 6]]
