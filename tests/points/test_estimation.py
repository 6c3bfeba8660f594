import numpy as np
import pytest
import scans
import subjects
import trimesh
from noise import assert_mean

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


@pytest.mark.slow
def test_areas_follow_an_uneven_density_and_twins_share_theirs():
    points = subjects.random_directions(np.random.default_rng(0), 120_000)
    points = points[(points[:, 0] > 0) | (np.arange(120_000) % 20 == 0)]
    cloud = renderer.PointCloud(np.vstack([points, points[:500]]), device="cpu")
    for side in (1, -1):
        assert cloud.areas[side * cloud.points[:, 0] > 0].sum() == pytest.approx(2 * np.pi, rel=0.08)


@pytest.mark.slow
def test_noise_wider_than_the_spacing_is_met_with_wider_neighbourhoods():
    samples = scans.sphere(40_000)
    clean = estimate(samples.points.astype(np.float32) / 2, None, None)

    def share_of_good_normals(seed):
        found = estimate(scans.damaged(samples.points, noise=0.012, seed=seed).astype(np.float32) / 2, None, None)
        assert np.median(found.widths) > 1.8 * np.median(clean.widths)
        return np.mean(cosines(found, samples.normals) > 0.8)

    assert_mean(share_of_good_normals, 1, atol=0.05)


@pytest.mark.slow
def test_scan_lines_far_apart_still_give_the_sheets_normal():
    x, y = np.meshgrid(np.linspace(0, 1, 600), np.linspace(0, 1, 25))
    points = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])

    def area(seed):
        cloud = renderer.PointCloud(np.random.default_rng(seed).normal(points, 2e-4), device="cpu")
        assert abs(cloud.normals[:, 2].mean()) > 0.98
        return cloud.areas.sum()

    assert_mean(area, 1, rtol=0.15)


def test_strays_get_no_area():
    cloud = renderer.PointCloud(scans.damaged(scans.sphere(20_000).points, outliers=0.05), device="cpu")
    is_far = np.abs(np.linalg.norm(cloud.points, axis=1) - 1) > 0.1
    assert np.mean(cloud.areas[is_far] > 0) < 0.02
    assert np.mean(cloud.areas[:20_000] > 0) > 0.999


def test_given_normals_are_kept_completed_or_turned():
    samples, rng = scans.sphere(2000), np.random.default_rng(0)
    inward = -samples.normals * (rng.random((2000, 1)) < 0.7)
    assert cosines(renderer.PointCloud(samples.points, inward), samples.normals).max() < -0.99
    unoriented = samples.normals * rng.choice([-1, 1], (2000, 1))
    assert cosines(renderer.PointCloud(samples.points, unoriented), samples.normals).min() > 0.99999
