"""The cells of a grid that a mesh touches."""

import numpy as np

from renderer.core.field import CORNERS, NEURAL_SIDE
from renderer.ddf.ground_truth import Target
from renderer.ddf.pieces import halved, squared_edges
from renderer.scene.shapes import placement

CHUNK = 2**17
"""Triangles."""
SLACK = 1e-3
"""In cells. A wall that lies between two cells is in both."""
OFFSET = 1.37
"""Of the mesh from the grid's low corner. It is not whole, so that the sides of its AABB lie inside cells."""


def _distinct(numbers: np.ndarray) -> np.ndarray:
    """As `np.unique`, whose hash table is many times slower than a sort."""
    numbers = np.sort(numbers)
    return numbers[np.diff(numbers, prepend=-1) > 0]


def _bounds(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b, c = triangles.transpose(1, 0, 2)
    return np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)


def _touched(triangles: np.ndarray, size: np.ndarray) -> np.ndarray:
    """By (N, 3, 3) triangles that are less than a cell wide: the cells in their AABBs that their planes cut."""
    low, high = _bounds(triangles)
    low, high = np.floor(low - SLACK).astype(np.int32), np.floor(high + SLACK).astype(np.int32)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    heights = np.einsum("nk,nk->n", normals, low.astype(np.float32) + 0.5 - triangles[:, 0])
    reach, steps = abs(normals) @ np.full(3, 0.5 + SLACK, np.float32), CORNERS.T.astype(np.float32)
    is_cut = (abs(heights[:, None] + normals @ steps) <= reach[:, None]) & ((high == low) @ steps == 0)
    strides = np.array([size[1] * size[2], size[2], 1])
    return _distinct(((low @ strides)[:, None] + CORNERS @ strides)[is_cut])


def surface_cells(positions: np.ndarray, faces: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(C, 3) int32, sorted. It misses none, since that would be a hole."""
    found = []
    for first in range(0, len(faces), CHUNK):
        waiting = [positions[faces[first : first + CHUNK]]]
        while waiting:
            triangles = waiting.pop()
            x, y, z = -np.subtract(*_bounds(triangles)).T
            is_small = np.maximum(np.maximum(x, y), z) < 1 - 2 * SLACK
            found.append(_touched(triangles[is_small], size))
            if not is_small.all():
                halves = halved(large := triangles[~is_small], squared_edges(large).argmax(axis=1))
                waiting += np.array_split(halves, len(halves) // CHUNK + 1)
    return np.column_stack(np.unravel_index(_distinct(np.concatenate(found)), tuple(size))).astype(np.int32)


def grid_for(target: Target, resolution: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With so many cells along the longest side: the matrix from the grid to the file's space, its size and cells."""
    side = np.ptp(target.bounds, axis=0).max() / min(resolution, NEURAL_SIDE - 4)
    corner = target.bounds[0] - OFFSET * side
    size = np.ceil((target.bounds[1] - corner) / side + 1).astype(np.int32)
    cells = surface_cells(((target.positions - corner) / side).astype(np.float32), target.faces, size)
    return target.matrix @ placement(float(side), translate=corner), size, cells
