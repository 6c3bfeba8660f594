"""Measures of the k nearest neighbours of each point, for clouds too large to keep the neighbours."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from renderer.core.neighbourhoods import curve_order
from renderer.core.timing import task

CHUNK = 2**17


def jittered(points: np.ndarray) -> np.ndarray:
    """Moves float64 points around the origin by next to nothing, since a k-d tree is quadratic on duplicates."""
    size = 1e-12 * (max(-points.min(), points.max()) or 1)
    for axis, step in enumerate((0.6180339887, 0.7548776662, 0.5698402910)):
        points[:, axis] += np.modf(np.arange(len(points)) * step)[0] * size
    return points


def scatter_matrices(neighbours: np.ndarray) -> np.ndarray:
    """For PCA: the (N, 3, 3) unnormalised covariances of (N, K, 3) points, which it centres in place."""
    neighbours -= neighbours.mean(axis=1, keepdims=True)
    return neighbours.swapaxes(1, 2) @ neighbours


def over_neighbours(
    positions: np.ndarray, count: int, measure: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The Morton order of the points, and in that order a measure of each.

    `measure` gets the distances and the numbers of some points' neighbours, with themselves, and all the positions.
    """
    order = curve_order(positions)
    ordered = jittered(positions.take(order, axis=0) - positions[order[len(order) // 2]].astype(np.float64))
    tree, found = KDTree(ordered, balanced_tree=False, compact_nodes=False), np.empty(len(order))
    with task("thousand neighbourhoods") as progress:
        for start in range(0, len(order), CHUNK):
            if progress and len(order) > 8 * CHUNK:
                progress(start / 1000, len(order) // 1000)
            wanted = np.arange(min(count + 1, len(order))) + 1
            distances, numbers = tree.query(ordered[start : start + CHUNK], wanted, workers=-1)
            found[start : start + CHUNK] = measure(distances, numbers, ordered)
    return order, found


def inliers(positions: np.ndarray, count: int, deviations: float) -> np.ndarray:
    """Statistical outlier removal (Rusu et al. 2008), as (N,) bool.

    An inlier's mean distance to its neighbours is at most so many standard deviations above the mean of all.
    """
    order, means = over_neighbours(positions, count, lambda distances, *_: distances.mean(axis=1))
    found = np.empty(len(order), bool)
    found[order] = means <= (means.mean() + deviations * means.std()) * (1 + 1e-6)
    return found
