import numpy as np
import pytest
from scipy.sparse import csr_array

from renderer.device.backend import ti
from renderer.radiosity.basis import LUMPING, Basis, GramSchmidt

# isort: split
from kernels.radiosity.basis import WALLS, light_at
from kernels.radiosity.transfer import SPREAD, normalize_rows, plane_integral
from kernels.types import Floats, Ints, Vec3s


@ti.kernel
def look_up(words: Ints, places: Vec3s, found: Vec3s):
    for i in places:
        _, indirect, is_covered = light_at(words, places[i], ti.Vector([0.0, 0.0, 1.0]))
        found[i] = ti.select(is_covered, indirect, -1.0)


@ti.kernel
def integrals(cases: Floats, found: Floats):
    for i in found:
        found[i] = plane_integral(cases[4 * i], cases[4 * i + 1], cases[4 * i + 2], cases[4 * i + 3])


def test_the_closed_form_of_the_transfer_is_its_quadrature(cpu):
    cases, found = np.random.default_rng(0).uniform(0.1, 1, (5, 4)).astype(np.float32), np.zeros(5, np.float32)
    integrals(cases.ravel(), found)
    x, y = np.mgrid[-6:6:0.02, -6:6:0.02]
    for (own, other, height, square), value in zip(cases, found, strict=True):
        product = np.exp(-(x**2 + y**2) / own - ((x - square**0.5) ** 2 + y**2 + height**2) / other)
        assert value == pytest.approx(product.sum() * 0.02**2, rel=1e-4)


@pytest.mark.parametrize(("edge", "is_whole"), [(-1, True), (0, False)])
def test_noisy_shares_give_way_to_the_closed_form_where_a_gaussian_lies_wholly_on_a_plane(cpu, edge, is_whole):
    """The plane ends at x = `edge`. A Gaussian seen through basis functions is as wide as both together."""
    step, rng = 0.05, np.random.default_rng(0)
    centers = np.pad(np.mgrid[edge:1:step, -1:1:step].reshape(2, -1).T, ((0, 0), (0, 1)))
    count, dark = len(centers), np.zeros_like(centers)
    basis = Basis(centers, dark + [0, 0, 1], np.full(count, step), np.zeros((count, WALLS, 4)), dark, dark)
    exact = np.exp(-np.square(centers).sum(axis=1) / (0.2**2 + SPREAD * step**2))
    noisy = exact * rng.uniform(0.8, 1.2, count)
    values, is_analytic = np.tile(noisy[:, None], 4).astype(np.float32), np.zeros(1, np.int32)
    areas, masses = np.full(count, step**2, np.float32), np.ones(count, np.float32)
    row = np.int32([0, count]), np.arange(count, dtype=np.int32), values
    cpu.launch(normalize_rows, 1, 0, basis.words(), areas, masses, *row, is_analytic)
    wanted = exact if is_whole else noisy
    assert is_analytic[0] == is_whole
    # The noise adds up to 0.1. About a tenth of that gets into the Gaussian's centre and width.
    assert np.abs(values[:, 0] - wanted / wanted.sum()).sum() < (0.04 if is_whole else 1e-5)


def test_the_octree_finds_every_cell_that_covers_a_point_and_walls_stop_them(cpu):
    rng = np.random.default_rng(0)
    centers, places = (np.pad(rng.random((count, 2)) ** 3, ((0, 0), (0, 1))) for count in (800, 2000))
    widths, light, walls = 0.003 + 0.06 * centers.max(axis=1), rng.random((800, 3)), np.zeros((800, WALLS, 4))
    walls[::2, 3] = [1, 0, 0, -0.01]
    found = np.zeros((2000, 3), np.float32)
    look_up(
        Basis(centers, np.tile([0, 0, 1], (800, 1)), widths, walls, light, light).words(),
        places.astype(np.float32),
        found,
    )
    offsets = places[:, None] - centers
    weights = (1 - np.square(offsets).sum(axis=2) / (4 * widths**2)).clip(min=0) ** 4
    weights *= (weights > (0.03 / 0.85) ** 4) * (widths.min() / widths) ** 2
    weights[:, ::2] *= offsets[:, ::2, 0] >= -0.01
    is_covered = weights.sum(axis=1) > 1e-4
    assert is_covered.mean() > 0.9
    np.testing.assert_allclose(
        found[is_covered], (weights @ light / (weights.sum(axis=1)[:, None] + 1e-30))[is_covered], atol=2e-3
    )
    assert (found[weights.sum(axis=1) == 0] == -1).all()


def test_a_relit_basis_shows_what_one_built_from_the_functions_with_samples_does(cpu):
    rng = np.random.default_rng(0)
    centers, places = (np.pad(rng.random((count, 2), np.float32), ((0, 0), (0, 1))) for count in (100, 500))
    shape = centers, np.tile([0, 0, 1], (100, 1)), np.full(100, 0.05), np.zeros((100, WALLS, 4))
    dark, lit = (Basis(*shape, light, light) for light in (np.zeros((100, 3)), rng.random((100, 3))))
    words, masses, (found, wanted) = dark.words(), rng.random(100), np.zeros((2, 500, 3), np.float32)
    lit.relight(cpu, words, masses)
    look_up(words, places, found)
    look_up(lit.met(masses).words(), places, wanted)
    assert (wanted < 0).any() and (wanted > 0).any()
    np.testing.assert_allclose(found, wanted, atol=1e-5)


def test_the_projection_is_that_on_a_basis_made_orthonormal_by_gram_schmidt():
    places, centers = np.linspace(0, 1, 500)[:, None], np.random.default_rng(0).random(12)
    functions = np.exp(-np.square(places - centers) / 0.01)
    functions /= functions.sum(axis=1, keepdims=True)
    masses, goal = functions.sum(axis=0), np.column_stack([np.sin(3 * places[:, 0]), np.ones(500)])
    gram, done = (1 - LUMPING) * functions.T @ functions + LUMPING * np.diag(masses), []
    for row in np.eye(12):
        row = row - sum(other * (other @ gram @ row) for other in done)
        done.append(row / np.sqrt(row @ gram @ row))
    found = GramSchmidt(csr_array(functions.T @ functions)).project(functions.T @ goal / masses[:, None])
    np.testing.assert_allclose(found, np.transpose(done) @ (done @ functions.T @ goal), atol=1e-9)
    np.testing.assert_allclose(found[:, 1], 1)
