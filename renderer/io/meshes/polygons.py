"""Cuts polygons, strips and grids into triangles."""

import numpy as np

from renderer.io.rows import Rows, ranks

BLOCK_POLYGONS = 1 << 15  # Keeps the temporary arrays small.


def triangulate(positions: np.ndarray, polygons: Rows) -> tuple[np.ndarray, np.ndarray]:
    """(F, 3) vertex indices that keep each polygon's winding, and (F,) the polygon that each triangle is from."""
    faces, owners = [], []
    start = 0
    for first in range(0, len(polygons), BLOCK_POLYGONS):
        sizes = polygons.sizes[first : first + BLOCK_POLYGONS].astype(np.int64)
        end = start + sizes.sum()
        block_faces, block_owners = _triangulate_block(positions, Rows(polygons.values[start:end], sizes))
        faces.append(block_faces)
        owners.append((block_owners + first).astype(np.int32))
        start = end
    return np.concatenate(faces), np.concatenate(owners)


def unroll_strips(indices: np.ndarray) -> np.ndarray:
    """(F, 3) triangles of strips, where an index of -1 starts a new strip."""
    places = np.arange(len(indices))
    strip_starts = np.maximum.accumulate(np.where(indices == -1, places + 1, 0))
    faces = np.column_stack([indices[:-2], indices[1:-1], indices[2:]])
    odd = (places - strip_starts)[:-2] % 2 == 1
    faces[odd] = faces[odd][:, [0, 2, 1]]
    return faces[(faces != -1).all(axis=1)]


def grid_quads(rows: int, columns: int) -> np.ndarray:
    """Over a grid of vertices. They face along the cross product of the directions of a row and a column."""
    number = np.arange(rows * columns, dtype=np.int32).reshape(rows, columns)
    return np.stack([number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]], -1).reshape(-1, 4)


def grid_triangles(rows: int, columns: int) -> np.ndarray:
    return grid_quads(rows, columns)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _triangulate_block(positions: np.ndarray, polygons: Rows) -> tuple[np.ndarray, np.ndarray]:
    # Start with a fan around each polygon's first corner.
    counts = np.maximum(polygons.sizes - 2, 0)
    owners = np.repeat(np.arange(len(polygons)), counts)
    hubs = polygons.starts[owners]
    spokes = hubs + ranks(counts) + 1
    faces = polygons.values[np.column_stack([hubs, spokes, spokes + 1])]

    # A fan is right unless one of its triangles faces against the polygon as a whole.
    a, b, c = (positions.take(corner, axis=0).astype(np.float64) for corner in faces.T)
    areas = np.cross(b - a, c - a)
    normals = np.column_stack([np.bincount(owners, axis, len(polygons)) for axis in areas.T])
    folded = np.zeros(len(polygons), bool)
    folded[owners[np.einsum("ij,ij->i", areas, normals[owners]) < 0]] = True

    # A folded quad needs its other diagonal.
    quads = folded & (polygons.sizes == 4)
    corners = polygons.starts[quads, None] + [1, 2, 3, 1, 3, 0]
    faces[quads[owners]] = polygons.values[corners].reshape(-1, 3)

    # Anything larger has its ears clipped.
    concave = folded & ~quads
    all_faces, all_owners = [faces[~concave[owners]]], [owners[~concave[owners]]]
    for polygon in np.flatnonzero(concave):
        ring = polygons.values[polygons.starts[polygon] :][: polygons.sizes[polygon]]
        all_faces.append(ring[_clip_ears(positions[ring], normals[polygon])])
        all_owners.append(np.full(len(all_faces[-1]), polygon))
    return np.concatenate(all_faces), np.concatenate(all_owners)


def _clip_ears(ring: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """(F, 3) indices into the corners of one polygon, counter-clockwise around `normal`."""
    from mapbox_earcut import triangulate_float64

    axis = np.abs(normal).argmax()
    flat = np.ascontiguousarray((ring - ring[0])[:, [(axis + 1) % 3, (axis + 2) % 3]], np.float64)
    faces = triangulate_float64(flat, np.array([len(ring)], np.uint32)).reshape(-1, 3)
    first, second = flat[faces[:, 1]] - flat[faces[:, 0]], flat[faces[:, 2]] - flat[faces[:, 0]]
    area = (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]).sum()
    return faces if area * normal[axis] > 0 else faces[:, ::-1]
