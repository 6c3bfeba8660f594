"""A medium: a grid, what its values mean, and the bounds on its extinction that tracking needs."""

import functools
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np

from renderer.core.grid import Vector

ONE_VOXEL = np.ones((1, 1, 1, 1), np.float32)
SMALL_GRID = 2**24
"""Voxels. Up to here the blocks have a side of 2, and beyond it 4."""


@dataclass(eq=False)
class Medium:
    """It fills the unit cube of its own space."""

    kind: ClassVar[str] = "volume"
    values: np.ndarray
    """(X, Y, Z, 1 or 3) float32, or (X, Y, Z, 1) uint8 labels."""
    density: Vector
    albedo: Vector
    anisotropy: float
    is_nearest: bool = False
    table: np.ndarray | None = None
    """(N, 6): the extinction and the albedo for values that are evenly spread over `window`."""
    window: tuple[float, float] = (0.0, 1.0)
    albedos: np.ndarray | None = None
    """A grid of its own, which multiplies `albedo`."""
    size: float | None = None
    """The cube root of the volume that it has in the units of `density`. None if those are the world's."""
    is_print: bool = False
    emission: Vector = (0.0, 0.0, 0.0)
    """The radiance inside a thick part of it. The source term is this times sigma_a."""
    glow: np.ndarray | None = None
    """A grid of its own, which multiplies `emission`."""

    def density_at(self, matrix: np.ndarray) -> np.ndarray:
        """(3,) per world unit, where `matrix` takes the unit cube to the world."""
        return np.multiply(self.density, self.size / abs(np.linalg.det(matrix)) ** (1 / 3) if self.size else 1)

    @functools.cached_property
    def block(self) -> int:
        return 2 if self.values[..., 0].size <= SMALL_GRID else 4

    @functools.cached_property
    def bounds(self) -> np.ndarray:
        """(2, X / block, Y / block, Z / block, 1 or 3): the most and the least extinction, before `density`."""
        if self.table is None:
            return self._extremes(self.values)
        if self.values.dtype == np.uint8:
            return np.concatenate([self._of_labels(column) for column in self.table.T[:3]], axis=-1)
        # The extremes of the table between any two rows. Its extinction is grey.
        column, last = self.table[:, 0], len(self.table) - 1
        spans = np.where(np.tri(last + 1, dtype=bool).T, column, column[:, None])
        high, low = ((self._extremes(self.values) - self.window[0]) * (last / np.ptp(self.window))).clip(0, last)
        rows = np.floor(low).astype(np.int16), np.ceil(high).astype(np.int16)
        return np.stack([pick.accumulate(spans, axis=1)[rows] for pick in (np.maximum, np.minimum)])

    def _of_labels(self, column: np.ndarray) -> np.ndarray:
        levels, ranks = np.unique(column, return_inverse=True)
        return levels[self._extremes(ranks.astype(np.uint8)[self.values])]

    def _extremes(self, values: np.ndarray) -> np.ndarray:
        # Interpolation reaches a voxel beyond the block.
        halo = 0 if self.is_nearest else 1
        return np.stack([over_blocks(pick, values, self.block, halo) for pick in (np.maximum, np.minimum)])

    @functools.cached_property
    def outline(self) -> np.ndarray:
        """Points in the unit cube whose hull is about that of what can be seen."""
        high = self.bounds[0].max(axis=-1)
        is_seen = high >= 0.01 * high.max()
        x, y = np.nonzero(is_seen.any(axis=2))
        ends = [is_seen.argmax(axis=2)[x, y], is_seen.shape[2] - is_seen[..., ::-1].argmax(axis=2)[x, y]]
        corners = np.vstack([np.column_stack([x + i, y + j, z]) for i, j, z in product((0, 1), (0, 1), ends)])
        return np.minimum(corners * self.block / self.values.shape[:3], 1)


def over_blocks(pick: np.ufunc, values: np.ndarray, side: int, halo: int = 0) -> np.ndarray:
    """The maximum or minimum of each block of voxels, and of those within `halo` of it."""
    for axis in range(3):
        firsts = np.arange(0, values.shape[axis], side)
        found = values.take(firsts, axis)
        for offset in range(-halo, side + halo):
            if offset:
                pick(found, values.take(firsts + offset, axis, mode="clip"), out=found)
        values = found
    return values
