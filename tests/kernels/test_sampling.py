from itertools import combinations

import numpy as np
import pytest
import taichi as ti
from chi_square import SAMPLES, SIGNIFICANCE, p_value, planar_p_value, spherical_p_value, uniform
from scipy.spatial import KDTree
from scipy.stats import chisquare

from kernels import sampling, vectors
from kernels.integrators import camera
from kernels.types import Floats, Ints, Ref, Vec3s, vec2, vec3
from renderer.world.heap import cumulative

pytestmark = pytest.mark.usefixtures("cpu")
ON_LATTICE = [(row[0], lane) for lane, rows in enumerate(sampling.LATTICE) for row in rows]


@ti.kernel
def fill_samples(pixel: int, first: int, vertex: int, seed: int, points: ti.types.ndarray(ti.f32, 3)):
    for i in range(points.shape[0]):
        sampler = sampling.make_sampler(pixel, first + i, seed)
        x, y = sampling.draw(sampler, vertex)
        for k in ti.static(range(4)):
            points[i, k, 0], points[i, k, 1] = x[k], y[k]


def drawn(count, pixel=0, first=0, vertex=0, seed=0):
    points = np.zeros((count, 4, 2), np.float32)
    fill_samples(pixel, first, vertex, seed, points)
    return points


@ti.kernel
def warp_all(name: Ref, points: Vec3s):
    for i in points:
        point = points[i].xy
        if ti.static(name == "disc"):
            points[i] = vec3(sampling.sample_disc(point), 0)
        elif ti.static(name == "triangle"):
            points[i] = vec3(sampling.sample_triangle(point), 0)
        elif ti.static(name == "cosine"):
            points[i] = sampling.sample_cosine(point)
        elif ti.static(name == "cone"):
            points[i] = sampling.sample_cone(point, 0.5)
        elif ti.static(name == "angles"):
            points[i] = vec3(sampling.circle(points[i].z), vectors.atan2(point.x, point.y))
        else:
            points[i] = vec3(camera.filter_offset(name, vec2(point)), 0)


def warped(name, points=None):
    points = uniform(3) if points is None else points.copy()
    warp_all(name, points)
    return points


@pytest.mark.parametrize(("pixel", "first", "vertex", "seed"), [(0, 0, 0, 0), (77, 256, 3, 1), (10**8, 2**20, 900, -5)])
def test_every_sobol_pair_has_one_point_in_each_elementary_interval(pixel, first, vertex, seed):
    points = drawn(256, pixel, first, vertex, seed)
    for pair in (lane for lane in range(4) if (vertex, lane) not in ON_LATTICE):
        for x_bits in range(9):
            cells = np.floor(points[:, pair] * [2**x_bits, 2 ** (8 - x_bits)])
            assert len(np.unique(cells, axis=0)) == 256


@pytest.mark.parametrize(("vertex", "lane"), ON_LATTICE)
def test_a_lattice_pair_keeps_its_points_apart_at_every_power_of_two(vertex, lane):
    for count in 2 ** np.arange(1, sampling.INDEX_BITS + 1):
        points = drawn(count, pixel=5, first=3 * count, vertex=vertex)[:, lane]
        # No set of points can reach 1.075.
        assert KDTree(points, boxsize=1).query(points, 2)[0][:, 1].min() * count**0.5 > 0.58


def test_the_first_two_directions_are_even_together():
    def variance(vertices):
        """Of an integrand that neither pair can integrate alone. Its mean is 0."""
        points = [[drawn(1024, pixel, vertex=vertex)[:, 1] for vertex in vertices] for pixel in range(100)]
        return np.square((np.sum(points, axis=3) - 1).prod(axis=1).mean(axis=1)).mean()

    assert variance((1, 2)) < 0.4 * variance((4, 5))


def test_dimensions_vertices_pixels_and_seeds_are_independent():
    first = drawn(SAMPLES)
    others = [first[:, 1], first[:, 3], *(drawn(SAMPLES, **{key: 1})[:, 0] for key in ("pixel", "vertex", "seed"))]
    for other in others:
        joint = np.column_stack([first[:, 0, 0], other[:, 1]])
        assert planar_p_value(joint, lambda x, _: np.ones_like(x), (0, 0), (1, 1), fineness=1) > SIGNIFICANCE


