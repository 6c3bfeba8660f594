"""Meshes for the primitives whose texture coordinates differ from ours."""

import numpy as np

from renderer.core.model import Mesh
from renderer.io.meshes.polygons import grid_triangles

SEGMENTS, RINGS = 256, 32
CUBE_SIDES = (
    ("-y", "+z", "+x"),
    ("+y", "-x", "-z"),
    ("+x", "+y", "-z"),
    ("+z", "+y", "+x"),
    ("-x", "+y", "+z"),
    ("-z", "-y", "+x"),
)
"""The outward normal, and the directions of u and v."""


def cube_mesh() -> Mesh:
    axes = np.array(
        [[np.eye(3)["xyz".index(name)] * int(f"{sign}1") for sign, name in map(tuple, side)] for side in CUBE_SIDES]
    )
    uvs = np.array([[0, 1], [1, 1], [1, 0], [0, 0]], np.float32)
    positions = (np.column_stack([np.ones(4), 2 * uvs - 1]) @ axes).reshape(-1, 3)
    faces = np.concatenate([np.array([[0, 1, 2], [3, 0, 2]], np.int32) + 4 * side for side in range(6)])
    return Mesh(positions.astype(np.float32), faces, uvs=np.tile(uvs, (6, 1)))


def disk_mesh() -> Mesh:
    """u is the distance from the centre, and v goes round."""
    u, v = np.meshgrid(np.linspace(0, 1, RINGS + 1), np.linspace(0, 1, SEGMENTS + 1))
    uvs, faces = np.column_stack([u.ravel(), v.ravel()]).astype(np.float32), grid_triangles(*u.shape)
    return Mesh(uvs[:, :1] * _circle(uvs[:, 1]), faces[(uvs[faces, 0] == 0).sum(axis=1) < 2], uvs=uvs)


def _circle(turns: np.ndarray) -> np.ndarray:
    angles = 2 * np.pi * (turns % 1)
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
