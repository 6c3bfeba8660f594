from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from renderer.device.backend import select_device
from renderer.device.rows import Rows
from renderer.radiosity.approximation import Approximation
from renderer.radiosity.network import Network
from renderer.radiosity.search import nearest_samples

# isort: split
from kernels.radiosity.cells import LEFT_OUT, UNMATCHED


def simplex(dimension):
    return Network(select_device("cpu"), np.eye(dimension + 1, dimension), np.arange(dimension + 1)[None])


def volumes(network):
    corners = network.centers[network.simplices].astype(float)
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 900), st.sampled_from([2, 12]))
def test_the_best_matching_unit_is_the_nearest_cell(count, dims):
    rng = np.random.default_rng(count)
    network = Network(select_device("cpu"), rng.normal(size=(count, dims)), np.zeros((0, 3)))
    samples, is_in = rng.normal(size=(200, dims + 1)), rng.random(200) < 0.8
    rows, cells = Rows.of(network.device, samples), np.where(is_in, UNMATCHED, LEFT_OUT).astype(np.int32)
    distances, matches = np.linalg.norm(samples[:, None, :dims] - network.centers, axis=2), network.match(rows, cells)
    np.testing.assert_allclose(distances[is_in, cells[is_in]], distances[is_in].min(axis=1), rtol=1e-4)
    assert (cells[~is_in] == LEFT_OUT).all()
    np.testing.assert_array_equal(matches.sizes, np.bincount(cells[is_in], minlength=count))

    own = np.where(cells[:, None] == np.arange(count), distances, np.inf)
    nearest = nearest_samples(network.centers, rows, cells)
    np.testing.assert_array_equal(nearest < 0, matches.sizes == 0)
    np.testing.assert_allclose(own[nearest, np.arange(count)], own.min(axis=0), rtol=1e-4)


def test_means_and_variances_are_those_of_each_cells_samples(cpu):
    """Each has more samples than one launch takes."""
    samples = np.random.default_rng(0).normal(size=(9000, 3))
    network = Network(cpu, np.array([[0, 0], [2, 0], [0, 2], [50, 50]]), np.zeros((0, 3)))
    rows, cells = Rows.of(cpu, samples), np.zeros(9000, np.int32)
    found = np.array(network.summarise(network.match(rows, cells), rows))
    wanted = [[moment(samples[cells == cell], axis=0) for cell in range(3)] for moment in (np.mean, np.var)]
    np.testing.assert_allclose(found[:, :3], wanted, atol=1e-4)
    assert not found[:, 3].any()


@pytest.mark.parametrize("dimension", [1, 2, 4])
def test_insertion_keeps_simplices_that_fill_the_first_and_meet_face_to_face(dimension):
    network, rng = simplex(dimension), np.random.default_rng(0)
    samples = Rows.of(network.device, rng.random((50, dimension)))
    while len(network) < 60:
        network.insert(rng.random(len(network)), len(network) // 2, samples, network.match(samples))
    halvings = -np.log2(volumes(network))  # a cell is inserted in the middle of an edge
    np.testing.assert_allclose(halvings, np.clip(halvings.round(), 1, len(network)), atol=1e-4)
    assert volumes(network).sum() == pytest.approx(1)
    faces = Counter(face for row in network.simplices for face in combinations(sorted(row), dimension))
    weights = np.column_stack([network.centers, 1 - network.centers.sum(axis=1)])
    for face, count in faces.items():
        assert count == (1 if (np.abs(weights[list(face)]).max(axis=0) < 1e-6).any() else 2)


def test_a_cell_is_inserted_on_the_longest_edge_of_the_highest_resource_and_deleted_with_its_simplices():
    network = Network(
        select_device("cpu"), np.array([[0, 0], [4, 0], [0, 1]]), np.array([[0, 1, 2]]), value=np.array([2.0, 4, 0])
    )
    samples = Rows.of(network.device, network.centers)
    network.insert(np.array([3, 1, 2]), 1, samples, network.match(samples))
    assert (network.centers[3].tolist(), network.memory["value"][3]) == ([2, 0], 3)
    np.testing.assert_allclose(network.widths()[[0, 3]], [1.5, (4 + 5**0.5) / 3])
    network.delete(np.arange(4) == 1)
    assert (len(network), volumes(network).tolist()) == (3, [2])


def test_cells_follow_two_clusters_and_the_bridge_between_them_is_cut():
    rng = np.random.default_rng(0)
    network = simplex(2)
    samples = Rows.of(network.device, rng.random((2000, 2)) + 5 * (np.arange(2000)[:, None] % 4 == 0))
    for _ in range(25):
        matches = network.match(samples)
        means, variances = network.summarise(matches, samples)
        network.adapt(matches, means)
        network.cut(8 * np.sqrt(variances.sum(axis=1)))
        network.insert(matches.sizes.astype(float), 2, samples, matches)
        network.delete(np.pad(matches.sizes == 0, (0, len(network) - len(matches.sizes))))
    is_far = network.centers[:, 0] > 3
    assert is_far.mean() == pytest.approx(0.25, abs=0.1)
    assert len(network.simplices) > 30
    assert (is_far[network.simplices].all(axis=1) == is_far[network.simplices].any(axis=1)).all()


@pytest.mark.slow
def test_a_function_is_learned_with_its_cells_and_samples_where_it_is_hard():
    def peak(places):
        return np.exp(-np.square(places - 0.7).sum(axis=1, keepdims=True) / 0.01) + 0.2 * places[:, :1]

    places, box = np.random.default_rng(1).random((3000, 2)), np.array([[0, 0], [1, 1]])
    found = Approximation(select_device("cpu"), peak, box, 2)
    errors = [np.std(found.grow(cells)(places) - peak(places)) for cells in (8, 60)]
    assert errors[1] < min(0.015, errors[0] / 4)
    for points in (found.network.centers, found.samples):
        assert np.mean(np.linalg.norm(points - 0.7, axis=1) < 0.25) > 1.3 * np.pi * 0.25**2
    assert found.is_critical(np.array([[9.0, 9.0]])).all()
