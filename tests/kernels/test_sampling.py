import numpy as np
import pytest
import taichi as ti
from chi_square import SAMPLES, SIGNIFICANCE, p_value, planar_p_value, spherical_p_value, uniform

from kernels import camera, sampling, vectors
from kernels.types import Floats, Ints, Ref, Vec3s, vec2, vec3
from renderer.tracing.heap import cumulative

pytestmark = pytest.mark.usefixtures("cpu")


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
def test_every_pair_of_dimensions_has_one_point_in_each_elementary_interval(pixel, first, vertex, seed):
    points = drawn(256, pixel, first, vertex, seed)
    for pair in range(4):
        for x_bits in range(9):
            cells = np.floor(points[:, pair] * [2**x_bits, 2 ** (8 - x_bits)])
            assert len(np.unique(cells, axis=0)) == 256


def test_dimensions_vertices_pixels_and_seeds_are_independent():
    first = drawn(SAMPLES)
    others = [first[:, 1], first[:, 3], *(drawn(SAMPLES, **{key: 1})[:, 0] for key in ("pixel", "vertex", "seed"))]
    for other in others:
        joint = np.column_stack([first[:, 0, 0], other[:, 1]])
        assert planar_p_value(joint, lambda x, _: np.ones_like(x), (0, 0), (1, 1), fineness=1) > SIGNIFICANCE


def test_the_first_sample_is_uniform_over_pixels():
    @ti.kernel
    def first_samples(points: Vec3s):
        for i in points:
            sampler = sampling.make_sampler(i, 0, 0)
            x, y = sampling.draw(sampler, 1)
            points[i] = vec3(x[2], y[2], 0)

    points = np.zeros((SAMPLES, 3), np.float32)
    first_samples(points)
    assert points.max() < 1
    assert planar_p_value(points[:, :2], lambda x, _: np.ones_like(x), (0, 0), (1, 1), fineness=1) > SIGNIFICANCE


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
            entry, chance, rest = sampling.sample_table(table, 0, table.shape[0] - 1, numbers[i])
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
