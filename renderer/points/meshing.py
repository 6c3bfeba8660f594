"""A mesh of a band's surface, by marching cubes (Lewiner et al. 2003)."""

import numpy as np

from renderer.core.cloud import Band
from renderer.core.model import Mesh
from renderer.scene.shapes import transform

STACK = 512
"""Bricks that are marched as one tall block. In a taller one, float32 would blur the vertices."""
LEAST_HEIGHT = 0.005
"""Keeps vertices off the corners, so that each lies on one edge, by which it is welded across bricks."""


def mesh_of(band: Band) -> Mesh:
    """In the cloud's coordinates, with its colours. It is watertight where the surface is."""
    from scipy.ndimage import map_coordinates
    from skimage.measure import marching_cubes

    side, chosen = band.heights.shape[1], np.flatnonzero(band.crossed.any(axis=(1, 2, 3)))
    positions, faces, colors, count = [], [], [], 0
    for bricks in np.array_split(chosen, len(chosen) // STACK + 1):
        block = band.heights[bricks].reshape(-1, side, side)
        block = np.copysign(np.maximum(np.abs(block), LEAST_HEIGHT), block)
        # The mask marks a cell by its far corner. The cells between two bricks stay unmarked.
        mask = np.pad(band.crossed[bricks], [(0, 0), (1, 0), (1, 0), (1, 0)]).reshape(block.shape)
        try:
            vertices, corners, _, _ = marching_cubes(block, 0, mask=mask)
        except (RuntimeError, ValueError):  # every one of these cells only touches zero
            continue
        if band.colors is not None:
            channels = (band.colors[bricks].reshape(block.shape) >> shift & 1023 for shift in (0, 10, 20))
            colors.append(np.column_stack([map_coordinates(c / 511, vertices.T, order=1) for c in channels]) ** 2)
        number, vertices = (vertices[:, 0] // side).astype(int), vertices.astype(np.float64)
        vertices[:, 0] -= side * number
        positions.append(vertices + (side - 1) * band.bricks[bricks[number]])
        faces.append(corners + count)
        count += len(vertices)

    vertices = np.concatenate(positions)
    edges = np.ravel_multi_index(
        tuple((np.floor(vertices) + np.ceil(vertices)).astype(np.int64).T), 2 * side * band.size
    )
    _, firsts, numbers = np.unique(edges, return_index=True, return_inverse=True)
    mesh = Mesh(transform(band.matrix, vertices[firsts]), numbers[np.concatenate(faces)].astype(np.int32))
    if colors:
        mesh.colors = np.column_stack([np.concatenate(colors)[firsts], np.ones(len(firsts))]).astype(np.float32)
    return mesh
