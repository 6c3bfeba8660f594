"""Between the texels of a latitude-longitude map and the directions that they stand for."""

import numpy as np


def directions_at(x: np.ndarray, y: np.ndarray, height: int, width: int) -> np.ndarray:
    """(..., 3) float32, for positions in texels from the top left. `x` and `y` are broadcast."""
    around, polar = (2 * np.pi * x / width).astype(np.float32), (np.pi * y / height).astype(np.float32)
    sine = np.sin(polar)
    return np.stack(np.broadcast_arrays(-sine * np.sin(around), np.cos(polar), sine * np.cos(around)), axis=-1)


def positions_of(directions: np.ndarray, height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `directions_at`."""
    x, y, z = np.moveaxis(directions, -1, 0)
    return (0.5 + np.arctan2(x, -z) / (2 * np.pi)) * width, np.arctan2(np.sqrt(x * x + z * z), y) * (height / np.pi)
