"""Catmull-Clark subdivision (1978) with creases (DeRose et al. 1998), and its limit (Halstead et al. 1993)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from renderer.io.rows import Rows

INFINITELY_SHARP = 10.0


@dataclass
class Net:
    """Polygons over vertices that carry any values. Each corner also stands for the edge that leaves it."""

    values: np.ndarray
    """(V, K)"""
    polygons: Rows
    edge_sharpness: np.ndarray
    """By corner. An edge without exactly two faces is infinitely sharp in any case."""
    vertex_sharpness: np.ndarray

    @cached_property
    def owners(self) -> np.ndarray:
        """The polygon of each corner."""
        return np.repeat(np.arange(len(self.polygons)), self.polygons.sizes)

    @cached_property
    def following(self) -> np.ndarray:
        """The next corner around the same polygon."""
        following = np.arange(1, len(self.polygons.values) + 1)
        following[self.polygons.starts + self.polygons.sizes - 1] = self.polygons.starts
        return following

    @cached_property
    def preceding(self) -> np.ndarray:
        preceding = np.empty_like(self.following)
        preceding[self.following] = np.arange(len(preceding))
        return preceding

    @cached_property
    def edges(self) -> "Edges":
        start = self.polygons.values.astype(np.int64)
        end = start[self.following]
        keys = np.minimum(start, end) * len(self.values) + np.maximum(start, end)
        keys, of_corner, face_counts = np.unique(keys, return_inverse=True, return_counts=True)
        sharpness = np.where(face_counts == 2, 0, INFINITELY_SHARP)
        creased = np.flatnonzero(self.edge_sharpness)
        np.maximum.at(sharpness, of_corner[creased], self.edge_sharpness[creased])
        return Edges(np.stack(np.divmod(keys, len(self.values))), of_corner, face_counts, sharpness)

    @cached_property
    def face_counts(self) -> np.ndarray:
        """Around each vertex."""
        return np.bincount(self.polygons.values, minlength=len(self.values))


@dataclass
class Edges:
    ends: np.ndarray
    """(2, E)"""
    of_corner: np.ndarray
    face_counts: np.ndarray
    sharpness: np.ndarray


def subdivided(net: Net, is_linear: bool = False) -> Net:
    """A quad for each corner, in their order. The old vertices come first, then those of edges, then of faces."""
    corners, edges, old = net.polygons.values, net.edges, net.values
    centres = sums_by(net.owners, old[corners], len(net.polygons)) / net.polygons.sizes[:, None]
    on_edges, on_vertices = (old[edges.ends[0]] + old[edges.ends[1]]) / 2, old
    if not is_linear:
        beside = centres[net.owners]
        smooth = on_edges / 2 + sums_by(edges.of_corner, beside, len(on_edges)) / 4
        on_edges = smooth + edges.sharpness.clip(0, 1)[:, None] * (on_edges - smooth)
        on_vertices = _moved_vertices(net, sums_by(corners, beside, len(old)))

    leaving, face = len(old) + edges.of_corner, len(old) + len(on_edges) + net.owners
    quads = np.column_stack([corners, leaving, face, leaving[net.preceding]])
    sharpness = np.zeros(quads.shape)
    sharpness[:, 0] = _decayed(edges.sharpness)[edges.of_corner]
    sharpness[:, 3] = sharpness[net.preceding, 0]
    return Net(
        np.concatenate([on_vertices, on_edges, centres]),
        Rows(quads.ravel(), np.full(len(quads), 4)),
        sharpness.ravel(),
        np.concatenate([_decayed(net.vertex_sharpness), np.zeros(len(on_edges) + len(centres))]),
    )


def limit_values(net: Net) -> np.ndarray:
    """Where the vertices of a net of quads end up. A crease that is still sharp is taken to stay so."""
    corners, old = net.polygons.values, net.values
    n = np.maximum(net.face_counts, 1)[:, None]
    around = sums_by(corners, 4 * old[corners[net.following]] + old[corners[net.following[net.following]]], len(old))
    smooth = (n * n * old + around) / (n * (n + 5))
    return _by_sharpness(net, smooth, 1 / 6, net.edges.sharpness > 0, net.vertex_sharpness > 0)


def sums_by(groups: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """(count, K): the sum of the rows in each group."""
    return np.column_stack([np.bincount(groups, column, count) for column in rows.T])


def _moved_vertices(net: Net, centre_sums: np.ndarray) -> np.ndarray:
    old, ends, sharpness, own = net.values, net.edges.ends, net.edges.sharpness, net.vertex_sharpness
    n = np.maximum(net.face_counts, 1)[:, None]
    neighbours = sums_by(ends.ravel(), old[ends[::-1].ravel()], len(old))
    smooth = ((n - 2) * old + (neighbours + centre_sums) / n) / n
    before = _by_sharpness(net, smooth, 1 / 8, sharpness > 0, own > 0)

    # Where sharpness runs out in this step, what is left of it blends the rules of before and after.
    fading, is_fading = (sharpness > 0) & (sharpness < 1), (own > 0) & (own < 1)
    if not (fading.any() or is_fading.any()):
        return before
    ending, is_ending = (sharpness > 0) & (sharpness <= 1), (own > 0) & (own <= 1)
    after = _by_sharpness(net, smooth, 1 / 8, sharpness > 1, own > 1)
    touched = ends[:, ending].ravel()
    total = np.bincount(touched, np.tile(sharpness[ending], 2), len(old)) + own * is_ending
    count = np.bincount(touched, minlength=len(old)) + is_ending
    return after + (total / np.maximum(count, 1))[:, None] * (before - after)


def _by_sharpness(net: Net, smooth: np.ndarray, weight: float, is_sharp: np.ndarray, stays: np.ndarray) -> np.ndarray:
    """A vertex on two sharp edges follows their B-spline, with this weight for each neighbour. One on more stays."""
    old, ends = net.values, net.edges.ends[:, is_sharp]
    count = np.bincount(ends.ravel(), minlength=len(old))
    moved = np.where((stays | (count > 2))[:, None], old, smooth)
    creased = (count == 2) & ~stays
    along = sums_by(ends.ravel(), old[ends[::-1].ravel()], len(old))
    moved[creased] = (1 - 2 * weight) * old[creased] + weight * along[creased]
    return moved


def _decayed(sharpness: np.ndarray) -> np.ndarray:
    return np.where(sharpness >= INFINITELY_SHARP, sharpness, np.maximum(sharpness - 1, 0))
