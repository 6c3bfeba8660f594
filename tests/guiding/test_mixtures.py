"""The lobes and the tree, against their densities, brute force, and light whose shape is known."""

import numpy as np
import pytest
from chi_square import SIGNIFICANCE, spherical_p_value, uniform
from scipy.spatial.transform import Rotation

from renderer.device.backend import ti
from renderer.guiding.device_guide import _roots
from renderer.guiding.tree import Tree

# isort: split
from kernels.guiding.layout import CELLS, LOBES, MOST_CELLS, ROOTS, SCATTERED, TREE, Cell, Lobes, Plan, Visit, find_cell
from kernels.guiding.learning import learn
from kernels.guiding.lobes import PEAK, lobes_pdf, sample_lobes
from kernels.types import Floats, Ints, Vec2s, Vec3s


@ti.kernel
def sample_all(words: Ints, offsets: Vec3s, points: Vec2s, directions: Vec3s):
    for i in points:
        directions[i] = sample_lobes(Lobes(words, 0), offsets[i], points[i])


@ti.kernel
def pdf_of_all(words: Ints, offsets: Vec3s, directions: Vec3s, pdfs: Floats):
    for i in directions:
        pdfs[i] = lobes_pdf(Lobes(words, 0), offsets[i], directions[i])


@ti.kernel
def find_all(words: Ints, positions: Vec3s, cells: Ints):
    for i in positions:
        cells[i] = (find_cell(words, 3, positions[i]) - CELLS) // ti.static(Cell.size)


def rows(values, count):
    return np.broadcast_to(values, (count, 3)).astype(np.float32)


def samples_of(lobes, offsets, points):
    sample_all(lobes, rows(offsets, len(points)), points, directions := np.zeros((len(points), 3), np.float32))
    return directions


def pdfs_of(lobes, offsets, directions):
    pdf_of_all(lobes, rows(offsets, len(directions)), directions, pdfs := np.zeros(len(directions), np.float32))
    return pdfs


@pytest.mark.parametrize("seed", range(3))
def test_samples_follow_the_pdf_of_long_sheared_and_sliding_lobes(cpu, seed):
    random = np.random.default_rng(seed)
    tangents, bitangents, axes = np.moveaxis(Rotation.random(LOBES, rng=random).as_matrix(), (0, 2), (2, 0))
    first, second, shear = *np.exp(random.uniform(-0.5, 2.5, (2, LOBES))), random.normal(size=LOBES)
    chances, offset = random.dirichlet(np.ones(LOBES)), random.normal(size=3)
    lobes = Lobes.pack(
        axes=axes,
        first=first * tangents,
        second=second * (bitangents - shear * tangents),
        parallax=random.uniform(-0.1, 0.3, LOBES),
        peaks=chances * PEAK * first * second,
        cdf=np.append(np.cumsum(chances)[:-1], 1),
    ).view(np.int32)
    directions = samples_of(lobes, offset, uniform(2))
    np.testing.assert_allclose(np.linalg.norm(directions, axis=1), 1, atol=1e-5)
    assert spherical_p_value(directions, lambda grid: pdfs_of(lobes, offset, grid)) > SIGNIFICANCE


