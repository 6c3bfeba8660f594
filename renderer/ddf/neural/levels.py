"""Spends a `neural` field's memory where its error would be: each brick has cells of one, two, four or eight units."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from kernels.fields.neural.storage import BRICK_BITS
from renderer.core.arrays import unit
from renderer.core.field import MOST_CORNERS, NEURAL_SIDE, NeuralField
from renderer.ddf.ground_truth import SurfacePoints, Target, random_directions
from renderer.ddf.neural import importance
from renderer.ddf.neural.bricks import bricks_of, bytes_for, morton_codes

LEVELS = BRICK_BITS + 1
FINER, GRID_PART = 3.0, 0.15
"""The finest cells are so much finer than even ones would be, unless the grid of bricks took more of the memory."""
POINTS_FOR_A_CELL, MOST_POINTS, CHUNK = 5, 2**22, 2**19
UNSEEN, LEAST_ERROR = 0.03, 5e-6
"""The weight of a point from which a random ray does not escape; and the squared error of a plain surface, per unit."""
SMOOTH, GRADIENT, FINISH = 0.02, 0.2, 0.25
"""A variance well under the first counts by the second. The last is the length of a code that tells materials apart."""
RIM, RIM_REACH = 0.1, 2.0
"""The squared error, for each unit of a cell's side, of a point within so many units of the rim of a sheet."""
CORNERS_FOR_A_CELL = 2.1


def finest_resolution(target: Target, wanted_bytes: float, corner_bytes: int) -> float:
    sides = np.ptp(target.bounds, axis=0)
    even = sides.max() * (wanted_bytes / (1.5 * (14 + CORNERS_FOR_A_CELL * corner_bytes) * target.area)) ** 0.5
    resolution = min(FINER * even, NEURAL_SIDE - 4)
    while 4 * np.prod(sides / sides.max() * resolution / 2**BRICK_BITS + 1) > GRID_PART * wanted_bytes:
        resolution *= 0.97
    return max(float(resolution), 4)


def _rims(target: Target, points: SurfacePoints, outward: np.ndarray, reach: float) -> np.ndarray:
    """About the share of the points that have no surface at that distance beside them. One in four is asked."""
    rims, normals = np.zeros(len(outward), np.float32), points.normals[::4]
    origins = points.positions[::4] + reach * (unit(np.cross(normals, outward[::4])) + normals)
    rims[::4] = 4 * (target.intersect(origins, -normals)[0] > 2 * reach)
    return rims


