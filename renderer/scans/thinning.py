"""Subsampling a cloud: at random, by inverse density, by Poisson-disk or by farthest-point sampling.

Each gives the indices of the points that it keeps.
"""

from itertools import product

import numpy as np

from renderer.core.neighbourhoods import tree_order
from renderer.core.timing import task
from renderer.scans.neighbours import over_neighbours, scatter_matrices
from renderer.scene.shapes import bounds_of

NEIGHBOURS, CURVED_NEIGHBOURS = 8, 16
KEY_BITS = 20
SURPLUS, MOST_TRIALS = 0.015, 14
"""A spacing is good enough if it keeps at most this share too many. Those are then dropped at random."""


def at_random(total: int, count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.choice(total, count, replace=False, shuffle=False)


def by_inverse_density(positions: np.ndarray, count: int, curvature: float, rng: np.random.Generator) -> np.ndarray:
    """A point's probability is in proportion to the area around it, up to 1. So what is kept is evenly dense.

    With `curvature`, points of high surface variation (Pauly et al. 2002) count up to so many times more.
    """

    def weigh(distances: np.ndarray, numbers: np.ndarray, points: np.ndarray) -> np.ndarray:
        areas = np.square(distances).sum(axis=1)
        if not curvature:
            return areas
        variances = np.linalg.eigvalsh(scatter_matrices(points.take(numbers, axis=0)))
        return areas * (
            1 + curvature * np.sqrt(10 * variances[:, 0] / (variances.sum(axis=1) + 1e-300)).clip(0, 1).real
        )

    with np.errstate(invalid="ignore"):
        order, weights = over_neighbours(positions, CURVED_NEIGHBOURS if curvature else NEIGHBOURS, weigh)
    weights = np.nan_to_num(weights)
    weights += 1e-6 * (np.median(weights[weights > 0]) if weights.any() else 1)
    is_certain = np.zeros(len(order), bool)
    while True:
        left = count - np.count_nonzero(is_certain)
        probabilities = np.where(is_certain, 0, weights)
        probabilities *= left / (probabilities.sum() or 1)
        if not (is_over := probabilities >= 1).any():
            break
        is_certain |= is_over
    # Systematic sampling (Madow 1949) along the Morton curve meets each probability exactly, and leaves no clumps.
    marks = np.searchsorted(np.cumsum(probabilities), (np.arange(left) + rng.random()) * (1 - 1e-12), side="right")
    return order[np.concatenate([np.flatnonzero(is_certain), marks.clip(max=len(order) - 1)])]


def by_spacing(positions: np.ndarray, spacing: float, seed: int, device: str = "cpu") -> np.ndarray:
    """Poisson-disk sampling by parallel dart throwing (Wei 2008).

    No two kept points are nearer than `spacing`, and every other point is that near to one of them.
    """
    from renderer.device.backend import select_device
    from renderer.device.pacing import batches

    # isort: split
    from kernels.points.thinning import throw_darts

    points, keys = np.empty((len(positions), 4), np.float32), np.zeros(len(positions), np.int64)
    for axis, column in enumerate(positions.T):
        scaled = (column - np.float64(np.median(column[:: len(column) // 1000 + 1]))) / spacing
        cells = np.floor(scaled)
        points[:, axis] = scaled - cells
        if np.ptp(cells) > 2**KEY_BITS - 4:  # empty stretches shrink to one cell
            used, cells = np.unique(cells, return_inverse=True)
            cells = np.cumsum(np.minimum(np.diff(used, prepend=used[0]), 2))[cells]
        # Cells that are still too many wrap round, which can only remove a point that might have stayed.
        keys = keys << KEY_BITS + 1 | (cells - cells.min() + 1).astype(np.int64) % 2 ** (KEY_BITS + 1)
    order = np.argsort(keys)
    keys, points = keys.take(order), points.take(order, axis=0)
    points[:, 3].view(np.int32)[:] = np.arange(len(order), dtype=np.int32) | 2**30  # never a subnormal or a NaN
    starts = np.flatnonzero(np.diff(keys, prepend=-1, append=-1)).astype(np.int32)
    keys, shift = keys.take(starts[:-1]), 2 ** (KEY_BITS + 1)
    runs = np.empty((len(keys), 9, 2), np.int32)
    for row, (x, y) in enumerate(product((-1, 0, 1), repeat=2)):
        runs[:, row, 0], runs[:, row, 1] = (np.searchsorted(keys, keys + (x * shift + y) * shift + z) for z in (-1, 2))
    phases = keys & 1 | keys // shift % 2 << 1 | keys // shift**2 % 2 << 2
    running = select_device(device)
    arrays = starts, runs.ravel(), (keys % shift).astype(np.int32), np.zeros(len(keys), np.int32), points
    buffers = [running.upload(array) for array in arrays]
    for phase in range(8):
        cells = np.flatnonzero(phases == phase).astype(np.int32)
        for batch in batches(running, len(cells), len(cells)):
            running.launch(throw_darts, len(some := cells[batch]), seed % 2**31, running.upload(some), *buffers)
    taken, points = running.download(buffers[3]), running.download(buffers[4])
    slots = np.repeat(starts[:-1] - (np.cumsum(taken) - taken), taken) + np.arange(taken.sum())
    return order.take(points[:, 3].view(np.int32).take(slots) ^ 2**30)


def by_poisson_disks(positions: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """This many points by Poisson-disk sampling, and the spacing, which a secant search finds."""
    spacing, exponent, seed = _first_spacing(positions, count, rng), 2.0, int(rng.integers(2**31))
    best, near, far, last = np.arange(len(positions)), 0.0, np.inf, None
    with task("trials of the spacing") as progress:
        for trial in range(MOST_TRIALS if spacing and count < len(positions) else 0):
            if progress and len(positions) > 10**6:
                progress(trial, 0)
            kept = by_spacing(positions, spacing, seed)
            if len(kept) >= count:
                best, near = kept, spacing
                if len(kept) <= count * (1 + SURPLUS):
                    break
            else:
                far = spacing
            if last:
                exponent = np.clip(np.log(len(kept) / last[1]) / np.log(last[0] / spacing), 0.03, 3)
            last = spacing, len(kept)
            spacing = spacing * np.clip((len(kept) / count / (1 + SURPLUS / 2)) ** (1 / exponent), 0.1, 10)
            spacing = spacing if near < spacing < far else (max(near, far / 100) * min(far, 100 * near or far)) ** 0.5
            if spacing == last[0]:
                break
    if not near and spacing and count < len(positions):  # there are fewer distinct points than are wanted
        others = np.setdiff1d(best, kept)
        return np.concatenate([kept, others[at_random(len(others), count - len(kept), rng)]]), 0.0
    return best[at_random(len(best), count, rng)], near


def _first_spacing(positions: np.ndarray, count: int, rng: np.random.Generator) -> float:
    """From the areas around some points, and how many disks fit on a surface where the points are that dense."""
    some = positions.take(at_random(len(positions), min(len(positions), 50_000), rng), axis=0)
    _, areas = over_neighbours(some, NEIGHBOURS, lambda distances, *_: np.pi * distances[:, -1] ** 2 / NEIGHBOURS)
    if not areas.any():
        return float(np.ptp(bounds_of(positions), axis=0).max()) / count**0.5
    areas, trials = (
        areas * len(some) / len(positions),
        np.sqrt(np.median(areas[areas > 0])) * np.geomspace(1e-4, 1e3, 200),
    )
    kept = [len(positions) * np.mean(areas / (areas + 1.9 * spacing**2)) for spacing in trials]
    return float(np.interp(-count, np.negative(kept), trials))


def by_farthest_point(positions: np.ndarray, count: int, device: str = "cpu") -> np.ndarray:
    """Farthest-point sampling, exact, with a k-d tree. The indices are in the order in which they are taken."""
    from renderer.device.backend import select_device
    from renderer.device.pacing import batches

    # isort: split
    from kernels.points.thinning import LEAF, take_farthest

    centered = positions - np.median(positions[:: len(positions) // 1000 + 1], axis=0)
    centered = (centered / (abs(centered).max() or 1) * 1e6).astype(np.float32)
    order, leaves = tree_order(centered, LEAF), 1 << ((len(positions) - 1) // LEAF).bit_length()
    points = np.column_stack([centered.take(order, axis=0), np.full(len(order), 1e30, np.float32)])
    boxes = np.zeros((2 * leaves, 2, 3), np.float32) + np.array([[1e7], [-1e7]], np.float32)
    farthest = np.full(2 * leaves, -1, np.float32)
    firsts = np.arange(0, len(order), LEAF)
    boxes[leaves:][: len(firsts)] = np.stack(
        [pick.reduceat(points[:, :3], firsts) for pick in (np.minimum, np.maximum)], 1
    )
    farthest[leaves:][: len(firsts)] = 1e30
    for size in leaves >> np.arange(1, leaves.bit_length()):
        pairs = boxes[2 * size : 4 * size].reshape(size, 2, 2, 3)
        boxes[size : 2 * size] = np.stack([pairs[:, :, 0].min(axis=1), pairs[:, :, 1].max(axis=1)], 1)
        farthest[size : 2 * size] = farthest[2 * size : 4 * size].reshape(size, 2).max(axis=1)
    running = select_device(device)
    buffers = [*map(running.upload, (boxes.ravel(), farthest, points)), running.zeros(count, np.int32)]
    with task("points chosen") as progress:
        done = 0
        while done < count:
            # One thread takes them in turn, and the nth changes about an nth of the cloud.
            step = min(done // 4 + 1, 2**15, count - done)
            for batch in batches(running, step, step, first=1):
                running.launch(
                    take_farthest, batch.stop - batch.start, done + batch.start, leaves, len(order), *buffers
                )
            done += step
            if progress and len(order) > 10**6:
                progress(done, count)
    return order.take(running.download(buffers[3])[:count])
