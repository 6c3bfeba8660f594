"""Finds the faces of a mesh that are wound against their neighbours, which would leave a field's sign ambiguous."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from renderer.scene.shapes import position_numbers


def against_neighbours(positions: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(F,) bool: the faces to flip so that each connected component has the winding order of most of its faces."""
    vertices = position_numbers(positions).astype(np.int64)
    starts, ends = vertices[faces].ravel(), vertices[np.roll(faces, 1, axis=1)].ravel()
    edges, rising = np.minimum(starts, ends) * len(vertices) + np.maximum(starts, ends), starts < ends
    del starts, ends
    order = np.argsort(edges)
    same = np.pad(np.diff(edges[order]) == 0, 1)
    pairs = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])  # manifold edges, which have exactly two faces
    first, second = order[pairs], order[pairs + 1]
    clashes, count = rising[first] == rising[second], len(faces)
    if not clashes.any():
        return np.zeros(count, bool)

    # Each face is two nodes, as it is and flipped. A sheet then makes two components, one for each winding order.
    rows = np.concatenate([first // 3, first // 3 + count])
    columns = np.concatenate([second // 3 + count * clashes, second // 3 + count * ~clashes])
    total, labels = connected_components(
        coo_array((np.ones(len(rows), bool), (rows, columns)), (2 * count,) * 2), False
    )
    votes = np.bincount(labels[:count], minlength=total) + np.arange(total) / total
    return votes[labels[count:]] > votes[labels[:count]]
