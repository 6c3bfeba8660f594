import numpy as np
import pytest
import torch
import trimesh
from subjects import BUNNY, read_mesh, write_ply

import renderer
from renderer.world import queries

ORIGINS = np.array([[0.1, 0.2, 5], [0.1, 0.2, 0], [3, 0, 5]])
DOWN = np.tile([0, 0, -2.0], (3, 1))


@pytest.fixture
def cube(tmp_path):
    def load(offset=0.0):
        box = trimesh.creation.box([2, 2, 2])
        return renderer.load_geometry(write_ply(tmp_path / "cube.ply", box.vertices + offset, box.faces), device="cpu")

    return load


@pytest.mark.parametrize("offset", [0, 4e6])
def test_hits_are_true_distances_and_front_normals_in_the_files_coordinates(cube, offset):
    hits = cube(offset).intersect(ORIGINS + offset + [0, 0, 1e-3], DOWN)
    np.testing.assert_allclose(hits.distance, [4.001, 1.001, np.inf], rtol=1e-6)
    np.testing.assert_allclose(hits.normal, [[0, 0, 1], [0, 0, -1], [0, 0, 0]], atol=1e-6)


def test_occlusion_counts_only_what_is_within_reach(cube):
    assert cube().occluded(ORIGINS, DOWN).tolist() == [True, True, False]
    assert cube().occluded(ORIGINS, DOWN, [3.9, 1.1, 9]).tolist() == [False, True, False]
    assert not cube().occluded(ORIGINS, DOWN, 0).any()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
def test_tensors_come_back_as_tensors(cube, dtype):
    origins, directions = torch.tensor(ORIGINS, dtype=dtype, requires_grad=True), torch.tensor(DOWN, dtype=dtype)
    hits = cube().intersect(origins, directions)
    torch.testing.assert_close(hits.distance, torch.tensor([4, 1, np.inf]))
    assert isinstance(hits.normal, torch.Tensor)
    assert cube().occluded(origins, directions).dtype == torch.bool


def test_any_layout_and_any_number_of_rays_will_do(cube, monkeypatch):
    monkeypatch.setattr(queries, "BATCH", 2)
    down = np.broadcast_to(np.float32([0, 0, -1]), (3, 3))
    frozen = ORIGINS.astype(np.float32)
    frozen.flags.writeable = False
    for origins in (np.asfortranarray(frozen), frozen, ORIGINS.tolist()):
        assert cube().intersect(origins, down).distance.tolist() == [4, 1, np.inf]
    assert cube().intersect(np.zeros((0, 3)), np.zeros((0, 3))).normal.shape == (0, 3)


@pytest.mark.parametrize("bad", [0, np.nan, np.inf, 1e300])
def test_an_unusable_ray_is_named(cube, bad):
    with pytest.raises(renderer.InputError, match="ray 1 has"):
        cube().intersect(ORIGINS, DOWN * [[1], [0], [1]] + [[0], [bad], [0]])


def test_wrong_shapes_are_refused(cube):
    with pytest.raises(renderer.InputError, match=r"\(N, 3\)"):
        cube().intersect(ORIGINS, DOWN[:2])
    with pytest.raises(renderer.InputError, match="max_distance"):
        cube().occluded(ORIGINS, DOWN, [1, 2])


def test_the_bunny_is_the_watertight_scan():
    mesh = trimesh.Trimesh(*read_mesh(BUNNY), process=False)
    assert len(mesh.faces) == 69_666
    assert mesh.is_watertight
