"""Shading normals for a mesh that has none."""

from dataclasses import replace

import numpy as np

from renderer.core.model import Mesh


def with_vertex_normals(mesh: Mesh, place: np.ndarray | None = None) -> Mesh:
    """Average the normals of the faces at each vertex, weighted by their angles there (Thürmer and Wüthrich 1998).

    Vertices with the same number in `place`, (V,), count as one. Otherwise an edge stays sharp where vertices repeat.
    """
    place = np.arange(len(mesh.positions)) if place is None else place
    sums = np.zeros((3, len(place)))
    for start in range(0, len(mesh.faces), 2**20):
        faces = mesh.faces[start : start + 2**20]
        corners = mesh.positions[faces].astype(np.float64)
        edges = np.roll(corners, -1, axis=1) - corners
        normals = np.cross(edges[:, 0], edges[:, 1])
        areas = np.linalg.norm(normals, axis=1, keepdims=True)
        weights = np.arctan2(areas, -np.einsum("fkx,fkx->fk", edges, np.roll(edges, 1, axis=1))) / (areas + 1e-300)
        for axis in range(3):
            sums[axis] += np.bincount(place[faces].ravel(), (weights * normals[:, [axis]]).ravel(), len(place))
    return replace(mesh, normals=sums.T[place].astype(np.float32))
