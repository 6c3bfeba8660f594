"""Which cells the predictor reads for a view, level by level.

Level k is a lattice of cells 2^k voxels wide. The predictor is evaluated at each cell that the next finer level needs,
called a site. There it reads a stencil: the cells around the site. So nearby surface voxels share all their coarse
work. Grids are turned so that the view looks down Y, and here they are indexed [y, x, z].
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from renderer.core.field import CORNERS
from renderer.core.print_views import NO_SURFACE
from renderer.volumes.blur import lattice
from renderer.volumes.network import SIGMAS

STENCIL = (5, 3, 3)
OFFSETS = np.array(list(product(range(-3, 2), (-1, 0, 1), (-1, 0, 1))))
"""From three cells below to one above."""


@dataclass
class Level:
    cells: np.ndarray
    """(3, N): those that some stencil reads. They may lie beyond the lattice, in air."""
    stencils: np.ndarray
    """(M, 45): indices into `cells`, for each site."""
    parents: np.ndarray
    """(M, 8): the sites of the next coarser level that each is interpolated from."""
    weights: np.ndarray
    """(M, 8): their trilinear weights."""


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
    """`shape` is (Y, X, Z). The first level's sites are the surface voxels, in the order of `heights`."""
    x, z = np.nonzero(heights != NO_SURFACE)
    sites, levels = np.array([heights[x, z], x, z]), []
    axes = [[lattice(side, 2**level) for side in shape] for level in range(len(SIGMAS) + 1)]
    for level in range(len(SIGMAS)):
        cells, stencils = _around(sites, OFFSETS)
        weights, below = np.ones((1, sites.shape[1]), np.float32), np.empty_like(sites)
        for axis, (fine, coarse) in enumerate(zip(axes[level], axes[level + 1], strict=True)):
            between = np.interp(fine, coarse, np.arange(len(coarse))).astype(np.float32)
            first = np.minimum(between.astype(int), max(len(coarse) - 2, 0))
            below[axis], share = first[sites[axis]], (between - first.astype(np.float32))[sites[axis]]
            weights = (weights[:, None] * [1 - share, share]).reshape(-1, len(share))
        # On an axis with a single cell, the second corner has no weight, and stands on the first.
        sites, parents = _around(below, CORNERS * [len(axis) > 1 for axis in axes[level + 1]])
        levels.append(Level(cells, stencils, parents, np.ascontiguousarray(weights.T)))
    return Plan(axes, levels)


def _around(sites: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct cells at these offsets from the sites, and for each site and offset its number among them."""
    low = sites.min(axis=1) + offsets.min(axis=0)
    sides = sites.max(axis=1) + offsets.max(axis=0) + 1 - low
    strides = np.array([sides[1] * sides[2], sides[2], 1])
    codes = (strides @ (sites - low[:, None]))[:, None] + offsets @ strides
    is_used, numbers = np.zeros(sides.prod(), bool), np.empty(sides.prod(), np.int32)
    is_used[codes] = True
    used = np.flatnonzero(is_used)
    numbers[used] = np.arange(len(used), dtype=np.int32)
    return np.array(np.unravel_index(used, sides)) + low[:, None], numbers.take(codes)
