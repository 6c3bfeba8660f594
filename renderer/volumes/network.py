"""The representation network: a volume or a picture, at nine levels of blur, as a function of position.

It runs on numpy arrays and on torch tensors alike, so that only fitting needs torch. Positions are in voxels from the
corner. Blurring by a Gaussian damps a wave of angular frequency w by exp(-(sigma w)^2 / 2), so each input is damped as
much (Barron et al. 2021), and a blurred level cannot see the detail that it should not have.
"""

import functools
from dataclasses import dataclass

import numpy as np

from renderer.core.arrays import (
    Array,
    blend_rows,
    cast,
    constant,
    contiguous,
    library_of,
    like,
    rectified,
    taken,
    to_numpy,
    zeros,
)
from renderer.io.stored.fitted import grid_sides

SIGMAS = np.array([0, 1, 2, 4, 8, 16, 32, 64, 128], np.float32)
"""Of the levels, in voxels."""
SKIP_EVERY = 4
"""Layers. These see the encoded position again."""
HASHES = np.array([[0x1F1F1F1F, 0x3C6EF373, 0x30025795], [0x2545F491, 0x1B873593, 0x61C88647]], np.int32)
UNSEEN = 0.01
"""A grid that is damped to less is not looked up."""


@dataclass(eq=False)
class Network:
    shape: tuple[int, ...]
    """Of the voxels or pixels."""
    arrays: dict[str, Array]
    """`weights.K` and `biases.K` of each layer; and `frequencies`, or a `grid.K` of features with a stride of 2^K."""

    @property
    def depth(self) -> int:
        return sum(name.startswith("weights.") for name in self.arrays)

    @property
    def parameters(self) -> int:
        return sum(int(np.prod(array.shape)) for array in self.arrays.values())

    def __call__(self, positions: Array, levels: np.ndarray) -> Array:
        """(N, channels) for (N, D) float32 positions and (N,) whole levels."""
        arrays = self.arrays
        encoded = hidden = self.encode(positions, levels)
        for layer in range(self.depth):
            weights, width = arrays[f"weights.{layer}"], hidden.shape[1]
            hidden = hidden @ weights[:width]
            if len(weights) > width:
                hidden += encoded @ weights[width:]
            hidden += arrays[f"biases.{layer}"]
            hidden = rectified(hidden) if layer < self.depth - 1 else hidden
        return hidden

    def encode(self, positions: Array, levels: np.ndarray) -> Array:
        xp, sides = library_of(positions), constant(positions, np.array(self.shape, np.float32))
        # A row for each level: which it is, and how much it damps each frequency or grid.
        facts = np.hstack([np.eye(len(SIGMAS), dtype=np.float32), self._dampings])
        found = taken(constant(positions, facts), like(positions, levels))
        parts, dampings = [2 * positions / sides - 1, found[:, : len(SIGMAS)]], found[:, len(SIGMAS) :]
        if "frequencies" in self.arrays:
            angles = positions @ self.arrays["frequencies"]
            parts += [xp.sin(angles) * dampings, xp.cos(angles) * dampings]
        else:
            for k, is_seen in enumerate(self._dampings[levels.min(initial=len(SIGMAS) - 1)] > 0):
                shape = len(levels), self.arrays[f"grid.{k}"].shape[1]
                parts.append(self._features(k, positions, dampings[:, k]) if is_seen else zeros(positions, shape))
        return xp.concatenate(parts, axis=1)

    @functools.cached_property
    def _dampings(self) -> np.ndarray:
        """(levels, frequencies or grids). Frequencies are not learned. Only the sharp level sees the finest grid."""
        if "frequencies" in self.arrays:
            return _damping(np.linalg.norm(to_numpy(self.arrays["frequencies"]), axis=0))
        dampings = _damping(np.pi / 2 / 2.0 ** np.arange(len(self.arrays) - 2 * self.depth))
        dampings[:, :1] = SIGMAS[:, None] == 0
        return dampings

    def _features(self, k: int, positions: Array, damping: Array) -> Array:
        """The hash grid of Müller et al. (2022). The finest is not interpolated: it is what can hold dithering."""
        xp, table = library_of(positions), self.arrays[f"grid.{k}"]
        sides, scaled = grid_sides(self.shape, k), positions.T * 0.5**k
        last_cells = constant(positions, sides[:, None] - np.int32(2 if k else 1))
        cells = xp.minimum(contiguous(cast(scaled, np.int32)).clip(min=0), last_cells)
        is_dense = len(table) >= sides.prod(dtype=np.int64)
        steps = np.cumprod([1, *sides[:0:-1]], dtype=np.int32)[::-1] if is_dense else HASHES[0, : len(sides)]

        def first_rows(factors: np.ndarray) -> Array:
            return (cells * constant(positions, factors[: len(sides), None])).sum(axis=0, dtype=xp.int32)

        if k == 0:
            # Two rows for each voxel, so that no two voxels share all of theirs.
            numbers = xp.stack([first_rows(row) for row in ([steps] if is_dense else HASHES)])
            weights = xp.stack([damping] * len(numbers))
        else:
            numbers, weights = first_rows(steps)[None], damping[None]
            for step, share in zip(steps.tolist(), scaled - cast(cells, np.float32), strict=True):
                numbers = xp.vstack([numbers, numbers + step])
                weights = xp.vstack([weights * (1 - share), weights * share])
        if not is_dense:
            numbers = (numbers ^ numbers >> 15) * int(HASHES[1, 0]) >> 8 & len(table) - 1
        return blend_rows(table, contiguous(numbers.T), contiguous(weights.T))


def _damping(frequencies: np.ndarray) -> np.ndarray:
    """(levels, frequencies)."""
    damping = np.exp(-0.5 * np.square(SIGMAS[:, None] * frequencies, dtype=np.float64))
    return np.where(damping < UNSEEN, 0, damping).astype(np.float32)
