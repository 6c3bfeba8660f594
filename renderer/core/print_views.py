"""The six views of a print. A view has a pixel for each column of voxels, and looks down Y in a turned grid."""

from typing import Any

import numpy as np

from renderer.core.grid import Volume, coefficients_of

# The print's axes that point right in the picture, towards the eye, and down in the picture; from 1, with their signs.
AXES = {"top": (1, 2, 3), "bottom": (1, -2, -3), "front": (1, 3, -2), "back": (-1, -3, -2)}
AXES |= {"left": (3, -1, -2), "right": (-3, 1, -2)}
NO_SURFACE = -1


def order_of(view: str) -> list[int]:
    return [abs(axis) - 1 for axis in AXES[view]]


def turned(grid: np.ndarray, view: str) -> np.ndarray:
    """An (X, Y, Z, ...) grid with the view's side on top. It shares the memory."""
    flips = tuple(slice(None, None, 1 if axis > 0 else -1) for axis in AXES[view])
    return grid.transpose(*order_of(view), *range(3, grid.ndim))[flips]


def unturned(places: np.ndarray, shape: tuple[int, ...], view: str) -> np.ndarray:
    """(N, 3) places in the turned grid, in voxels from its corner, as places in the grid with this shape."""
    order, found = order_of(view), np.empty_like(places)
    found[:, order] = np.where(np.array(AXES[view]) > 0, places, np.take(shape, order) - places)
    return found


def heights_of(volume: Volume, view: str) -> np.ndarray:
    """(X, Z) of the turned grid: the layer of each column's highest voxel that is not air."""
    if volume.inks:
        air = np.flatnonzero(~coefficients_of(volume.inks).any(axis=1)).astype(np.uint8)
        is_solid: Any = np.ones(volume.values.shape[:3], bool)
        for label in air:
            is_solid &= volume.values[..., 0] != label
    else:
        is_solid = volume.values.any(axis=3)
    column = turned(is_solid, view)[:, ::-1]
    return np.where(column.any(axis=1), column.shape[1] - 1 - column.argmax(axis=1), NO_SURFACE)
