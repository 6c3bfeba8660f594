"""Gives a bare cloud its normals, areas and regularisation widths, each at the scale where the points form a sheet.

Where noise hides the sheet, or all neighbours lie on one scan line, a point looks for its neighbours again among a
half, a quarter and so on of the cloud. So the widths follow both the density and the noise.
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
    strays,
)
from renderer.points.orientation import is_consistent, oriented

HALVINGS = 5
THICKEST, NARROWEST = 0.25, 0.12
"""The ratios of variances beyond which neighbours are no sheet: across it to its breadth, and breadth to length."""
COARSER_MUST_GAIN = 1.5
"""A crease is no sheet at any scale, and should stay sharp."""
WIDTH = 0.5
"""Of the radius of a neighbourhood: about 1.1 times the distance between points."""
WIDEST, WIDER_THAN_MOST = 0.01, 12
"""Beyond both, as at the far end of a lidar's range, points are too few to say what lies between them."""
DIRECTIONS, FARTHEST_WALL = 12, 0.7
"""A Voronoi cell is measured along this many directions. At a rim it ends at this share of the neighbours' radius."""


@dataclass
class Estimate:
    """For every point of a cloud. Strays have no area, and points in one place share theirs."""

    normals: np.ndarray
    areas: np.ndarray
    widths: np.ndarray


def estimate(positions: np.ndarray, normals: np.ndarray | None, sensor: np.ndarray | None) -> Estimate:
    """`positions` are float32 in about the unit box. Given `normals` are kept, and turned if their signs are random."""
    firsts, numbers = distinct(positions)
    kept, found = _without_strays(positions[firsts])
    own = firsts[kept]
    sheets = _sheets(positions[own], found)
    known = np.zeros((len(own), 3), np.float32) if normals is None else finite_unit(normals[own])
    is_known = np.count_nonzero(known, axis=1) > 0
    sheets.normals[is_known] = known[is_known]
    if not (is_known.all() and is_consistent(known, found.indices)):
        is_known &= normals is not None and is_consistent(known, found.indices)
        sheets.normals = oriented(positions[own], sheets.normals, sheets.areas, found, is_known, sensor)

    widest = max(WIDEST, WIDER_THAN_MOST * np.median(sheets.widths))
    sheets.areas[sheets.widths > widest] = 0

    places = np.zeros(len(firsts), np.int32)
    places[kept] = np.arange(len(kept))
    shares = np.zeros(len(firsts), np.float32)
    shares[kept] = 1 / np.bincount(numbers)[kept]
    places = places[numbers]
    return Estimate(sheets.normals[places], sheets.areas[places] * shares[numbers], sheets.widths[places])


def _without_strays(positions: np.ndarray) -> tuple[np.ndarray, Neighbourhoods]:
    kept, found = np.arange(len(positions)), neighbourhoods(positions)
    in_haze = has_haze(found)
    for _ in range(3):  # strays near a surface hide those behind them
        is_stray = strays(found, in_haze)
        if not is_stray.any():
            break
        # Only those that had a stray among their neighbours need new ones.
        stale = np.flatnonzero(around(is_stray.astype(np.float32), found.indices)[~is_stray])
        kept, found = kept[~is_stray], Neighbourhoods(*(array[~is_stray] for array in vars(found).values()))
        found.indices = (np.cumsum(~is_stray, dtype=np.int32) - 1)[found.indices]
        _update(found, stale, neighbourhoods(positions[kept[stale]], positions[kept]), slice(None))
    return kept, found


def _update(found: Neighbourhoods, rows: np.ndarray, newer: Neighbourhoods, chosen: np.ndarray | slice) -> None:
    for name, array in vars(found).items():
        array[rows] = getattr(newer, name)[chosen]


def _unlike_a_sheet(found: Neighbourhoods) -> np.ndarray:
    least, middle, most = found.variances.T
    return np.minimum(np.maximum(least / middle / THICKEST, NARROWEST * most / middle), 1e3)


def _sheets(positions: np.ndarray, found: Neighbourhoods) -> Estimate:
    """Changes `found` to the neighbours at each point's own scale."""
    nearest, order = found.indices[:, ::2].copy(), np.random.default_rng(0).permutation(len(positions)).astype(np.int32)
    latest = _unlike_a_sheet(found)
    best, halvings = around(latest, nearest), np.zeros(len(positions), np.int8)
    unsettled = np.flatnonzero(best > 1)
    for halving in range(1, HALVINGS + 1):
        some = order[: len(order) >> halving]
        if not len(unsettled) or len(some) < 8 * NEIGHBOURS:
            break
        coarser = neighbourhoods(positions[unsettled], positions[some])
        coarser.indices, latest[unsettled] = some[coarser.indices], _unlike_a_sheet(coarser)
        scores = around(latest, nearest[unsettled])
        gains = scores * COARSER_MUST_GAIN**halving < best[unsettled]
        gains |= (scores <= 1) & (scores * COARSER_MUST_GAIN < best[unsettled]) & (halving <= 3)
        best[unsettled[gains]], halvings[unsettled[gains]] = scores[gains] * COARSER_MUST_GAIN**halving, halving
        _update(found, unsettled[gains], coarser, gains)
        unsettled = unsettled[scores > 1]
    areas = voronoi_areas(positions, found) / 2.0**halvings
    areas = np.where(halvings > 0, around(areas, nearest), areas).astype(np.float32)
    return Estimate(found.normals, areas, WIDTH * around(found.radii, nearest))


def voronoi_areas(positions: np.ndarray, found: Neighbourhoods) -> np.ndarray:
    """Of each point's cell among its neighbours, in their plane."""
    areas, angles = np.empty(len(positions), np.float32), np.arange(DIRECTIONS) * (2 * np.pi / DIRECTIONS)
    circle = np.array([np.cos(angles), np.sin(angles)], np.float32)
    rng = np.random.default_rng(0)
    for start in range(0, len(positions), CHUNK):
        rows = slice(start, start + CHUNK)
        normals = found.normals[rows]
        # Turned at random, or the directions would meet a regular grid's cells in the same places.
        first = finite_unit(np.cross(normals, rng.normal(size=normals.shape)))
        offsets = positions.take(found.indices[rows], axis=0) - positions[rows, None]
        flat = offsets @ np.stack([first, np.cross(normals, first)], axis=2)
        # The wall to a neighbour at q lies at 1 / (2 q.u / |q|^2) along a direction u.
        flat *= 2 / (np.einsum("nkx,nkx->nk", flat, flat)[..., None] + (1e-3 * found.radii[rows, None, None]) ** 2)
        inverses = np.maximum((flat.swapaxes(0, 1) @ circle).max(axis=0), 1 / (FARTHEST_WALL * found.radii[rows, None]))
        areas[rows] = np.pi * (inverses**-2).mean(axis=1)
    return areas
