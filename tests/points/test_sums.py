import numpy as np
import pytest
import scans
import subjects
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import renderer


@pytest.fixture(scope="module")
def bunny():
    return scans.sample_mesh(*subjects.read_mesh(subjects.BUNNY), 20_000)


def near(samples, count, spread=0.03):
    rng = np.random.default_rng(1)
    return samples.points[rng.integers(len(samples.points), size=count)] + rng.normal(0, spread, (count, 3))


def test_winding_numbers_are_those_of_the_direct_sum_and_of_libigl(bunny):
    import igl

    queries = np.vstack([near(bunny, 200), np.random.default_rng(0).uniform(-1.2, 1.2, (200, 3))])
    cloud, exact = renderer.PointCloud(*bunny, device="cpu"), scans.direct_sum(bunny, queries)
    errors = [np.abs(cloud.winding_number(queries, beta=beta) - exact).mean() for beta in (2, 4)]
    assert errors[0] < 0.002
    assert errors[1] < errors[0] / 6  # the expansions are of the second order
    assert np.abs(cloud.winding_number(queries) - igl.fast_winding_number(*bunny, queries)).mean() < 0.005


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 700), st.sampled_from([0, 0.02, 0.3]), st.sampled_from([0, 5e6]))
def test_with_every_cluster_opened_the_sum_is_exact(count, width, offset):
    rng = np.random.default_rng(count)
    samples = scans.Samples(
        rng.random((count, 3)) + offset, subjects.random_directions(rng, count), rng.random(count) / count
    )
    data, queries = rng.normal(size=count), rng.random((20, 3)) + offset
    found = renderer.PointCloud(*samples, device="cpu").dipole_sum(queries, data, width, beta=1e6)
    # Clusters that are much smaller than the width are never opened.
    np.testing.assert_allclose(found, scans.direct_sum(samples, queries, width, data), rtol=2e-3, atol=2e-3)


def test_the_regularised_sum_is_finite_on_a_point_and_follows_the_error_function_across_a_sheet():
    from scipy.special import erf

    cloud, heights = renderer.PointCloud(*scans.sphere(40_000), device="cpu"), np.linspace(-0.05, 0.05, 11)
    queries = cloud.points[777] * (1 + heights[:, None])
    np.testing.assert_allclose(cloud.dipole_sum(queries, width=0.02), 0.5 - 0.5 * erf(heights / 0.02), atol=0.012)
    assert np.isfinite(cloud.winding_number(cloud.points[:50])).all()
    assert np.isfinite(cloud.gradient(cloud.points[:50], width=0)).all()


@pytest.mark.parametrize(("count", "distance"), [(30, 10), (1000, 1e7)])
def test_one_far_stray_changes_nothing(count, distance):
    cloud = renderer.PointCloud(np.vstack([scans.sphere(count).points, [distance, 0, 0]]))
    assert cloud.contains([[0, 0, 0], [0, 3, 0]]).tolist() == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("width", [0, 0.05])
def test_the_gradient_is_that_of_the_direct_sum(bunny, width):
    queries, data = near(bunny, 160, 0.1), np.random.default_rng(0).uniform(0.5, 1.5, len(bunny.points))
    steps = [scans.direct_sum(bunny, queries + step, width, data) for step in 1e-5 * np.vstack([np.eye(3), -np.eye(3)])]
    exact = (np.array(steps[:3]) - steps[3:]).T / 2e-5
    found = renderer.PointCloud(*bunny, device="cpu").gradient(queries, data, width, beta=3)
    assert np.linalg.norm(found - exact) < 0.01 * np.linalg.norm(exact)  # at most 0.0032 +- 0.0005 over seeds


def test_interpolation_keeps_constants_and_follows_smooth_features():
    cloud = renderer.PointCloud(*scans.sphere(10_000), device="cpu")
    features, queries = np.tile(np.column_stack([cloud.points, np.ones(10_000)]), 3), scans.sphere(300).points
    found = cloud.interpolate(queries, features)
    np.testing.assert_allclose(found[:, 3::4], 1, atol=1e-4)
    np.testing.assert_allclose(found[:, 8:11], queries, atol=0.01)


@pytest.mark.parametrize("count", [5, 70, 3000])
def test_backward_passes_agree_with_finite_differences(count):
    torch.manual_seed(0)
    samples = scans.sphere(count)
    cloud, queries = renderer.PointCloud(*samples, device="cpu"), torch.tensor(near(samples, 200, 0.1))
    data, features = torch.rand(count) + 0.5, torch.randn(count, 11)
    width = torch.tensor(0.06 if count > 100 else 0.3)
    # The width and the queries also decide which clusters open, so there all do, or the sum would jump.
    cases = [
        (data, lambda data: cloud.dipole_sum(queries, data, width), 0.1),
        (features, lambda features: cloud.interpolate(queries, features, width), 0.1),
        (width, lambda w: cloud.dipole_sum(queries, data, w, beta=1e6), 1e-3),
        (width, lambda w: cloud.interpolate(queries, features, w, beta=1e6), 1e-3),
        (queries, lambda q: cloud.dipole_sum(q, data, width, beta=1e6), 1e-3),
    ]
    for value, function, step in cases:
        tensor, direction = value.clone().requires_grad_(), torch.randn_like(value).sign()
        slopes = (function(value + step * direction) - function(value - step * direction)).double() / (2 * step)
        # With the slopes' own signs nothing cancels, and over seeds the two differ by at most 6e-5 +- 6e-5.
        outer = slopes.sign() * torch.randn_like(slopes).abs()
        (function(tensor) * outer).sum().backward()
        assert (tensor.grad * direction).sum().item() == pytest.approx((slopes * outer).sum().item(), 1e-3)


def test_a_bare_cloud_knows_its_inside_and_tensors_stay_tensors():
    cloud = renderer.PointCloud(torch.tensor(scans.sphere(3000).points * 40 + 7))
    queries = torch.rand(500, 3, generator=torch.manual_seed(0)) * 100 - 43
    radii = (queries - 7).norm(dim=1)
    assert isinstance(cloud.normals, torch.Tensor)
    assert torch.equal(cloud.contains(queries)[(radii - 40).abs() > 0.5], radii[(radii - 40).abs() > 0.5] < 40)
    assert cloud.winding_number(np.full((1, 3), 7.0)) == pytest.approx(1, abs=0.02)
    assert cloud.winding_number(np.zeros((0, 3))).shape == (0,)


@pytest.mark.parametrize(
    ("cause", "arguments"),
    [
        ("points should have the shape", [np.zeros((5, 2))]),
        ("at least one point", [np.zeros((0, 3))]),
        ("3 distinct points", [np.eye(3)]),
        ("collinear", [np.outer(np.arange(50), [1, 2, 3])]),
        ("row 1 is not", [[[0, 0, 0], [0, np.nan, 0]]]),
        ("normals should have the shape", [np.eye(3), np.eye(3)[:2]]),
        ("negative", [np.eye(3), np.eye(3), [1, -1, 1]]),
    ],
)
def test_bad_arrays_are_refused(cause, arguments):
    with pytest.raises(renderer.InputError, match=cause):
        renderer.PointCloud(*arguments)
