"""Adds up several environments, since kernels know only one."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from renderer.scene.sky.turning import BATCH, FEWEST_ROWS, interpolated


class Environment(Protocol):
    @property
    def color(self) -> np.ndarray: ...

    @property
    def pixels(self) -> np.ndarray | None: ...

    @property
    def rotate(self) -> float: ...


def summed(skies: Sequence[Environment]) -> tuple[np.ndarray, np.ndarray | None, float]:
    """The colour, map and turn of their sum. The largest map keeps its texels, and the others are resampled to it."""
    even = sum((sky.color for sky in skies if sky.pixels is None), np.zeros(3))
    maps = [(sky.pixels, sky.color.astype(np.float32), sky.rotate) for sky in skies if sky.pixels is not None]
    if not maps:
        return even, None, 0.0
    largest, _, rotate = max(maps, key=lambda entry: entry[0].size)
    height, width = np.max([pixels.shape[:2] for pixels, _, _ in maps], axis=0)
    if len(maps) > 1 and height < FEWEST_ROWS:
        height, width = FEWEST_ROWS, max(width, 2 * FEWEST_ROWS)
    total, step = np.full((height, width, 3), even, np.float32), BATCH // width + 1
    for pixels, color, own_rotate in maps:
        # A turn about +Y lowers u, so what this map lacks of the common turn raises it.
        across = ((np.arange(width) + 0.5) / width + (own_rotate - rotate) / 360 % 1) * pixels.shape[1]
        for top in range(0, height, step):
            rows = total[top : top + step]
            if pixels is largest and pixels.shape == total.shape and own_rotate == rotate:
                rows += color * pixels[top : top + step]
            else:
                down = (np.arange(top, top + len(rows))[:, None] + 0.5) / height * len(pixels)
                rows += color * interpolated(pixels, across, down)
    return np.ones(3), total, rotate
