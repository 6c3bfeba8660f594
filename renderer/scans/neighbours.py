"""What the nearest neighbours of each point say, for clouds too large to keep the neighbours."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from renderer.core.neighbourhoods import curve_order
from renderer.core.timing import task

CHUNK = 2**17


def jittered(points: np.ndarray) -> np.ndarray:
    """Moves float64 points around the origin by next to nothing. A k-d tree is quadratic on a heap of equal ones."""
    size = 1e-12 * (max(-points.min(), points.max()) or 1)
    for axis, step in enumerate((0.6180339887, 0.7548776662, 0.5698402910)):
        points[:, axis] += np.modf(np.arange(len(points)) * step)[0] * size
    return points


def over_neighbours(
    positions: np.ndarray, count: int, measure: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """An order of the points in which neighbours are near each other, and in that order a measure of each.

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
    """(N,) bool: whether a point's mean distance to its neighbours is within so many deviations above the mean
    (Rusu et al. 2008)."""
    order, means = over_neighbours(positions, count, lambda distances, *_: distances.mean(axis=1))
    found = np.empty(len(order), bool)
    found[order] = means <= (means.mean() + deviations * means.std()) * (1 + 1e-6)
    return found
