"""The `fast` preset's shading normals, albedo and looks, fitted by least squares on a finer lattice than its cells."""

from dataclasses import replace
from itertools import product

import numpy as np
import torch

from kernels.fields.finishes import LOOK_MASKS, LOOK_SHIFTS
from renderer.core.field import CORNERS, CellField, lattice_numbers, pack_triples
from renderer.ddf.fast.signed_distance import BURIED
from renderer.ddf.fast.trilinear import CHUNK, LeastSquares, trilinear_gradients, trilinear_weights
from renderer.ddf.ground_truth import Target
from renderer.scene.shapes import transform

DENSITY = 12
"""Surface samples for each area of one of the lattice's squares."""
SMOOTHING = 0.1
"""The weight of the regularisation towards the local mean. Less is sharper, and rings at creases."""
HEADROOM = 1.25
"""A fitted normal may be longer than 1."""


def with_appearance(
    field: CellField, target: Target, detail: int, finishes: np.ndarray, rng: np.random.Generator
) -> CellField:
    """On a lattice that cuts each side of a cell into `detail` parts. `finishes` has the number of each part's."""
    lattice, count = lattice_numbers(field.cells, field.loose, field.size, detail)
    pieces = (np.array(list(product(range(detail), repeat=3)))[:, None] + CORNERS) @ (detail + 1) ** np.arange(3)[::-1]
    sdf = torch.from_numpy(field.signed[lattice_numbers(field.cells, field.loose, field.size)[0]]).float()
    to_grid = (np.linalg.inv(field.matrix) @ target.matrix).astype(np.float32)
    samples = int(np.clip(DENSITY * target.area * (detail * to_grid[0, 0]) ** 2, 1e5, 6e6))
    points = target.sample_surface(rng, samples, with_texels=bool(field.finishes))
    numbers = np.full(field.size, -1)
    numbers[tuple(field.cells.T)] = np.arange(len(field.cells))
    grid_cells, positions = np.divmod(transform(to_grid, points.positions), 1)
    cells = numbers[tuple(grid_cells.astype(int).T)]
    kept = (cells >= 0) & ~target.is_buried(points, BURIED / to_grid[0, 0], rng)
    cells, positions, normals = cells[kept], positions[kept], points.shading_normals[kept]

    # The sheets in a loose cell face apart, and their normals would cancel.
    loose = field.loose[cells]
    gradients = (trilinear_gradients(torch.from_numpy(positions[loose])) * sdf[cells[loose], None]).sum(-1).numpy()
    normals[loose] *= np.where((gradients * normals[loose]).sum(axis=1, keepdims=True) < 0, -1, 1)
    values = np.hstack([normals / HEADROOM, *[np.sqrt(points.colors[kept].clip(0, 1))] * target.has_colors])

    low = (positions * detail).astype(int).clip(max=detail - 1)
    used, piece = np.unique(cells * detail**3 + low @ detail ** np.arange(3)[::-1], return_inverse=True)
    seen, corners = np.unique(lattice[used[:, None] // detail**3, pieces[used % detail**3]], return_inverse=True)
    system = LeastSquares(len(used), values.shape[1])
    arrays = (piece, (positions * detail - low).astype(np.float32), values)
    for some, within, wanted in zip(*(torch.from_numpy(array).split(CHUNK) for array in arrays), strict=True):
        system.add(some, trilinear_weights(within)[:, None], wanted[:, None])
    fitted = _solve(system, torch.from_numpy(corners.reshape(-1, 8)), len(seen)).numpy()
    looks = None
    if points.texels is not None:
        nearest = corners.reshape(-1, 8)[piece, (arrays[1] > 0.5) @ (4, 2, 1)]
        own = np.column_stack([finishes[points.parts[kept]], points.texels[kept, 3:]])
        looks = _looks(own, nearest, corners.reshape(-1, 8)[piece], len(seen))
    return replace(
        field,
        detail=detail,
        known=np.bincount(seen, minlength=count) > 0,
        normals=pack_triples(fitted[:, :3]),
        colors=np.rint(fitted[:, 3:].clip(0, 1) * 255).astype(np.uint8) if target.has_colors else None,
        looks=looks,
    )


def _looks(values: np.ndarray, nearest: np.ndarray, around: np.ndarray, count: int) -> np.ndarray:
    """Words for the lattice's points, from samples of a finish and five texels, which have 1 and 8 points near by.

    A point takes the commonest finish of the samples that it is nearest to, and their mean texels. Without any, it
    takes a sample that lies further off.
    """
    finishes, further = values[:, 0].astype(int), np.zeros(count, int)
    further[around] = np.arange(len(values))[:, None]
    values, nearest = np.vstack([values, values[further]]), np.append(nearest, np.arange(count))
    weights, finishes = np.append(np.ones(len(finishes)), np.full(count, 1e-3)), np.append(finishes, finishes[further])
    votes = [np.bincount(nearest, weights * (finishes == number), count) for number in range(finishes.max() + 1)]
    weights *= finishes == (chosen := np.argmax(votes, axis=0))[nearest]
    means = np.array([np.bincount(nearest, weights * each, count) for each in values.T[1:]]) / np.max(votes, axis=0)
    codes = np.column_stack([chosen, np.rint(means.T.clip(0, 1) * LOOK_MASKS[1:])]).astype(np.int64)
    return (codes << LOOK_SHIFTS).sum(axis=1).astype(np.uint32)


def _solve(system: LeastSquares, corners: torch.Tensor, count: int) -> torch.Tensor:
    # A sample's trilinear weights add up to 1, so a matrix's row adds up to the sample weight at that lattice point.
    seen = torch.cat([system.right_sides, system.matrices.sum(2, keepdim=True)], 2)
    sums = torch.zeros(count, seen.shape[2]).index_add_(0, corners.flatten(), seen.flatten(0, 1))
    return system.solve(corners, sums[:, :-1] / sums[:, -1:].clamp(min=1e-30), SMOOTHING * sums[:, -1:] + 0.02)
