"""Meshes for the primitives whose texture coordinates differ from ours."""

import numpy as np

from renderer.core.model import Mesh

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
    uvs, faces = _sheet(RINGS, SEGMENTS)
    return Mesh(uvs[:, :1] * _circle(uvs[:, 1]), faces[(uvs[faces, 0] == 0).sum(axis=1) < 2], uvs=uvs)


def _circle(turns: np.ndarray) -> np.ndarray:
    angles = 2 * np.pi * (turns % 1)
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])


def _sheet(columns: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The corners and the triangles of a grid over the unit square."""
    u, v = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1))
    number = np.arange(u.size, dtype=np.int32).reshape(u.shape)
    a, b, c, d = number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]
    faces = np.stack([a, b, c, a, c, d], -1).reshape(-1, 3)
    return np.column_stack([u.ravel(), v.ravel()]).astype(np.float32), faces
