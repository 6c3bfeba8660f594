"""Turns or mirrors an environment map. Kernels only turn it about Y, so any other turn resamples it."""

from itertools import product

import numpy as np

from renderer.scene.shapes import placement
from renderer.scene.sky.directions import directions_at, positions_of

UPRIGHT = 1e-5
"""In radians. A smaller tilt comes from the digits that a matrix was written with."""
FEWEST_ROWS, AMPLE_ROWS = 256, 1024
"""A resampled map gets twice its rows within this range, since it is interpolated twice."""
PEAK, PEAK_SHARE, SUBSAMPLES = 20, 0.002, 5
"""Near texels that are PEAK times the mean, and among that share of the brightest, each axis gets SUBSAMPLES."""
REACH = 3
"""In texels of the turned map: how near that is."""
BATCH = 2**16


def turned(pixels: np.ndarray, rotate: float, matrix: object) -> tuple[np.ndarray, float]:
    """The map and the degrees about +Y that show it as `rotate` and then `matrix` would."""
    left, _, right = np.linalg.svd(np.array(matrix))
    turn = left @ right @ placement(rotate=(0, rotate, 0))[:3, :3]
    if np.hypot(turn[0, 1], turn[2, 1]) > UPRIGHT:
        return _resampled(pixels, turn.astype(np.float32)), 0.0
    # What is left after mirroring the map's Y and X is a turn, which its Z tells.
    rows, columns = round(turn[1, 1]), round(np.linalg.det(turn[::2, ::2]))
    return np.ascontiguousarray(pixels[::rows, ::columns]), float(np.degrees(np.arctan2(turn[0, 2], turn[2, 2])))


def _resampled(pixels: np.ndarray, turn: np.ndarray) -> np.ndarray:
    rows = max(len(pixels), pixels.shape[1] // 2)
    height = max(rows, min(2 * rows, AMPLE_ROWS), FEWEST_ROWS)
    shape = height, 2 * height

    def seen_at(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return interpolated(pixels, *positions_of(directions_at(x, y, *shape) @ turn, *pixels.shape[:2]))

    result, step = np.empty((*shape, 3), np.float32), BATCH // shape[1] + 1
    for top in range(0, height, step):
        result[top : top + step] = seen_at(np.arange(shape[1]) + 0.5, np.arange(height)[top : top + step, None] + 0.5)
    # A sun of a few texels would gain or lose much of its light by where one sample happens to fall.
    y, x = _near_peaks(pixels, turn, *shape)
    offsets = (np.arange(SUBSAMPLES) + 0.5) / SUBSAMPLES
    result[y, x] = sum(seen_at(x + across, y + down) for across, down in product(offsets, offsets)) / SUBSAMPLES**2
    return result


def interpolated(pixels: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Bilinear, as kernels look a map up."""
    (height, width, _), texels = pixels.shape, pixels.reshape(-1, 3)
    left, top = np.floor(x - 0.5), np.floor(y - 0.5)
    across, down = (x - 0.5 - left)[..., None], (y - 0.5 - top)[..., None]
    columns = [(left.astype(np.int32) + k) % width for k in (0, 1)]
    rows = [(top.astype(np.int32) + k).clip(0, height - 1) * width for k in (0, 1)]
    a, b, c, d = (texels.take(row + column, axis=0) for row, column in product(rows, columns))
    return (a * (1 - across) + b * across) * (1 - down) + (c * (1 - across) + d * across) * down


def _near_peaks(pixels: np.ndarray, turn: np.ndarray, height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the turned map that its brightest texels reach."""
    brightness = pixels @ np.ones(3, np.float32)
    y, x = np.nonzero(brightness > max(PEAK * brightness.mean(), np.quantile(brightness, 1 - PEAK_SHARE)))
    x, y = positions_of(directions_at(x + 0.5, y + 0.5, *brightness.shape) @ turn.T, height, width)
    is_near = np.zeros((height, width), bool)
    reaches = REACH / np.sin(np.pi * y / height).clip(min=0.1)  # texels narrow towards the poles
    for across, down in product(np.linspace(-1, 1, 20 * REACH + 1), range(-REACH, REACH + 1)):
        is_near[(y.astype(int) + down).clip(0, height - 1), (x + across * reaches).astype(int) % width] = True
    rows, columns = np.nonzero(is_near)
    return rows, columns
