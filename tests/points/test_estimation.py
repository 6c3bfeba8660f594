import numpy as np
import pytest
import scans
import subjects
import trimesh

import renderer
from renderer.points.estimation import estimate

SHAPES = {
    "bunny": lambda: subjects.read_mesh(subjects.BUNNY),
    "knot": lambda: subjects.knot(20_000),
    "slab": lambda: (lambda box: (box.vertices, box.faces))(trimesh.creation.box([2, 1, 0.08])),
}


def cosines(cloud, normals):
    return np.einsum("nx,nx->n", cloud.normals[: len(normals)], normals)[cloud.areas[: len(normals)] > 0]


@pytest.mark.parametrize("name", SHAPES)
def test_normals_point_outwards_and_areas_add_up(name):
    samples = scans.sample_mesh(*SHAPES[name](), 30_000)
    cloud = renderer.PointCloud(samples.points, device="cpu")
    assert np.mean(cosines(cloud, samples.normals) > 0) > 0.995
    assert cloud.areas.sum() == pytest.approx(samples.areas.sum(), rel=0.04)


def test_areas_follow_an_uneven_density_and_twins_share_theirs():
    points = subjects.random_directions(np.random.default_rng(0), 30_000)
    points = points[(points[:, 0] > 0) | (np.arange(30_000) % 20 == 0)]
    cloud = renderer.PointCloud(np.vstack([points, points[:500]]), device="cpu")
    for side in (1, -1):
        assert cloud.areas[side * cloud.points[:, 0] > 0].sum() == pytest.approx(2 * np.pi, rel=0.08)


def test_noise_wider_than_the_spacing_is_met_with_wider_neighbourhoods():
    samples = scans.sphere(40_000)
    noisy = scans.damaged(samples.points, noise=0.012).astype(np.float32)
    clean, found = (estimate(points / 2, None, None) for points in (samples.points.astype(np.float32), noisy))
    assert np.mean(np.einsum("nx,nx->n", found.normals, samples.normals)[found.areas > 0] > 0.8) > 0.95
    assert np.median(found.widths) > 1.8 * np.median(clean.widths)


def test_scan_lines_far_apart_still_give_the_sheets_normal():
    x, y = np.meshgrid(np.linspace(0, 1, 600), np.linspace(0, 1, 25))
    points = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]) + np.random.default_rng(0).normal(
        0, 2e-4, (x.size, 3)
    )
    cloud = renderer.PointCloud(points, device="cpu")
    assert abs(cloud.normals[:, 2].mean()) > 0.98
    assert cloud.areas.sum() == pytest.approx(1, rel=0.15)


def test_strays_get_no_area():
    cloud = renderer.PointCloud(scans.damaged(scans.sphere(20_000).points, strays=0.05), device="cpu")
    is_far = np.abs(np.linalg.norm(cloud.points, axis=1) - 1) > 0.1
    assert np.mean(cloud.areas[is_far] > 0) < 0.02
    assert np.mean(cloud.areas[:20_000] > 0) > 0.999


def test_given_normals_are_kept_completed_or_turned():
    samples, rng = scans.sphere(2000), np.random.default_rng(0)
    inward = -samples.normals * (rng.random((2000, 1)) < 0.7)
    assert cosines(renderer.PointCloud(samples.points, inward), samples.normals).max() < -0.99
    unoriented = samples.normals * rng.choice([-1, 1], (2000, 1))
    assert cosines(renderer.PointCloud(samples.points, unoriented), samples.normals).min() > 0.99999
