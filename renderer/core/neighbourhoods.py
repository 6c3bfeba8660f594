"""The nearest neighbours of points, the shape that they make, and the outliers that this gives away."""

from dataclasses import dataclass

import numpy as np

NEIGHBOURS = 16
FEWEST_FOR_OUTLIERS = 4 * NEIGHBOURS
CHUNK = 2**15
SPARSER_THAN_NEIGHBOURS, SPARSER_THAN_MOST, OFF_PLANE = 2.5, 3.0, 0.5
HAZY = 0.24
"""The least variance over the greatest. It is about 0.4 for points that fill space, and under 0.1 on a sheet."""


@dataclass
class Neighbourhoods:
    indices: np.ndarray
    """(N, K) int32, the nearest first. A point is its own nearest neighbour."""
    radii: np.ndarray
    variances: np.ndarray
    """(N, 3) along the principal axes, the least first."""
    normals: np.ndarray
    heights: np.ndarray
    """Of each point above the plane of its neighbours."""


def neighbourhoods(positions: np.ndarray, among: np.ndarray | None = None) -> Neighbourhoods:
    """Of each of the float32 `positions`, among themselves or other points."""
    from scipy.spatial import KDTree

    among = positions if among is None else among
    tree, count = (
        KDTree(among, balanced_tree=False, compact_nodes=False),
        min(NEIGHBOURS + 1, max(len(among) // 2, 4), len(among)),
    )
    # In the tree's own order, one query finds in the cache what the last has read.
    order = tree.indices if among is positions else np.arange(len(positions))
    shapes = ((), (3,), (3,), ())
    found = Neighbourhoods(
        np.empty((len(order), count), np.int32), *(np.empty((len(order), *shape), np.float32) for shape in shapes)
    )
    for start in range(0, len(order), CHUNK):
        rows = order[start : start + CHUNK]
        distances, indices = tree.query(positions[rows], count, workers=-1)
        offsets = among.take(indices, axis=0) - positions[rows, None]
        centers = np.einsum("nkx->nx", offsets) / count
        offsets -= centers[:, None]
        variances, axes = np.linalg.eigh(offsets.swapaxes(1, 2) @ offsets / count)
        found.indices[rows], found.radii[rows], found.normals[rows] = indices, distances[:, -1], axes[..., 0]
        found.variances[rows] = np.maximum(variances, 1e-9 * variances[:, 2:] + 1e-30)
        found.heights[rows] = np.abs(np.einsum("nx,nx->n", centers, axes[..., 0]))
    return found


def nearest(positions: np.ndarray, count: int) -> np.ndarray:
    """(N, count) int32: the nearest points to each, itself first."""
    from scipy.spatial import KDTree

    tree = KDTree(positions, balanced_tree=False, compact_nodes=False)
    return tree.query(positions, min(count, len(positions)), workers=-1)[1].astype(np.int32)


def around(values: np.ndarray, indices: np.ndarray, quantile: float | None = None) -> np.ndarray:
    """The mean of (N,) values over each row of neighbours, or a quantile."""
    results = np.empty(len(indices), np.float32)
    for start in range(0, len(indices), CHUNK):
        rows = values.take(indices[start : start + CHUNK])
        results[start : start + CHUNK] = (
            rows.mean(axis=1) if quantile is None else np.sort(rows, axis=1)[:, int(quantile * rows.shape[1])]
        )
    return results


def _haziness(found: Neighbourhoods) -> tuple[np.ndarray, np.ndarray]:
    return around(found.variances[:, 0] / found.variances[:, 2], found.indices), found.radii / np.median(found.radii)


def has_haze(found: Neighbourhoods) -> bool:
    """Whether the sparse points fill space. The creases of a sparse surface do too, but they are a small part of it."""
    scatter, sparseness = _haziness(found)
    return bool(
        np.sum(scatter[sparseness > SPARSER_THAN_MOST] > HAZY) > 4 + 0.15 * np.sum(sparseness > SPARSER_THAN_MOST)
    )


def outliers(found: Neighbourhoods, in_haze: bool) -> np.ndarray:
    """(N,) bool: points that lie apart from a surface, or in the haze if there is one."""
    scatter, sparseness = _haziness(found)
    apartness, height = found.radii / around(found.radii, found.indices, 0.25), found.heights / found.radii
    is_outlier = (apartness > SPARSER_THAN_NEIGHBOURS) | ((height > OFF_PLANE) & (scatter < HAZY / 2))
    if in_haze:
        is_outlier |= (apartness > 0.65 * SPARSER_THAN_NEIGHBOURS) | (height > 0.7 * OFF_PLANE)
        is_outlier |= (scatter > HAZY) & (sparseness > SPARSER_THAN_MOST)
        # Where a haze meets a surface, its neighbourhoods look flat. They are known by the outliers among them.
        sparse = np.flatnonzero(sparseness > SPARSER_THAN_MOST / 2)
        for _ in range(3):
            is_outlier[sparse] |= around(is_outlier.astype(np.float32), found.indices[sparse]) > 0.3
    return is_outlier & (np.sum(~is_outlier) >= FEWEST_FOR_OUTLIERS)


def tree_order(positions: np.ndarray, smallest: int) -> np.ndarray:
    """An order in which each aligned run of 2^k points, from `smallest` on, is a cell of a k-d tree."""
    columns, order = np.ascontiguousarray(positions.T, np.float32), np.arange(len(positions), dtype=np.int32)
    size = 1 << (len(order) - 1).bit_length()
    while size > smallest:
        whole = len(order) // size * size
        runs = columns[:, :whole].reshape(len(columns), -1, size)
        # Some of a run's points say which side is longest well enough, and numpy is slow on short last axes.
        some = np.ascontiguousarray(runs[..., :: max(size // 32, 1)].transpose(2, 0, 1))
        keys = runs[np.ptp(some, axis=0).argmax(axis=0), np.arange(runs.shape[1])]
        moves = [(np.argpartition(keys, size // 2, axis=1) + np.arange(0, whole, size)[:, None]).ravel()]
        rest = columns[:, whole:]
        if rest.shape[1] > size // 2:
            moves.append(whole + np.argpartition(rest[np.ptp(rest, axis=1).argmax()], size // 2))
        else:
            moves.append(np.arange(whole, len(order)))
        moved = np.concatenate(moves)
        columns, order, size = columns.take(moved, axis=1), order.take(moved), size // 2
    return order


def curve_order(positions: np.ndarray) -> np.ndarray:
    """Along a Morton curve, on which most neighbours in space are neighbours."""
    some = positions[:: len(positions) // 2000 + 1]
    low, high = np.quantile(some, [0.001, 0.999], axis=0)  # outliers would leave few steps for all the rest
    number_bits = max(len(positions) - 1, 1).bit_length()
    bits = min((63 - number_bits) // 3, 16)
    spread = sum((np.arange(2**bits) >> bit & 1) << 3 * bit + number_bits for bit in range(bits))
    keys, scale = np.arange(len(positions)), (2**bits - 1) / (float((high - low).max()) or 1)
    for axis, column in enumerate(positions.T):
        keys |= np.take(spread << axis, ((column - low[axis]) * scale).clip(0, 2**bits - 1).astype(np.intp))
    keys.sort()
    return keys & (2**number_bits - 1)


def distinct(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For float32 positions: the first of each distinct one, in order, and each position's number among those."""
    words = (positions + np.float32(0)).view(np.uint32).astype(np.uint64)  # adding zero removes the sign of -0
    keys = (words[:, 0] << np.uint64(32) | words[:, 1]) ^ words[:, 2] * np.uint64(0x9E3779B97F4A7C15)
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    ranks = np.argsort(firsts)
    return firsts[ranks], np.argsort(ranks).astype(np.int32)[numbers]