def _survey(target: Target, field: NeuralField, finishes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of points spread over the surface: their finest cells, all that the shader must tell apart, weights and rims."""
    rng, to_grid, found = np.random.default_rng(0), np.linalg.inv(field.matrix) @ target.matrix, []
    count = min(POINTS_FOR_A_CELL * len(field.cells), MOST_POINTS)
    codes = unit(rng.standard_normal((len(field.finishes), 3), np.float32))
    for _ in range(count // CHUNK + 1):
        points = target.sample_surface(rng, count // (count // CHUNK + 1), with_texels=True)
        assert points.texels is not None
        positions, numbers = points.positions, finishes[points.parts]
        outward = unit(points.normals + 0.999 * random_directions(rng, len(positions)))
        is_seen = np.isinf(target.views_from(positions + 1e-5 * outward, outward))
        behind = np.flatnonzero(~is_seen & (not target.is_single_sided))
        is_seen[behind] = np.isinf(target.views_from(positions[behind] - 1e-5 * outward[behind], -outward[behind]))
        values = [points.shading_normals * importance.normal_weights(field.finishes, numbers, points.texels)[:, None]]
        if field.looks is not None:
            texels = np.hstack([importance.colors_of(field.finishes, numbers, points.texels), points.texels[:, 3:]])
            values += [importance.TEXELS * texels, FINISH * codes[numbers]]
        cells = (positions * to_grid[0, 0] + to_grid[:3, 3]).astype(np.int32).clip(0, field.size - 1)
        weights = np.where(is_seen, np.float32(1), np.float32(UNSEEN))
        found.append(
            (cells, np.hstack(values), weights, _rims(target, points, outward, RIM_REACH / float(to_grid[0, 0])))
        )
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _errors(target: Target, field: NeuralField, finishes: np.ndarray, used: np.ndarray) -> np.ndarray:
    """(LEVELS, bricks): how much the surface varies within the cells of each level, times its weight."""
    cells, values, weights, rims = _survey(target, field, finishes)
    bricks = np.searchsorted(used, bricks_of(field.size, cells)[1]).clip(max=len(used) - 1)
    rim_errors = RIM * np.bincount(bricks, weights * rims, len(used)) * 2.0 ** np.arange(LEVELS)[:, None]
    keys = bricks << 9 | morton_codes(cells)
    order, errors = np.argsort(keys), np.zeros((LEVELS, len(used)))
    keys, values, weights = keys[order], values.take(order, axis=0), weights[order]
    moments = np.column_stack([weights, weights**2, weights * np.einsum("nk,nk->n", values, values)])
    sums = np.hstack([moments, values * weights[:, None]])
    for level in range(LEVELS):
        firsts = np.flatnonzero(np.diff(keys >> 3 * level, prepend=-1))
        ones, starts = np.ones(len(keys)), np.append(firsts, len(keys))
        keys, sums = keys[firsts], csr_array((ones, np.arange(len(keys)), starts)) @ sums
        totals, squared_weights, squares = sums[:, :3].T
        spread = (squares - np.einsum("nk,nk->n", sums[:, 3:], sums[:, 3:]) / totals).clip(0)
        freedom = (totals - squared_weights / totals).clip(0)
        # What varies little is mostly a gradient, which interpolation holds.
        spread *= 1 - (1 - GRADIENT) * SMOOTH / (SMOOTH + spread / (freedom + 1e-6))
        spread, freedom = (np.bincount(keys >> 9, each, len(used)) for each in (spread, freedom))
        errors[level] = spread / (freedom + 1e-3) + LEAST_ERROR * 4**level
    return errors * (np.bincount(keys >> 9, totals, len(used)) + UNSEEN) + rim_errors


def with_levels(
    target: Target, field: NeuralField, finishes: np.ndarray, wanted_bytes: float, corner_bytes: int
) -> NeuralField:
    """From one whose cells are all the finest. Every brick pays the same for a byte, in error."""
    used, bricks = np.unique(bricks_of(field.size, field.cells)[1], return_inverse=True)

    def firsts_at(levels: np.ndarray | int) -> np.ndarray:
        """One of the finest cells in each larger one, in the order of those."""
        return np.unique(np.ravel_multi_index(tuple(field.cells.T & -(1 << levels)), tuple(field.size)), True)[1]

    costs = np.array([np.bincount(bricks[firsts_at(level)], minlength=len(used)) for level in range(LEVELS)])
    errors, numbers = _errors(target, field, finishes, used), np.arange(len(used))
    cell_count = wanted_bytes / (14 + CORNERS_FOR_A_CELL * corner_bytes)
    for attempt in range(12):
        low, high = -40.0, 20.0
        for _ in range(30):
            price = (low + high) / 2
            fits = costs[(errors + 2**price * costs).argmin(axis=0), numbers].sum() <= cell_count
            low, high = (low, price) if fits else (price, high)
        levels = (errors + 2**high * costs).argmin(axis=0).astype(np.int32)[bricks]
        kept = firsts_at(levels)
        chosen = replace(
            field, cells=field.cells[kept] & -(1 << levels[kept, None]), levels=levels[kept].astype(np.uint8)
        )
        needed, corners = bytes_for(chosen, corner_bytes)
        if (share := max(needed / wanted_bytes, corners / MOST_CORNERS)) <= 1 and (share > 0.95 or attempt > 1):
            break
        cell_count *= (0.985 / share) ** 1.2
    return chosen
