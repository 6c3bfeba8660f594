"""The cells of a grid that a mesh touches."""

import numpy as np

from renderer.core.field import CORNERS, NEURAL_SIDE
from renderer.ddf.ground_truth import Target
from renderer.scene.shapes import placement

CHUNK = 2**17
"""Triangles."""
SLACK = 1e-3
"""In cells. A wall that lies between two cells is in both."""
OFFSET = 1.37
"""Of the mesh from the grid's low corner. It is not whole, so that the sides of its AABB lie inside cells."""


def _touched(triangles: np.ndarray, size: np.ndarray) -> np.ndarray:
    """By (N, 3, 3) triangles that are less than a cell wide: the cells in their AABBs that their planes cut."""
    low, high = (np.floor(bound).astype(np.int32) for bound in (triangles.min(1) - SLACK, triangles.max(1) + SLACK))
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    heights, reach = (normals * (low + 0.5 - triangles[:, 0])).sum(1), (0.5 + SLACK) * abs(normals).sum(1)
    is_cut = (abs(heights[:, None] + normals @ CORNERS.T) <= reach[:, None]) & ((high == low) @ CORNERS.T == 0)
    strides = np.array([size[1] * size[2], size[2], 1])
    return np.unique(((low @ strides)[:, None] + CORNERS @ strides)[is_cut])


def _halved(triangles: np.ndarray) -> np.ndarray:
    """Across their longest edges."""
    longest = ((triangles - np.roll(triangles, -1, 1)) ** 2).sum(2).argmax(1)
    a, b, c = (triangles[np.arange(len(triangles)), (longest + k) % 3] for k in range(3))
    return np.concatenate([np.stack([a, (a + b) / 2, c], 1), np.stack([(a + b) / 2, b, c], 1)])


def surface_cells(positions: np.ndarray, faces: np.ndarray, size: np.ndarray) -> np.ndarray:
    """(C, 3) int32, sorted. It misses none, since that would be a hole."""
    found = []
    for first in range(0, len(faces), CHUNK):
        waiting = [positions[faces[first : first + CHUNK]]]
        while waiting:
            triangles = waiting.pop()
            is_small = (triangles.max(1) - triangles.min(1)).max(1) < 1 - 2 * SLACK
            found.append(_touched(triangles[is_small], size))
            if not is_small.all():
                waiting += np.array_split(halves := _halved(triangles[~is_small]), len(halves) // CHUNK + 1)
    return np.column_stack(np.unravel_index(np.unique(np.concatenate(found)), tuple(size))).astype(np.int32)


def grid_for(target: Target, resolution: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With so many cells along the longest side: the matrix from the grid to the file's space, its size and cells."""
    side = np.ptp(target.bounds, axis=0).max() / min(resolution, NEURAL_SIDE - 4)
    corner = target.bounds[0] - OFFSET * side
    size = np.ceil((target.bounds[1] - corner) / side + 1).astype(np.int32)
    cells = surface_cells(((target.positions - corner) / side).astype(np.float32), target.faces, size)
    return target.matrix @ placement(float(side), translate=corner), size, cells
