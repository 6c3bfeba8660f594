"""Splits triangles into pieces of about one size."""

from typing import NamedTuple

import numpy as np

MOST_PIECES = 1_000_000
"""Splitting stops once so many are still being split."""


class Pieces(NamedTuple):
    faces: np.ndarray
    """(N,) ascending: the triangles that they lie in."""
    corners: np.ndarray
    """(N, 3, 3) float32: the barycentrics of their corners there."""
    shares: np.ndarray
    """(N,) of those triangles' areas."""


def halved(corners: np.ndarray, longest: np.ndarray) -> np.ndarray:
    """(2 N, 3, 3): triangles split across the edges that lead from these corners to the next."""
    a, b, c = (corners[np.arange(len(corners)), (longest + k) % 3] for k in range(3))
    return np.concatenate([np.stack([a, (a + b) / 2, c], 1), np.stack([(a + b) / 2, b, c], 1)])


def squared_edges(triangles: np.ndarray) -> np.ndarray:
    edges = triangles - np.roll(triangles, -1, 1)
    return np.einsum("nek,nek->ne", edges, edges)


def pieces_of(triangles: np.ndarray, edge: float) -> Pieces:
    """Of (F, 3, 3) triangles, with no edge longer than that."""
    faces, corners = np.arange(len(triangles)), np.tile(np.eye(3, dtype=np.float32), (len(triangles), 1, 1))
    lengths, done = squared_edges(triangles), list[tuple[np.ndarray, ...]]()
    while len(faces):
        is_long = np.maximum.reduce(lengths.T) > edge**2
        is_long &= is_long.sum() < MOST_PIECES
        done.append((faces[~is_long], corners[~is_long], np.full((~is_long).sum(), 0.5 ** len(done), np.float32)))
        faces, corners = np.tile(faces[is_long], 2), halved(corners[is_long], lengths[is_long].argmax(axis=1))
        lengths = squared_edges(corners @ triangles[faces])
    faces, corners, shares = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(faces, kind="stable")
    return Pieces(faces[order], corners[order], shares[order])