def test_a_cell_learns_a_thin_slit_and_how_far_away_it_is(cpu):
    """A floor of 0.4 by 0.4 under a slit of 0.03 by 1, at a height of 2. The cosine finds it once in 400 samples."""
    random, count = np.random.default_rng(1), 2048
    words = np.zeros(CELLS + Cell.size, np.int32)
    words[: Plan.size] = Plan.pack().view(np.int32)
    words[CELLS:] = _roots(np.zeros(4), False, 1.0)[4:5].view(np.int32)  # the one that faces +z
    cell, places = words[CELLS:].view(Cell.dtype)[0], np.zeros((2, 4), np.float32)
    for _ in range(80):
        visits = np.zeros(count, Visit.dtype)
        visits["position"][:, :2] = random.uniform(-0.2, 0.2, (count, 2))
        offsets, lobes = cell["pivot"] - visits["position"], cell["lobes"].copy()
        cosine = random.normal(size=(count, 3))
        cosine = cosine / np.linalg.norm(cosine, axis=1, keepdims=True) + (0, 0, 1)
        cosine /= np.linalg.norm(cosine, axis=1, keepdims=True)
        guided = samples_of(lobes, offsets, random.random((count, 2), np.float32))
        visits["direction"] = directions = rows(
            np.where(random.random((count, 1)) < cell["share"], guided, cosine), count
        )
        visits["bsdf_pdf"] = np.maximum(directions[:, 2], 0) / np.pi
        pdfs = cell["share"] * pdfs_of(lobes, offsets, directions) + (1 - cell["share"]) * visits["bsdf_pdf"]
        x, y, _ = (visits["position"] + 2 * directions / directions[:, 2:]).T
        weights = ((abs(x + y) < 0.015 * 2**0.5) & (abs(x - y) < 0.5 * 2**0.5)) * visits["bsdf_pdf"] / pdfs
        visits["steadied"] = visits["onward"] = weights
        visits["carried"], visits["survival"], visits["way"], visits["group"] = 1, 1, SCATTERED, -1
        learn(1, np.array([0, count], np.int32), np.arange(count, dtype=np.int32), visits.view(np.int32), words, places)
    assert cell["mean"] == pytest.approx(0.03 / (4 * np.pi) * 0.95, rel=0.1)
    assert np.mean(weights**2) / weights.mean() ** 2 < 4
    lobes = cell["lobes"].view(Lobes.dtype)[0]
    assert 0.5 / (np.diff(lobes["cdf"], prepend=0) @ lobes["parallax"]) == pytest.approx(2, rel=0.15)


def test_a_sample_that_failed_gets_no_lobe(cpu):
    words = np.concatenate([np.zeros(CELLS, np.int32), _roots(np.zeros(4), False, 1.0)[:1].view(np.int32)])
    failed = Visit.pack(steadied=1e-8, carried=1, survival=1, way=SCATTERED, group=-1).view(np.int32)
    learn(1, np.array([0, 1], np.int32), np.zeros(1, np.int32), failed, words, np.zeros((2, 4), np.float32))
    axes = words[CELLS:].view(Cell.dtype)["lobes"][0].view(Lobes.dtype)["axes"][0]
    np.testing.assert_allclose(np.linalg.norm(axes, axis=0), 1, rtol=1e-5)


def grown(tree, positions, most_vertices, rounds):
    """Each position's cell, as the host follows the cuts."""
    cells = np.full(len(positions), 3)
    for _ in range(rounds):
        places = np.zeros((2 * tree.cells, 4), np.float32)
        for cell in np.unique(cells):
            own = positions[cells == cell]
            places[2 * cell], places[2 * cell + 1, :3] = (*own.mean(axis=0), len(own)), own.var(axis=0)
        for family in tree.split(places, most_vertices):
            inside, (mean, variance) = cells == family[0], places[2 * family[0] :][:2, :3]
            cells[inside] = family[(positions[inside] > mean)[:, np.argsort(-variance)[:2]] @ (1, 2)]
    return cells


def test_the_kernel_finds_the_cells_that_the_host_has_cut(cpu):
    positions, tree = rows(np.random.default_rng(2).normal(size=(5000, 3)) * (1, 3, 0.5), 5000), Tree()
    wanted = grown(tree, positions, 60, 6)
    find_all(
        np.concatenate([np.zeros(TREE, np.int32), tree.nodes.view(np.int32)]),
        positions,
        found := np.zeros(5000, np.int32),
    )
    np.testing.assert_array_equal(found, wanted)
    assert np.bincount(found).max() <= 60 and tree.cells > 100


def test_the_tree_stops_growing_within_its_room():
    tree = Tree()
    for _ in range(9):
        tree.split(np.ones((2 * tree.cells, 4), np.float32), 0)
    assert MOST_CELLS - 3 < tree.cells <= MOST_CELLS and TREE + 4 * len(tree.nodes) <= CELLS
    assert len(set(tree.nodes["link"][tree.nodes["link"] < 0])) == tree.cells > ROOTS
