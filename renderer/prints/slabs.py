"""Prints to try things on: four slabs with patterns that go right through, and a textured, dithered ball."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from renderer.core.grid import Volume
from renderer.io.images.pictures import read_radiance
from renderer.prints.dithering import dither, separate
from renderer.scene.inks import VOXEL
from renderer.scene.print_grids import make_print

AIR, CYAN, MAGENTA, YELLOW, BLACK, WHITE = range(6)
MARGIN = 2
"""Voxels of air on every side."""
Pattern = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Labels for places across the slab, from 0 to 1 in x and z."""

SLABS: dict[str, tuple[tuple[int, int, int], Pattern]] = {
    "edge": ((136, 86, 59), lambda x, z: np.where(x < 0.5, BLACK, WHITE)),
    "checker": ((131, 76, 49), lambda x, z: np.where((x // (1 / 6) + z // (1 / 4)) % 2, WHITE, BLACK)),
    "stripes": ((136, 86, 59), lambda x, z: CYAN + x // (1 / 5)),
    "color-checker": ((131, 67, 48), lambda x, z: CYAN + (x // (1 / 8) + 2 * (z // (1 / 6))) % 5),
}
BALL_SHAPE, BALL_SKIN = (124, 194, 62), 0.4
"""Voxels, and the millimetres that are coloured."""


def slab(name: str) -> Volume:
    shape, pattern = SLABS[name]
    inner = np.subtract(shape, 2 * MARGIN)
    x, z = (np.arange(inner[0]) + 0.5) / inner[0], (np.arange(inner[2]) + 0.5) / inner[2]
    return make_print(np.pad(np.broadcast_to(pattern(x[:, None, None], z), inner), MARGIN))


def ball(texture: Path | None = None, seed: int = 0) -> Volume:
    """Five millimetres across and white within. The texture is a latitude-longitude map; by default a planet's."""
    x, y, z = np.ix_(*((np.arange(n) + 0.5 - n / 2) * side for n, side in zip(BALL_SHAPE, VOXEL, strict=True)))
    depths = 2.5 - np.sqrt(x * x + y * y + z * z)
    is_skin = (depths > 0) & (depths < BALL_SKIN)
    x, y, z = (np.broadcast_to(axis / (2.5 - depths), BALL_SHAPE)[is_skin] for axis in (x, y, z))
    if texture is None:
        colors = _planet(np.column_stack([x, y, z]), np.random.default_rng(seed))
    else:
        pixels = read_radiance(texture)
        rows, columns = np.arccos(y) / np.pi * len(pixels), (0.5 + np.arctan2(x, z) / (2 * np.pi)) * pixels.shape[1]
        colors = pixels[rows.astype(int).clip(max=len(pixels) - 1), columns.astype(int) % pixels.shape[1]]
    labels = np.where(depths > 0, WHITE, AIR)
    labels[is_skin] = CYAN + dither(separate(colors), np.argwhere(is_skin), seed)
    return make_print(labels)


def _planet(directions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Seas, coasts, plains and ice, by the height of a sum of waves."""
    lengths = np.geomspace(2.5, 22, 48)
    waves = rng.normal(size=(3, 48))
    waves *= lengths / np.linalg.norm(waves, axis=0)
    heights = np.sin(directions @ waves + rng.uniform(0, 2 * np.pi, 48)) @ (1 / lengths)
    heights = heights / heights.std() + 4 * directions[:, 1] ** 8
    stops = [-1.5, -0.05, 0.0, 0.25, 0.9, 1.5, 2.1, 2.4]
    colors = [(0.01, 0.05, 0.5), (0.05, 0.55, 0.85), (0.95, 0.85, 0.2), (0.08, 0.55, 0.04), (0.3, 0.4, 0.02)]
    colors += [(0.7, 0.12, 0.03), (0.15, 0.05, 0.04), (1, 1, 1)]
    return np.column_stack([np.interp(heights, stops, channel) for channel in zip(*colors, strict=True)])
