"""Functions that are trilinear in each cell of a sparse grid, and their least-squares fit to samples."""

import torch
from torch import Tensor

ITERATIONS = 40
CHUNK = 2**16


def _product(x: Tensor, y: Tensor, z: Tensor) -> Tensor:
    return (x[..., :, None, None] * y[..., None, :, None] * z[..., None, None, :]).flatten(-3)


def trilinear_weights(positions: Tensor) -> Tensor:
    """(..., 8) weights of a cell's corners at (..., 3) positions within it."""
    return _product(*torch.stack([1 - positions, positions], -1).unbind(-2))


def trilinear_gradients(positions: Tensor) -> Tensor:
    """(..., 3, 8): the gradients of those weights."""
    x, y, z = torch.stack([1 - positions, positions], -1).unbind(-2)
    slope = torch.tensor([-1.0, 1.0], device=positions.device).expand_as(x)
    return torch.stack([_product(slope, y, z), _product(x, slope, z), _product(x, y, slope)], -2)


class LeastSquares:
    """Accumulates each cell's normal equations, and solves them as one system, since cells share corners."""

    def __init__(self, cells: int, channels: int) -> None:
        self.matrices, self.right_sides = torch.zeros(cells, 8, 8), torch.zeros(cells, 8, channels)

    def add(self, cells: Tensor, rows: Tensor, values: Tensor) -> None:
        """For N samples: (N,) cells, (N, R, 8) rows, and the (N, R, channels) values that they should give."""
        self.matrices.index_add_(0, cells, rows.mT @ rows)
        self.right_sides.index_add_(0, cells, rows.mT @ values)

    def solve(self, corners: Tensor, prior: Tensor, prior_weights: Tensor) -> Tensor:
        """(V, channels) by conjugate gradients with a Jacobi preconditioner.

        Tikhonov regularisation draws each corner to its prior, with a (V, 1) weight.
        """

        used = self.matrices.flatten(1).any(1)
        matrices, right_sides, corners = self.matrices[used], self.right_sides[used], corners[used]

        def gathered(per_cell: Tensor) -> Tensor:
            return torch.zeros(len(prior), per_cell.shape[-1]).index_add_(0, corners.flatten(), per_cell.flatten(0, 1))

        def apply(values: Tensor) -> Tensor:
            return gathered(matrices @ values[corners]) + prior_weights * values

        diagonal = gathered(matrices.diagonal(dim1=1, dim2=2)[..., None]) + prior_weights
        solution = prior.clone()
        residual = gathered(right_sides) + prior_weights * prior - apply(solution)
        search_direction = residual / diagonal
        size = (residual * search_direction).sum(0)
        for _ in range(ITERATIONS):
            applied = apply(search_direction)
            step = size / (search_direction * applied).sum(0).clamp(min=1e-20)
            solution += step * search_direction
            residual -= step * applied
            size, last_size = (residual * residual / diagonal).sum(0), size
            search_direction = residual / diagonal + size / last_size.clamp(min=1e-20) * search_direction
        return solution
