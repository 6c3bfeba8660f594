from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from renderer.radiosity.approximation import Approximation
from renderer.radiosity.network import Network
from renderer.tracing.device import select_device


def simplex(dimension):
    return Network(select_device("cpu"), np.eye(dimension + 1, dimension), np.arange(dimension + 1)[None])


def volumes(network):
    corners = network.centers[network.simplices].astype(float)
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 900), st.sampled_from([2, 12]))
def test_the_best_matching_unit_is_the_nearest_cell(count, dims):
    rng = np.random.default_rng(count)
    network, samples = (
        Network(select_device("cpu"), rng.normal(size=(count, dims)), np.zeros((0, 3))),
        rng.normal(size=(200, dims)),
    )
    distances, matches = np.linalg.norm(samples[:, None] - network.centers, axis=2), network.match(samples)
    np.testing.assert_allclose(distances[np.arange(200), matches.cells], distances.min(axis=1), rtol=1e-4)
    means, variances = network.summarise(matches, samples)
    own = samples[matches.cells == matches.cells[0]]
    np.testing.assert_allclose(
        [means[matches.cells[0]], variances[matches.cells[0]]], [own.mean(0), own.var(0)], atol=1e-4
    )


@pytest.mark.parametrize("dimension", [1, 2, 4])
def test_insertion_keeps_simplices_that_fill_the_first_and_meet_face_to_face(dimension):
    network, rng = simplex(dimension), np.random.default_rng(0)
    samples = rng.random((50, dimension))
    while len(network) < 60:
        network.insert(rng.random(len(network)), len(network) // 2, samples, network.match(samples))
    assert volumes(network).min() > 0
    assert volumes(network).sum() == pytest.approx(1)
    faces = Counter(face for row in network.simplices for face in combinations(sorted(row), dimension))
    weights = np.column_stack([network.centers, 1 - network.centers.sum(axis=1)])
    for face, count in faces.items():
        assert count == (1 if (np.abs(weights[list(face)]).max(axis=0) < 1e-6).any() else 2)


def test_a_cell_is_inserted_on_the_longest_edge_of_the_highest_resource_and_deleted_with_its_simplices():
    network = Network(
        select_device("cpu"), np.array([[0, 0], [4, 0], [0, 1]]), np.array([[0, 1, 2]]), value=np.array([2.0, 4, 0])
    )
    network.insert(np.array([3, 1, 2]), 1, network.centers, network.match(network.centers))
    assert (network.centers[3].tolist(), network.memory["value"][3]) == ([2, 0], 3)
    np.testing.assert_allclose(network.widths()[[0, 3]], [1.5, (4 + 5**0.5) / 3])
    network.delete(np.arange(4) == 1)
    assert (len(network), volumes(network).tolist()) == (3, [2])


def test_cells_follow_two_clusters_and_the_bridge_between_them_is_cut():
    rng = np.random.default_rng(0)
    samples, network = rng.random((2000, 2)) + 5 * (np.arange(2000)[:, None] % 4 == 0), simplex(2)
    for _ in range(25):
        matches = network.match(samples)
        means, variances = network.summarise(matches, samples)
        network.adapt(matches, means)
        network.cut(8 * np.sqrt(variances.sum(axis=1)))
        network.insert(matches.hits.astype(float), 2, samples, matches)
        network.delete(np.pad(matches.hits == 0, (0, len(network) - len(matches.hits))))
    is_far = network.centers[:, 0] > 3
    assert is_far.mean() == pytest.approx(0.25, abs=0.1)
    assert len(network.simplices) > 30
    assert (is_far[network.simplices].all(axis=1) == is_far[network.simplices].any(axis=1)).all()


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
