"""Functions that are trilinear in each cell of a sparse grid, and their least-squares fit to samples."""

import torch
from torch import Tensor

ITERATIONS = 40
CHUNK = 2**16


def _product(x: Tensor, y: Tensor, z: Tensor) -> Tensor:
    return (x[..., :, None, None] * y[..., None, :, None] * z[..., None, None, :]).flatten(-3)


def weights_at(places: Tensor) -> Tensor:
    """(..., 8) weights of a cell's corners at (..., 3) places within it."""
    return _product(*torch.stack([1 - places, places], -1).unbind(-2))


def slopes_at(places: Tensor) -> Tensor:
    """(..., 3, 8): the gradients of those weights."""
    x, y, z = torch.stack([1 - places, places], -1).unbind(-2)
    slope = torch.tensor([-1.0, 1.0], device=places.device).expand_as(x)
    return torch.stack([_product(slope, y, z), _product(x, slope, z), _product(x, y, slope)], -2)


class LeastSquares:
    """Gathers equations for the corners of each cell, and solves them together where cells share corners."""

    def __init__(self, cells: int, channels: int) -> None:
        self.matrices, self.sides = torch.zeros(cells, 8, 8), torch.zeros(cells, 8, channels)

    def add(self, cells: Tensor, rows: Tensor, values: Tensor) -> None:
        """For N samples: (N,) cells, (N, R, 8) rows, and the (N, R, channels) values that they should give."""
        self.matrices.index_add_(0, cells, rows.mT @ rows)
        self.sides.index_add_(0, cells, rows.mT @ values)

    def solve(self, corners: Tensor, prior: Tensor, prior_weights: Tensor) -> Tensor:
        """(V, channels) by conjugate gradients. Each corner is also drawn to its prior, with a (V, 1) weight."""

        used = self.matrices.flatten(1).any(1)
        matrices, sides, corners = self.matrices[used], self.sides[used], corners[used]

        def gathered(per_cell: Tensor) -> Tensor:
            return torch.zeros(len(prior), per_cell.shape[-1]).index_add_(0, corners.flatten(), per_cell.flatten(0, 1))

        def apply(values: Tensor) -> Tensor:
            return gathered(matrices @ values[corners]) + prior_weights * values

        diagonal = gathered(matrices.diagonal(dim1=1, dim2=2)[..., None]) + prior_weights
        solution = prior.clone()
        residual = gathered(sides) + prior_weights * prior - apply(solution)
        direction = residual / diagonal
        size = (residual * direction).sum(0)
        for _ in range(ITERATIONS):
            applied = apply(direction)
            step = size / (direction * applied).sum(0).clamp(min=1e-20)
            solution += step * direction
            residual -= step * applied
            size, last_size = (residual * residual / diagonal).sum(0), size
            direction = residual / diagonal + size / last_size.clamp(min=1e-20) * direction
        return solution
