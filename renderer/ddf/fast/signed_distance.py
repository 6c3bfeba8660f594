"""The coarse stage of the `fast` preset: which cells to keep, their signed distances (SDF), and the error bounds.

The SDF is trilinear in each cell, and a linear least-squares fit to points on the surface and their normals.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from kernels.fields.layout import MARGIN_UNIT, OPEN, WIDE
from renderer.core.arrays import unit
from renderer.core.field import CORNERS, FEATURES, SIGNED_UNIT, CellField, lattice_numbers
from renderer.ddf.fast.trilinear import CHUNK, LeastSquares, trilinear_gradients, trilinear_weights
from renderer.ddf.ground_truth import Target
from renderer.scene.shapes import placement, transform

BORDER = 2.37
"""Empty cells around the mesh. The fraction keeps the flat sides of a part off the walls of cells."""
DENSITY = 80
"""Surface samples for each area of a cell's wall."""
NORMAL_WEIGHT = 0.2
"""The weight of an error in the gradient, against one in the value. More makes normals truer and depths less so."""
PRIOR_WEIGHT = 1.2
"""The weight of the prior, which is the height over nearby tangent planes. With less, corners that few samples reach
grow false sheets at creases."""
ZERO_SET_SAMPLES, MAX_OFFSET, MAX_DEPTH = 24, 0.3, 0.8
"""Points of the zero level set that are checked in each cell, and how many cells from the mesh they may be: in any
direction, or along the normal."""
BURIED = 3.0
"""In cells. Where parts overlap, a hidden sheet this close under the visible one is left out, or it would spoil it."""
WIDE_RESIDUAL = 0.4
"""In cells. Where the fit's residual is above this, the MLP is evaluated for every ray."""


@dataclass
class _Samples:
    cells: Tensor
    """(N,) the number of each sample's cell."""
    positions: Tensor
    """(N, 3) within the cell, from 0 to 1."""
    normals: Tensor

    def chunks(self) -> list["_Samples"]:
        return [_Samples(*pieces) for pieces in zip(*(v.split(CHUNK) for v in vars(self).values()), strict=True)]

    def only(self, chosen: Tensor) -> "_Samples":
        return _Samples(*(values[chosen] for values in vars(self).values()))

    def sums(self, values: Tensor, count: int) -> Tensor:
        return torch.zeros(count, *values.shape[1:]).index_add_(0, self.cells, values)


def grid_matrix(target: Target, resolution: int) -> np.ndarray:
    """From the grid to the unit sphere."""
    side = np.ptp(target.bounds, axis=0).max() / resolution
    return placement(side, translate=target.bounds[0] - BORDER * side)


def fit_cells(target: Target, resolution: int, tolerance: float, rng: np.random.Generator) -> CellField:
    """A field without an MLP or normals, whose grid has `resolution` cells along the mesh's longest side."""
    to_sphere = grid_matrix(target, resolution)
    to_grid = np.linalg.inv(to_sphere)
    size = np.ceil(transform(to_grid, target.bounds[1]) + BORDER).astype(np.int32)
    points = target.sample_surface(rng, int(np.clip(DENSITY * target.area / to_sphere[0, 0] ** 2, 1e5, 5e6)))
    shown = ~target.is_buried(points, BURIED * to_sphere[0, 0], rng)
    positions = transform(to_grid.astype(np.float32), points.positions[shown])
    cell_ids = np.ravel_multi_index(tuple(positions.astype(np.int32).T), size)

    # The zero level set may reach into cells that the mesh does not touch, so their neighbours are candidates too.
    touched = np.zeros(size, bool)
    touched.flat[cell_ids] = True
    near = touched.copy()
    for axis in range(3):
        near |= np.roll(near, 1, axis) | np.roll(near, -1, axis)
    cells = np.argwhere(near).astype(np.int32)
    numbers = np.searchsorted(np.flatnonzero(near), cell_ids)
    samples = _Samples(*map(torch.from_numpy, (numbers, positions % 1, points.normals[shown])))

    loose, sdf = _fit_sdf(samples, cells, size, target.orientation)
    counts = samples.sums(torch.ones(len(samples.cells)), len(cells))
    keep = (counts > 0) | ((sdf.amin(1) < 0) & (sdf.amax(1) > 0))
    tried, confirmed = torch.zeros(2, len(cells))
    tried[keep], confirmed[keep] = _check_zero_set(target, to_sphere, positions, cells[keep], sdf[keep], rng)
    keep &= (counts > 0) | (confirmed > 0) | (tried == 0)
    margins = _margins(samples, sdf, loose, tried - confirmed > 0.05 * tried, tolerance)

    cells, loose, sdf, margins = cells[keep], loose[keep], sdf[keep], margins[keep]
    corners, count = lattice_numbers(cells, loose.numpy(), size)
    per_corner = torch.zeros(count).index_put_((torch.from_numpy(corners),), sdf)
    return CellField(
        matrix=target.matrix @ to_sphere,
        outline=transform(to_grid, target.outline),
        material=target.material,
        size=size,
        cells=cells,
        loose=loose.numpy(),
        margins=margins.numpy(),
        signed=np.rint(per_corner.numpy() / SIGNED_UNIT).clip(-32767, 32767).astype(np.int16),
        features=np.zeros((count, FEATURES), np.int8),
    )


