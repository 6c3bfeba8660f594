"""Consistent normal orientation: flips estimated normals to one side of their surface.

Neighbours vote on whether their normals agree. Patches then merge with the neighbour that they are surest about, as
in Borůvka's algorithm, but with all votes between two patches added up. So no single wrong edge can flip a large
patch, as it does in a minimum spanning tree (Hoppe et al. 1992).
"""

from typing import Any

import numpy as np

from renderer.core.neighbourhoods import CHUNK, Neighbourhoods

MOST_EDGES = 2**24


def is_consistent(normals: np.ndarray, indices: np.ndarray) -> bool:
    """Whether neighbours' normals mostly lie on one side. Zero normals have no say."""
    rows = np.arange(0, len(normals), max(len(normals) // 20_000, 1))
    cosines = np.einsum("nx,nkx->nk", normals[rows], normals[indices[rows, 1:4]])
    return bool((cosines < -0.7).sum() <= 0.25 * (np.abs(cosines) > 0.7).sum())


def oriented(
    positions: np.ndarray,
    normals: np.ndarray,
    areas: np.ndarray,
    neighbours: Neighbourhoods,
    is_known: np.ndarray,
    sensor: np.ndarray | None,
) -> np.ndarray:
    """Each connected piece follows its known normals. Without any, normals face the sensor or else the convex side."""
    if sensor is not None and not is_known.any():
        return np.where(np.einsum("nx,nx->n", normals, sensor - positions)[:, None] < 0, -normals, normals)
    pieces, signs = _merged(_votes(positions, normals, neighbours))
    total = np.bincount(pieces, areas) + 1e-30
    centers = np.column_stack([np.bincount(pieces, areas * column) / total for column in positions.T])
    outwards = np.bincount(pieces, areas * signs * np.einsum("nx,nx->n", normals, positions - centers[pieces]))
    known = np.bincount(pieces, signs * is_known)
    signs = np.where(np.where(known != 0, known, outwards)[pieces] < 0, -signs, signs)
    return np.where((signs < 0)[:, None] & ~is_known[:, None], -normals, normals)


def _votes(positions: np.ndarray, normals: np.ndarray, neighbours: Neighbourhoods) -> Any:
    """A sparse symmetric matrix, positive where two normals lie on the same side."""
    from scipy.sparse import csr_array

    count, columns = neighbours.indices.shape
    others = np.ascontiguousarray(
        neighbours.indices[:, : 0 : -max(count * columns // MOST_EDGES, 2 if columns > 8 else 1)]
    )
    votes = np.empty(others.shape, np.float32)
    for start in range(0, count, CHUNK):
        rows = slice(start, start + CHUNK)
        own, theirs = normals[rows], normals.take(others[rows], axis=0)
        offsets = positions.take(others[rows], axis=0) - positions[rows, None]
        # On a circle through both points, one normal is the other mirrored between them (Xie et al. 2003). That holds
        # across creases and thin plates. An offset no longer than the noise says nothing.
        squares = np.einsum("nkx,nkx->nk", offsets, offsets) + 8 * neighbours.variances[rows, :1]
        mirrored = np.einsum("nkx,nx->nk", offsets, own) * np.einsum("nkx,nkx->nk", offsets, theirs) / squares
        cosines = np.einsum("nkx,nx->nk", theirs, own) - 2 * mirrored
        votes[rows] = cosines * cosines * cosines
    starts = np.arange(0, others.size + 1, others.shape[1], dtype=np.int32)
    matrix = csr_array((votes.ravel(), others.ravel(), starts), (count, count))
    return matrix + matrix.T


def _merged(votes: Any) -> tuple[np.ndarray, np.ndarray]:
    """The number of each point's connected piece, and the sign that makes its normal agree with the piece."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    pieces, signs = np.arange(votes.shape[0], dtype=np.int32), np.ones(votes.shape[0], np.float32)
    while True:
        count = votes.shape[0]
        votes.data[votes.indices == np.repeat(np.arange(count, dtype=np.int32), np.diff(votes.indptr))] = 0
        votes.eliminate_zeros()
        if not votes.nnz:
            return pieces, signs
        own, strengths = np.flatnonzero(np.diff(votes.indptr)), np.abs(votes.data)
        starts = votes.indptr[own]
        surest = np.flatnonzero(
            strengths == np.repeat(np.maximum.reduceat(strengths, starts), np.diff(votes.indptr)[own])
        )
        surest = surest[np.searchsorted(surest, starts)]
        # Each patch is two nodes, as it is and flipped. A vote joins the nodes that agree.
        other, turns = votes.indices[surest], count * (votes.data[surest] < 0)
        ends = np.concatenate([own, own + count]), np.concatenate([other + turns, other + count - turns])
        _, labels = connected_components(
            csr_array((np.ones(2 * len(own), bool), ends), (2 * count,) * 2), directed=False
        )
        _, merged = np.unique(np.minimum(labels[:count], labels[count:]), return_inverse=True)
        flips = np.where(labels[:count] > labels[count:], -1, 1).astype(np.float32)
        merging = csr_array((flips, merged.astype(np.int32), np.arange(count + 1, dtype=np.int32)))
        votes = (merging.T.tocsr() @ (votes @ merging)).tocsr()
        pieces, signs = merged[pieces], signs * flips[pieces]
