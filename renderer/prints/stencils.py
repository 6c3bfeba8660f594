"""Which cells the predictor reads for a view, level by level.

Level k is a lattice of cells 2^k voxels wide. The predictor works on each cell that the finer level needs, reading
its stencil: the cells around it. Surface voxels near each other so share all their coarse work.
Grids are turned, so that the view looks down Y; and here they are indexed [y, x, z].
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from renderer.core.print_views import NO_SURFACE
from renderer.volumes.blur import lattice
from renderer.volumes.network import SIGMAS

STENCIL = (5, 3, 3)
OFFSETS = np.array(list(product(range(-3, 2), (-1, 0, 1), (-1, 0, 1))))
"""From three cells below to one above."""
CORNERS = np.array(list(product((0, 1), repeat=3)))


@dataclass
class Level:
    cells: np.ndarray
    """(3, N): those that some stencil reads. They may lie beyond the lattice, in air."""
    stencils: np.ndarray
    """(M, 45): numbers among `cells`, for each place that is worked on."""
    parents: np.ndarray
    """(M, 8): the places of the next level that each is interpolated from."""
    weights: np.ndarray


@dataclass
class Plan:
    axes: list[list[np.ndarray]]
    """For each level and axis, the centres of the lattice's cells."""
    levels: list[Level]

    def inside(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Which of a level's cells are within its lattice, and those cells."""
        cells, counts = self.levels[level].cells, np.array([[len(axis)] for axis in self.axes[level]])
        numbers = np.flatnonzero(((cells >= 0) & (cells < counts)).all(axis=0))
        return numbers, cells.take(numbers, axis=1)


def plan_for(shape: tuple[int, ...], heights: np.ndarray) -> Plan:
    """`shape` is (Y, X, Z). The first level's places are the surface voxels, in the order of `heights`."""
    x, z = np.nonzero(heights != NO_SURFACE)
    places, levels = np.array([heights[x, z], x, z]), []
    axes = [[lattice(side, 2**level) for side in shape] for level in range(len(SIGMAS) + 1)]
    for level in range(len(SIGMAS)):
        cells, stencils = _around(places, OFFSETS)
        weights, below = np.ones((1, places.shape[1]), np.float32), np.empty_like(places)
        for axis, (fine, coarse) in enumerate(zip(axes[level], axes[level + 1], strict=True)):
            between = np.interp(fine, coarse, np.arange(len(coarse))).astype(np.float32)
            first = np.minimum(between.astype(int), max(len(coarse) - 2, 0))
            below[axis], share = first[places[axis]], (between - first.astype(np.float32))[places[axis]]
            weights = (weights[:, None] * [1 - share, share]).reshape(-1, len(share))
        # On an axis with a single cell, the second corner has no weight, and stands on the first.
        places, parents = _around(below, CORNERS * [len(axis) > 1 for axis in axes[level + 1]])
        levels.append(Level(cells, stencils, parents, np.ascontiguousarray(weights.T)))
    return Plan(axes, levels)


def _around(places: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct cells at these offsets from the places, and for each place and offset its number among them."""
    low = places.min(axis=1) + offsets.min(axis=0)
    sides = places.max(axis=1) + offsets.max(axis=0) + 1 - low
    strides = np.array([sides[1] * sides[2], sides[2], 1])
    codes = (strides @ (places - low[:, None]))[:, None] + offsets @ strides
    is_used, numbers = np.zeros(sides.prod(), bool), np.empty(sides.prod(), np.int32)
    is_used[codes] = True
    used = np.flatnonzero(is_used)
    numbers[used] = np.arange(len(used), dtype=np.int32)
    return np.array(np.unravel_index(used, sides)) + low[:, None], numbers.take(codes)