def _normal_equations(samples: _Samples, count: int) -> LeastSquares:
    """The least-squares system which asks that the SDF be zero at each sample, and its gradient the normal."""
    system = LeastSquares(count, 1)
    for some in samples.chunks():
        value_rows, gradient_rows = trilinear_weights(some.positions)[:, None], trilinear_gradients(some.positions)
        rows = torch.cat([value_rows, NORMAL_WEIGHT * gradient_rows], 1)
        system.add(some.cells, rows, torch.nn.functional.pad(NORMAL_WEIGHT * some.normals, (1, 0))[..., None])
    return system


def _fit_sdf(samples: _Samples, cells: np.ndarray, size: np.ndarray, orientation: int) -> tuple[Tensor, Tensor]:
    """Which cells are loose, with corners of their own, and the (C, 8) signed distances at all cells' corners."""
    count = len(cells)
    counts = samples.sums(torch.ones(len(samples.cells), 1), count)
    centers = samples.sums(samples.positions, count) / counts.clamp(min=1)
    normals = samples.sums(samples.normals, count) / counts.clamp(min=1)
    numbers, corner_count = lattice_numbers(cells, np.zeros(count, bool), size)
    corners = torch.from_numpy(numbers)
    prior = torch.zeros(corner_count, 1)
    prior[corners, 0] = _blend_planes(torch.from_numpy(cells).long(), size, counts[:, 0], centers, normals)
    system, prior_weights = _normal_equations(samples, count), torch.full_like(prior, PRIOR_WEIGHT)
    sdf = system.solve(corners, prior, prior_weights)[corners, 0]

    # One trilinear SDF cannot hold two sheets that face apart. There, a cell gets its own, for the sheet between.
    contrary = [
        torch.cosine_similarity(_gradients(sdf, some.cells, some.positions), some.normals) < 0.2
        for some in samples.chunks()
    ]
    loose = samples.sums(torch.cat(contrary).float(), count) > 0.25 * counts[:, 0]
    # Sheets that face each other, as in a crevice, are better left to close up.
    spreads = samples.sums((samples.normals * (samples.positions - centers[samples.cells])).sum(1), count)
    loose &= (orientation * spreads > -0.005 * counts[:, 0]) & (normals.norm(dim=1) < 0.5)
    if not loose.any():
        return loose, sdf
    system.matrices[loose], system.right_sides[loose] = 0, 0
    sdf = system.solve(corners, prior, prior_weights)[corners, 0]
    chosen = loose[samples.cells]
    own = samples.only(chosen)
    own.cells = (loose.cumsum(0) - 1)[own.cells]
    axes = torch.linalg.eigh(own.sums(own.normals[:, :, None] * own.normals[:, None], int(loose.sum())))[1][..., -1]
    axes *= torch.where((axes * normals[loose]).sum(1, keepdim=True) < 0, -1, 1)
    own.normals *= torch.where((own.normals * axes[own.cells]).sum(1, keepdim=True) < 0, -1, 1)
    planes = ((torch.from_numpy(CORNERS) - centers[loose, None]) * axes[:, None]).sum(-1, keepdim=True)
    system = _normal_equations(own, len(axes))
    sdf[loose] = torch.linalg.solve(system.matrices + torch.eye(8), system.right_sides + planes)[..., 0]
    return loose, sdf


