"""Spends a `neural` field's memory where its error would be: each brick has cells of one, two, four or eight units."""

from dataclasses import replace

import numpy as np

from kernels.fields.neural.storage import BRICK_BITS
from renderer.core.arrays import unit
from renderer.core.field import MOST_CORNERS, NEURAL_SIDE, NeuralField
from renderer.ddf.ground_truth import Target, random_directions
from renderer.ddf.neural.bricks import bricks_of, bytes_for, morton_codes

LEVELS = BRICK_BITS + 1
FINER, GRID_PART = 3.0, 0.15
"""The finest cells are so much finer than even ones would be, unless the grid of bricks took more of the memory."""
POINTS_FOR_A_CELL, MOST_POINTS, CHUNK = 5, 2**22, 2**19
UNSEEN, LEAST_ERROR = 0.1, 1e-4
"""The weight of a point from which a random ray does not escape; and the squared error of a plain surface, per unit."""
CORNERS_FOR_A_CELL = 2.1


def finest_resolution(target: Target, wanted_bytes: float, corner_bytes: int) -> float:
    sides = np.ptp(target.bounds, axis=0)
    even = sides.max() * (wanted_bytes / (1.5 * (10 + CORNERS_FOR_A_CELL * corner_bytes) * target.area)) ** 0.5
    resolution = min(FINER * even, NEURAL_SIDE - 4)
    while 4 * np.prod(sides / sides.max() * resolution / 2**BRICK_BITS + 1) > GRID_PART * wanted_bytes:
        resolution *= 0.97
    return max(float(resolution), 4)


def _survey(target: Target, field: NeuralField, finishes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of points spread over the surface: their finest cells, all that the shader must tell apart, and their weights."""
    rng, to_grid, found = np.random.default_rng(0), np.linalg.inv(field.matrix) @ target.matrix, []
    count = min(POINTS_FOR_A_CELL * len(field.cells), MOST_POINTS)
    codes = unit(rng.standard_normal((len(field.finishes), 3), np.float32))
    for _ in range(count // CHUNK + 1):
        points = target.sample_surface(rng, count // (count // CHUNK + 1), with_texels=True)
        assert points.texels is not None
        outward = random_directions(rng, len(points.positions))
        escapes = np.isinf(target.intersect(points.positions + 1e-4 * outward, outward)[0])
        looks = [] if field.looks is None else [1.5 * points.texels[:, :5], 0.5 * codes[finishes[points.parts]]]
        cells = (points.positions * to_grid[0, 0] + to_grid[:3, 3]).astype(np.int32).clip(0, field.size - 1)
        found.append((cells, np.hstack([points.shading_normals, *looks]), np.where(escapes, 1, UNSEEN)))
    cells, values, weights = map(np.concatenate, zip(*found, strict=True))
    return cells, values, weights


def _errors(target: Target, field: NeuralField, finishes: np.ndarray, used: np.ndarray) -> np.ndarray:
    """(LEVELS, bricks): how much the surface varies within the cells of each level, times its weight."""
    cells, values, weights = _survey(target, field, finishes)
    bricks = np.searchsorted(used, bricks_of(field.size, cells)[1]).clip(max=len(used) - 1)
    keys = bricks << 9 | morton_codes(cells)
    order, errors = np.argsort(keys), np.zeros((LEVELS, len(used)))
    keys, sums, counts = keys[order], values[order], np.ones(len(keys))
    squares = np.bincount(bricks, np.einsum("nk,nk->n", values, values), len(used))
    for level in range(LEVELS):
        firsts = np.flatnonzero(np.diff(keys >> 3 * level, prepend=-1))
        keys, sums, counts = keys[firsts], np.add.reduceat(sums, firsts, dtype=float), np.add.reduceat(counts, firsts)
        explained, freedom = (
            np.bincount(keys >> 9, each, len(used)) for each in ((sums**2).sum(1) / counts, counts - 1)
        )
        errors[level] = (squares - explained).clip(0) / np.maximum(freedom, 1) + LEAST_ERROR * 4**level
    return errors * (np.bincount(bricks, weights, len(used)) + UNSEEN)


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
    cell_count = wanted_bytes / (10 + CORNERS_FOR_A_CELL * corner_bytes)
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
