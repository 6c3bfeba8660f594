"""A network's training data: every level of blur of a volume or a picture, and importance sampling of it."""

import math
from collections.abc import Callable

import numpy as np

from renderer.core.grid import Volume, coefficients_of
from renderer.core.print_views import AXES, NO_SURFACE, heights_of, unturned
from renderer.volumes.blur import blurred, lattice
from renderer.volumes.network import SIGMAS

LEVEL_SHARES = np.array([0.5, 0.17, 0.1, 0.07, 0.05, 0.035, 0.025, 0.025, 0.025])
"""Each level's share of a batch."""
STRIDES = (1, 1, 1, 2, 2, 4, 4, 4, 4)
"""Of the lattices on which the levels are known."""
POOL = 2**21
DETAIL = 0.05
"""A voxel has detail if the first blur changes it by this much."""


class Targets:
    """Values are normalised to each channel's range, from 0 to 1."""

    def __init__(self, subject: Volume | np.ndarray, rng: np.random.Generator) -> None:
        """An array is a picture, (H, W, 3) from 0 to 1."""
        self._rng, self.is_picture = rng, isinstance(subject, np.ndarray)
        values = subject if isinstance(subject, np.ndarray) else subject.values
        self.shape, self.heights = values.shape[:-1], {}
        self._table = coefficients_of(subject.inks) if isinstance(subject, Volume) and subject.inks else None
        self._flat = values.reshape(-1, values.shape[-1])
        present = self._flat if self._table is None else self._table[np.unique(self._flat)]
        self.ranges = np.array([np.minimum(present.min(axis=0), 0), present.max(axis=0)], np.float32)
        self.ranges[1] = np.maximum(self.ranges[1], 1 if self.is_picture else self.ranges[0] + 1e-20)
        if isinstance(subject, Volume) and subject.is_print:
            self.heights = {view: heights_of(subject, view) for view in AXES}
        self._levels, contrast = self._blur()
        self.detailed = 2 * contrast.size if self.is_picture else int(np.count_nonzero(contrast > DETAIL))
        self._pool = self._draw_pool(contrast)

    def _sharp(self, voxels: np.ndarray | slice, channels: int | slice = slice(None)) -> np.ndarray:
        values = (
            self._flat[voxels, channels] if self._table is None else self._table[:, channels][self._flat[voxels, 0]]
        )
        return (values - self.ranges[0, channels]) / (self.ranges[1, channels] - self.ranges[0, channels])

    def _blur(self) -> tuple[list[np.ndarray], np.ndarray]:
        count = self.ranges.shape[1]
        levels = [np.empty((*(-(-np.array(self.shape) // stride)), count), np.float32) for stride in STRIDES[1:]]
        contrast = np.zeros(self.shape, np.float32)
        for channel in range(count):
            sharp = self._sharp(slice(None), channel).reshape(self.shape)
            for level, values in enumerate(levels, 1):
                values[..., channel] = blurred(sharp, level, STRIDES[level], not self.is_picture).clip(min=0)
            np.maximum(contrast, abs(np.sqrt(sharp) - np.sqrt(levels[0][..., channel])), out=contrast)
        return levels, contrast

    def _draw_pool(self, contrast: np.ndarray) -> np.ndarray:
        """Points to sample around: anywhere, where there is detail, and just under a print's surface."""
        rng, count = self._rng, min(POOL, 16 * contrast.size)
        points = [rng.random((count // 4, len(self.shape))) * self.shape]
        if not self.is_picture and contrast.any():
            sums = np.cumsum(np.minimum(contrast, 0.3).ravel(), dtype=np.float64)
            voxels = np.searchsorted(sums, (np.arange(count // 2) + 0.5) * (sums[-1] / (count // 2)))
            points.append(np.column_stack(np.unravel_index(voxels, self.shape)) + 0.5)
        if len(surface := self.surface()):
            points.append(surface[rng.integers(len(surface), size=count // 4)] + rng.normal(0, 1.3, (count // 4, 3)))
        return np.concatenate(points, dtype=np.float32)

    def surface(self) -> np.ndarray:
        """(N, 3): the centres of the voxels that the six views see."""
        found = [np.empty((0, 3))]
        for view, heights in self.heights.items():
            x, z = np.nonzero(heights != NO_SURFACE)
            found.append(unturned(np.column_stack([x, heights[x, z], z]) + 0.5, self.shape, view))
        return np.concatenate(found)

    def at(self, points: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """The nearest points where a level is known, and its values there."""
        stride = STRIDES[level]
        counts, first = -(-np.array(self.shape) // stride), [lattice(side, stride)[0] for side in self.shape]
        cells = np.floor((points - first) / stride + 0.5).astype(np.int64).clip(0, counts - 1)
        numbers = np.ravel_multi_index(tuple(cells.T), tuple(counts))
        values = (
            self._levels[level - 1].reshape(-1, self.ranges.shape[1]).take(numbers, 0)
            if level
            else self._sharp(numbers)
        )
        return (first + cells * stride).astype(np.float32), values

    def draw(self, count: int, supersample: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Positions, levels and values. With `supersample`, half of the sharp ones lie anywhere in their voxel."""
        rng, batches = self._rng, []
        for level, share in enumerate(LEVEL_SHARES):
            size = (math.ceil(share * count), len(self.shape))
            if self.is_picture or level > 4:
                points = rng.random(size) * self.shape
            else:
                points = (
                    self._pool[rng.integers(len(self._pool), size=size[0])] + rng.uniform(-3, 3, size) * SIGMAS[level]
                )
            positions, values = self.at(points, level)
            if supersample and level == 0:
                positions[::2] += rng.uniform(-0.45, 0.45, positions[::2].shape)
            batches.append((positions, np.full(size[0], level), values))
        positions, levels, values = (np.concatenate(arrays) for arrays in zip(*batches, strict=True))
        return positions, levels, values

    def errors(self, shares: Callable[[np.ndarray, np.ndarray], np.ndarray], count: int = 2**16) -> np.ndarray:
        """The RMSE of each level: over the stencils of a print's surface, and over the whole of anything else."""
        rng, surface, found = np.random.default_rng(0), self.surface(), []
        for level in range(len(SIGMAS)):
            if len(surface):
                points = surface[rng.integers(len(surface), size=count)] + rng.integers(-1, 2, (count, 3)) * 2**level
            elif math.prod(self.shape) <= 4 * count:
                points = np.indices(self.shape).reshape(len(self.shape), -1).T + 0.5
            else:
                points = rng.random((count, len(self.shape))) * self.shape
            positions, values = self.at(points, level)
            found.append(np.sqrt(np.mean(np.square(shares(positions, np.full(len(points), level)) - values))))
        return np.array(found)