def _blend_planes(cells: Tensor, size: np.ndarray, counts: Tensor, centers: Tensor, normals: Tensor) -> Tensor:
    """(C, 8): each corner's height over the mean planes of the cells around it, the nearest counting most."""
    strides = torch.tensor([(size[1] + 1) * (size[2] + 1), size[2] + 1, 1])
    cell_ids, used = (cells * strides).sum(1), counts > 0
    sums, first, counts, centers, normals = (
        torch.zeros(np.prod(size + 1), 2),
        cell_ids[used],
        *(values[used] for values in (counts, centers, normals)),
    )
    for step in map(torch.tensor, product(range(-1, 3), repeat=3)):
        offsets = step - centers
        weights = counts * torch.exp(-2 * offsets.square().sum(1))
        sums.index_add_(0, first + step @ strides, torch.stack([weights * (offsets * normals).sum(1), weights], 1))
    found = sums[cell_ids[:, None] + torch.from_numpy(CORNERS) @ strides]
    return found[..., 0] / found[..., 1].clamp(min=1e-30)


def _values(sdf: Tensor, cells: Tensor, positions: Tensor) -> Tensor:
    return (trilinear_weights(positions) * sdf[cells]).sum(-1)


def _gradients(sdf: Tensor, cells: Tensor, positions: Tensor) -> Tensor:
    return (trilinear_gradients(positions) * sdf[cells, None]).sum(-1)


def _check_zero_set(
    target: Target,
    to_sphere: np.ndarray,
    surface: np.ndarray,
    cells: np.ndarray,
    sdf: Tensor,
    rng: np.random.Generator,
) -> tuple[Tensor, Tensor]:
    """For each cell: how many points Newton's method put on the zero level set, and how many lie near the mesh."""
    tried, confirmed = torch.zeros(2, len(cells))
    tree = KDTree(surface, balanced_tree=False, compact_nodes=False)
    for numbers in torch.arange(len(cells)).repeat_interleave(ZERO_SET_SAMPLES).split(4 * CHUNK):
        positions = torch.from_numpy(rng.random((len(numbers), 3), np.float32))
        for _ in range(3):
            gradients, values = _gradients(sdf, numbers, positions), _values(sdf, numbers, positions)
            newton_step = gradients * (values / gradients.square().sum(1).clamp(min=1e-6))[:, None]
            positions = (positions - newton_step).clamp(0, 1)
        valid = (_values(sdf, numbers, positions).abs() < 0.1 * gradients.norm(dim=1)) & gradients.any(1)
        numbers, normals = numbers[valid], unit(gradients[valid].numpy())
        points = cells[numbers.numpy()] + positions[valid].numpy()
        # A crevice that has closed up has the mesh beneath it. Beyond a rim there is nothing above or below.
        found = (
            target.intersect(transform(to_sphere, points + MAX_DEPTH * normals), -normals)[0]
            < 2 * MAX_DEPTH * to_sphere[0, 0]
        )
        found[~found] = tree.query(points[~found], distance_upper_bound=MAX_OFFSET)[0] < MAX_OFFSET
        tried.index_add_(0, numbers, torch.ones(len(numbers)))
        confirmed.index_add_(0, numbers, torch.from_numpy(found).float())
    return tried, confirmed


def _margins(samples: _Samples, sdf: Tensor, loose: Tensor, is_open: Tensor, tolerance: float) -> Tensor:
    """Each cell's worst residual in MARGIN_UNIT; 0 if it needs no MLP; or WIDE or OPEN."""
    errors = torch.cat([_values(sdf, some.cells, some.positions).abs() for some in samples.chunks()])
    worst = torch.zeros(len(sdf)).scatter_reduce_(0, samples.cells, errors, "amax")
    margins = torch.where(worst < tolerance, 0, (worst / MARGIN_UNIT).ceil())
    return torch.where(is_open, OPEN, torch.where(loose | (worst > WIDE_RESIDUAL), WIDE, margins)).to(torch.uint8)