def test_over_pixels_any_two_numbers_of_a_sample_are_uniform_and_independent():
    """This is what makes the estimate unbiased."""

    @ti.kernel
    def seventh_samples(points: ti.types.ndarray(ti.f32, 3)):
        for i, vertex in ti.ndrange(points.shape[0], 4):
            sampler = sampling.make_sampler(i, 7, 0)
            x, y = sampling.draw(sampler, vertex)
            for k in ti.static(range(3)):
                points[i, vertex, 2 * k], points[i, vertex, 2 * k + 1] = x[k], y[k]

    points = np.zeros((30_000, 4, 6), np.float32)
    seventh_samples(points)
    assert points.max() < 1
    pairs = list(combinations((8 * points.reshape(len(points), -1).T).astype(int), 2))
    least = min(chisquare(np.bincount(8 * a + b, minlength=64)).pvalue for a, b in pairs)
    assert least > SIGNIFICANCE / len(pairs)


@pytest.mark.parametrize(
    ("name", "density", "reach"),
    [
        ("disc", lambda x, y: (x * x + y * y < 1) / np.pi, 1),
        ("triangle", lambda x, y: 2 * (x > 0) * (y > 0) * (x + y < 1), 1),
        (camera.BOX, lambda x, y: (np.abs(x) < 0.5) & (np.abs(y) < 0.5), 1),
        (camera.TENT, lambda x, y: (1 - np.abs(x)) * (1 - np.abs(y)), 1),
        (camera.GAUSSIAN, lambda x, y: np.exp(-2 * (x * x + y * y)) * 2 / np.pi, 2),
    ],
)
def test_planar_warps_have_their_densities(name, density, reach):
    assert planar_p_value(warped(name)[:, :2], density, (-reach, -reach), (reach, reach)) > SIGNIFICANCE


@pytest.mark.parametrize(
    ("name", "density"), [("cosine", lambda d: d[:, 2].clip(0) / np.pi), ("cone", lambda d: (d[:, 2] > 0.5) / np.pi)]
)
def test_direction_warps_have_their_densities(name, density):
    assert spherical_p_value(warped(name), density) > SIGNIFICANCE


def test_the_harness_rejects_a_density_that_is_slightly_wrong():
    assert spherical_p_value(warped("cosine"), lambda d: d[:, 2].clip(0) ** 1.05 * 2.05 / (2 * np.pi)) < SIGNIFICANCE


def test_tables_are_sampled_by_weight_and_leave_a_uniform_rest():
    @ti.kernel
    def pick(table: Ints, numbers: Floats, picks: Vec3s):
        for i in numbers:
            entry, chance, rest = sampling.sample_discrete(table, 0, table.shape[0] - 1, numbers[i])
            picks[i] = vec3(entry, chance, rest)

    weights = np.array([0, 3, 1, 0, 0, 7, 2, 0.0])
    numbers, picks = uniform(1).ravel(), np.zeros((SAMPLES, 3), np.float32)
    numbers[:2] = 0, sampling.ALMOST_ONE
    pick(cumulative(weights).view(np.int32), numbers, picks)
    entries = picks[:, 0].astype(int)
    np.testing.assert_allclose(picks[:, 1], weights[entries] / 13, rtol=1e-6)
    assert weights[entries].all()
    counts = np.histogram2d(entries, picks[:, 2], bins=8, range=[(0, 8), (0, 1)])[0]
    assert p_value(counts.ravel(), np.repeat(weights, 8) / 13 / 8 * SAMPLES) > SIGNIFICANCE


def test_series_match_the_trigonometric_functions():
    inputs = uniform(3) * np.float32([2, 2, 1]) - np.float32([1, 1, 0])
    inputs[:4] = [[0, 0, 0], [0, -1, 1], [1, 0, 0.5], [-1, 0, 0.25]]
    y, x, turns = inputs.astype(np.float64).T
    truth = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns), np.arctan2(y, x)])
    np.testing.assert_allclose(warped("angles", inputs), truth, atol=1e-6)
