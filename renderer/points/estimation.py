"""Estimates a bare cloud's normals, areas and regularisation widths, each at the scale where the points are planar.

A normal is the least principal axis of a point's k nearest neighbours (PCA). Where noise hides the plane, or all
neighbours lie on one scan line, they are taken again from a half, a quarter and so on of the cloud. So the widths
follow both the density and the noise.
"""

from dataclasses import dataclass

import numpy as np

from renderer.core.arrays import finite_unit
from renderer.core.neighbourhoods import (
    CHUNK,
    NEIGHBOURS,
    Neighbourhoods,
    around,
    distinct,
    has_haze,
    neighbourhoods,
    outliers,
)
from renderer.points.orientation import is_consistent, oriented

HALVINGS = 5
THICKEST, NARROWEST = 0.25, 0.12
"""The ratios of PCA eigenvalues beyond which neighbours are not planar: least to middle, and middle to greatest."""
COARSER_MUST_GAIN = 1.5
"""The factor by which a coarser scale must be more planar. A crease never is, and should stay sharp."""
WIDTH = 0.5
"""The regularisation width over a neighbourhood's radius: about 1.1 times the distance between points."""
WIDEST, WIDER_THAN_MOST = 0.01, 12
"""Limits on a width: in the unit box, and over the median. Beyond both, as at the far end of a lidar's range, points
are too few to say what lies between them."""
DIRECTIONS, FARTHEST_WALL = 12, 0.7
"""A Voronoi cell is measured along this many directions. At a rim it ends at this share of the neighbours' radius."""


@dataclass
class Estimate:
    """For every point of a cloud. Outliers have no area, and duplicates share theirs."""

    normals: np.ndarray
    areas: np.ndarray
    widths: np.ndarray


def estimate(positions: np.ndarray, normals: np.ndarray | None, sensor: np.ndarray | None) -> Estimate:
    """`positions` are float32 in about the unit box. Given `normals` are kept, and flipped if signs are random."""
    firsts, numbers = distinct(positions)
    kept, neighbours = _without_outliers(positions[firsts])
    own = firsts[kept]
    sheets = _fit_tangent_planes(positions[own], neighbours)
    known = np.zeros((len(own), 3), np.float32) if normals is None else finite_unit(normals[own])
    is_known = np.count_nonzero(known, axis=1) > 0
    sheets.normals[is_known] = known[is_known]
    if not (is_known.all() and is_consistent(known, neighbours.indices)):
        is_known &= normals is not None and is_consistent(known, neighbours.indices)
        sheets.normals = oriented(positions[own], sheets.normals, sheets.areas, neighbours, is_known, sensor)

    widest = max(WIDEST, WIDER_THAN_MOST * np.median(sheets.widths))
    sheets.areas[sheets.widths > widest] = 0

    rows = np.zeros(len(firsts), np.int32)
    rows[kept] = np.arange(len(kept))
    shares = np.zeros(len(firsts), np.float32)
    shares[kept] = 1 / np.bincount(numbers)[kept]
    rows = rows[numbers]
    return Estimate(sheets.normals[rows], sheets.areas[rows] * shares[numbers], sheets.widths[rows])


def _without_outliers(positions: np.ndarray) -> tuple[np.ndarray, Neighbourhoods]:
    kept, neighbours = np.arange(len(positions)), neighbourhoods(positions)
    in_haze = has_haze(neighbours)
    for _ in range(3):  # outliers near a surface hide those behind them
        is_outlier = outliers(neighbours, in_haze)
        if not is_outlier.any():
            break
        # Only those that had an outlier among their neighbours need new ones.
        stale = np.flatnonzero(around(is_outlier.astype(np.float32), neighbours.indices)[~is_outlier])
        kept = kept[~is_outlier]
        neighbours = Neighbourhoods(*(array[~is_outlier] for array in vars(neighbours).values()))
        neighbours.indices = (np.cumsum(~is_outlier, dtype=np.int32) - 1)[neighbours.indices]
        _update(neighbours, stale, neighbourhoods(positions[kept[stale]], positions[kept]), slice(None))
    return kept, neighbours


def _update(neighbours: Neighbourhoods, rows: np.ndarray, newer: Neighbourhoods, chosen: np.ndarray | slice) -> None:
    for name, array in vars(neighbours).items():
        array[rows] = getattr(newer, name)[chosen]


def _non_planarity(neighbours: Neighbourhoods) -> np.ndarray:
    """Above 1 where a neighbourhood is too thick or too narrow to be a plane."""
    least, middle, most = neighbours.variances.T
    return np.minimum(np.maximum(least / middle / THICKEST, NARROWEST * most / middle), 1e3)


def _fit_tangent_planes(positions: np.ndarray, neighbours: Neighbourhoods) -> Estimate:
    """Changes `neighbours` to those at each point's own scale."""
    nearest = neighbours.indices[:, ::2].copy()
    order = np.random.default_rng(0).permutation(len(positions)).astype(np.int32)
    latest = _non_planarity(neighbours)
    best, halvings = around(latest, nearest), np.zeros(len(positions), np.int8)
    unsettled = np.flatnonzero(best > 1)
    for halving in range(1, HALVINGS + 1):
        some = order[: len(order) >> halving]
        if not len(unsettled) or len(some) < 8 * NEIGHBOURS:
            break
        coarser = neighbourhoods(positions[unsettled], positions[some])
        coarser.indices, latest[unsettled] = some[coarser.indices], _non_planarity(coarser)
        scores = around(latest, nearest[unsettled])
        gains = scores * COARSER_MUST_GAIN**halving < best[unsettled]
        gains |= (scores <= 1) & (scores * COARSER_MUST_GAIN < best[unsettled]) & (halving <= 3)
        best[unsettled[gains]], halvings[unsettled[gains]] = scores[gains] * COARSER_MUST_GAIN**halving, halving
        _update(neighbours, unsettled[gains], coarser, gains)
        unsettled = unsettled[scores > 1]
    areas = voronoi_areas(positions, neighbours) / 2.0**halvings
    areas = np.where(halvings > 0, around(areas, nearest), areas).astype(np.float32)
    return Estimate(neighbours.normals, areas, WIDTH * around(neighbours.radii, nearest))


def voronoi_areas(positions: np.ndarray, neighbours: Neighbourhoods) -> np.ndarray:
    """The area of each point's Voronoi cell among its neighbours, projected onto their tangent plane."""
    areas, angles = np.empty(len(positions), np.float32), np.arange(DIRECTIONS) * (2 * np.pi / DIRECTIONS)
    circle = np.array([np.cos(angles), np.sin(angles)], np.float32)
    rng = np.random.default_rng(0)
    for start in range(0, len(positions), CHUNK):
        rows = slice(start, start + CHUNK)
        normals = neighbours.normals[rows]
        # Turned at random, or the directions would meet a regular grid's cells in the same places.
        first = finite_unit(np.cross(normals, rng.normal(size=normals.shape)))
        offsets = positions.take(neighbours.indices[rows], axis=0) - positions[rows, None]
        flat = offsets @ np.stack([first, np.cross(normals, first)], axis=2)
        # The bisector to a neighbour at q lies at 1 / (2 q.u / |q|^2) along a direction u.
        flat *= 2 / (np.einsum("nkx,nkx->nk", flat, flat)[..., None] + (1e-3 * neighbours.radii[rows, None, None]) ** 2)
        inverses = np.maximum(
            (flat.swapaxes(0, 1) @ circle).max(axis=0), 1 / (FARTHEST_WALL * neighbours.radii[rows, None])
        )
        areas[rows] = np.pi * (inverses**-2).mean(axis=1)
    return areas
