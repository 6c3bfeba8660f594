"""Loop's subdivision of triangle meshes (Loop 1987), with Warren's weights. Boundaries become cubic B-splines.

Half-edge 3 f + k runs from corner k of face f to the next. An edge of one face, or of more than two, is a boundary.
"""

from dataclasses import dataclass

import numpy as np

from renderer.core.arrays import unit
from renderer.core.model import Mesh


@dataclass
class Edges:
    ends: np.ndarray
    """(E, 2) vertices."""
    of_half_edge: np.ndarray
    """(3 F,)"""
    is_boundary: np.ndarray


def edges_of(faces: np.ndarray) -> Edges:
    tails, heads = faces.ravel(), faces[:, [1, 2, 0]].ravel()
    codes = np.minimum(tails, heads).astype(np.int64) << 32 | np.maximum(tails, heads)
    codes, numbers, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return Edges(np.column_stack([codes >> 32, codes & 0xFFFFFFFF]), numbers, counts != 2)


def split_faces(faces: np.ndarray, edges: Edges, vertex_count: int) -> np.ndarray:
    """Four for each. The new vertex on edge e is number `vertex_count` + e."""
    corners = np.hstack([faces, vertex_count + edges.of_half_edge.reshape(-1, 3)]).astype(np.int32)
    return corners[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1, 3)


def sum_by(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """(count, C): the sums of the rows that belong to each group."""
    return np.column_stack([np.bincount(groups, column, count) for column in values.T]).astype(np.float64)


def vertex_normals(positions: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The mean of the faces' normals, weighted by their areas. Zero where there is none."""
    a, b, c = (positions[corner].astype(np.float64) for corner in faces.T)
    return unit(sum_by(faces.ravel(), np.repeat(np.cross(b - a, c - a), 3, axis=0), len(positions)))


def loop_subdivide(positions: np.ndarray, faces: np.ndarray, levels: int) -> Mesh:
    """With 4^levels times the faces, and with the positions and normals of the limit surface."""
    positions = positions.astype(np.float64)
    for _ in range(levels):
        edges = edges_of(faces)
        # A new vertex is 3/8 of each end of its edge and 1/8 of each corner across from it.
        middles = positions[edges.ends].mean(axis=1)
        across = sum_by(edges.of_half_edge, positions[faces[:, [2, 0, 1]].ravel()], len(middles))
        odd = np.where(edges.is_boundary[:, None], middles, 0.75 * middles + 0.125 * across)
        faces = split_faces(faces, edges, len(positions))
        positions = np.vstack([_smoothed(positions, edges, to_limit=False), odd])
    edges = edges_of(faces)
    limit = _smoothed(positions, edges, to_limit=True)
    normals = _limit_normals(positions, faces, edges)
    lacking = np.linalg.norm(normals, axis=1) == 0
    if lacking.any():
        normals[lacking] = vertex_normals(limit, faces[lacking[faces].any(axis=1)])[lacking]
    return Mesh(limit, faces.astype(np.int32), normals.astype(np.float32))


def _smoothed(positions: np.ndarray, edges: Edges, to_limit: bool) -> np.ndarray:
    """Each vertex, moved towards the mean of its neighbours: on a boundary, of the two along it. Corners stay."""

    def neighbours(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts = np.bincount(ends.ravel(), minlength=len(positions))[:, None]
        return counts, sum_by(ends.ravel(), positions[ends[:, ::-1].ravel()], len(positions)) / counts.clip(1)

    valence, ring = neighbours(edges.ends)
    rim_count, rim = neighbours(edges.ends[edges.is_boundary])
    share = np.where(valence == 3, 9 / 16, 3 / 8) * (valence > 0)
    share, rim_share = (share / (share + 3 / 8), 1 / 3) if to_limit else (share, 1 / 4)
    return positions + np.where(
        rim_count == 0, share * (ring - positions), (rim_count == 2) * rim_share * (rim - positions)
    )


def _limit_normals(positions: np.ndarray, faces: np.ndarray, edges: Edges) -> np.ndarray:
    """The tangents are the ring of neighbours weighted by a cosine and a sine. Zero where it is not one closed ring."""
    tails, heads, count = faces.ravel(), faces[:, [1, 2, 0]].ravel(), len(positions)
    numbers = np.arange(len(tails))
    twins = np.bincount(edges.of_half_edge, numbers).astype(np.int64)[edges.of_half_edge] - numbers
    twins[edges.is_boundary[edges.of_half_edge]] = 0
    is_regular = np.ones(count, bool)
    is_open = edges.is_boundary[edges.of_half_edge] | (tails[twins] != heads)
    is_regular[tails[is_open]] = is_regular[heads[is_open]] = False
    # The twin of the half-edge that arrives in a face is the next to leave, counter-clockwise.
    following = twins.reshape(-1, 3)[:, [2, 0, 1]].ravel()
    valence, first = np.bincount(tails, minlength=count), np.zeros(count, np.int64)
    first[tails] = numbers
    tangents = np.zeros((2, count, 3))
    vertices = np.flatnonzero(is_regular & (valence > 2))
    half_edges, step = first[vertices], 0
    while len(vertices):
        angle, spokes = 2 * np.pi * step / valence[vertices, None], positions[heads[half_edges]] - positions[vertices]
        tangents[0, vertices] += np.cos(angle) * spokes
        tangents[1, vertices] += np.sin(angle) * spokes
        half_edges, step = following[half_edges], step + 1
        is_round = half_edges == first[vertices]
        tangents[:, vertices[is_round & (valence[vertices] != step)]] = 0
        goes_on = ~is_round & (valence[vertices] > step)
        vertices, half_edges = vertices[goes_on], half_edges[goes_on]
    return unit(np.cross(*tangents))
