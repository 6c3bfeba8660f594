"""The representation network: a volume or a picture, at nine levels of blur, as a function of position.

It runs on numpy arrays and on torch tensors alike, so that only fitting needs torch. Positions are in voxels from the
corner. Blurring by a Gaussian damps a wave of angular frequency w by exp(-(sigma w)^2 / 2), so each input is damped as
much (Barron et al. 2021), and a blurred level cannot see the detail that it should not have.
"""

from dataclasses import dataclass

import numpy as np

from renderer.arrays import Array, blend_rows, library_of, like, rectified, to_numpy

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
        xp, sides = library_of(positions), like(positions, np.array(self.shape, np.float32))
        parts = [2 * positions / sides - 1, like(positions, np.eye(len(SIGMAS), dtype=np.float32).take(levels, 0))]
        if "frequencies" in self.arrays:
            frequencies = self.arrays["frequencies"]
            damping = _damping(np.linalg.norm(to_numpy(frequencies), axis=0))
            angles, damping = positions @ frequencies, like(positions, damping.take(levels, 0))
            parts += [xp.sin(angles) * damping, xp.cos(angles) * damping]
        else:
            parts += [self._features(k, positions, levels) for k in range(len(self.arrays) - 2 * self.depth)]
        return xp.concatenate(parts, axis=1)

    def _features(self, k: int, positions: Array, levels: np.ndarray) -> Array:
        """The hash grid of Müller et al. (2022). The finest is not interpolated: it is what can hold dithering."""
        xp, table = library_of(positions), self.arrays[f"grid.{k}"]
        damping = (_damping(np.array([np.pi / 2 / 2**k]))[:, 0] if k else (SIGMAS == 0).astype(np.float32))[levels]
        if not damping.any():
            return like(positions, np.zeros((len(levels), table.shape[1]), np.float32))
        sides, scaled = grid_sides(self.shape, k), positions.T * 0.5**k
        cells = to_numpy(scaled).astype(np.int32, order="C").clip(0, sides[:, None] - (2 if k else 1), dtype=np.int32)
        is_dense = len(table) >= sides.prod(dtype=np.int64)
        steps = np.cumprod([1, *sides[:0:-1]], dtype=np.int32)[::-1] if is_dense else HASHES[0, : len(sides)]
        if k == 0:
            # Two rows for each voxel, so that no two voxels share all of theirs.
            hashed = [
                (cells * row[: len(sides), None]).sum(axis=0, dtype=np.int32)
                for row in ([steps] if is_dense else HASHES)
            ]
            numbers, weights = np.array(hashed), like(positions, np.tile(damping, (len(hashed), 1)))
        else:
            shares = scaled - like(positions, cells.astype(np.float32))
            numbers, weights = (
                (cells * steps[:, None]).sum(axis=0, dtype=np.int32)[None],
                like(positions, damping)[None],
            )
            for step, share in zip(steps, shares, strict=True):
                numbers, weights = (
                    np.vstack([numbers, numbers + step]),
                    xp.vstack([weights * (1 - share), weights * share]),
                )
        if not is_dense:
            numbers = (numbers ^ numbers >> 15) * HASHES[1, 0] >> 8 & len(table) - 1
        return blend_rows(table, np.ascontiguousarray(numbers.T), weights.T.reshape(-1).reshape(len(levels), -1))


def grid_sides(shape: tuple[int, ...], k: int) -> np.ndarray:
    """The finest grid has a row for each voxel, and the others for each corner of their cells."""
    return (-(-np.array(shape) // 2**k) + (k > 0)).astype(np.int32)


def _damping(frequencies: np.ndarray) -> np.ndarray:
    """(levels, frequencies)."""
    damping = np.exp(-0.5 * np.square(SIGMAS[:, None] * frequencies, dtype=np.float64))
    return np.where(damping < UNSEEN, 0, damping).astype(np.float32)
