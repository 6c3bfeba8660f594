"""Dipole sums and interpolation as torch functions, with the two-stage backward pass of Chen et al. (2024).

The first stage walks the tree once for each query and leaves gradients on the lanes that the query used. The second
carries them down to the points in one pass. So a backward pass costs O(Q log N + N), not O(Q N).
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from renderer.arrays import to_numpy
from renderer.points.tree import FEATURES, DipoleTree, Widths


def _as(model: Tensor, array: np.ndarray) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(array)).to(model)


class DipoleSum(torch.autograd.Function):
    """apply(tree, (Q, 3) queries, (N,) Dirichlet data, (2,) own and common width, beta) gives (Q,)."""

    @staticmethod
    def forward(
        context: Any, tree: DipoleTree, queries: Tensor, dirichlet: Tensor, widths: Tensor, beta: float
    ) -> Tensor:
        context.save_for_backward(queries, dirichlet, widths)
        context.tree, context.moments, context.beta = tree, tree.moments(to_numpy(dirichlet)), beta
        found = tree.sums(context.moments, to_numpy(queries), Widths(*widths.tolist()), queries.requires_grad, beta)
        context.slopes = found[:, 1:]
        return _as(dirichlet, found[:, 0])

    @staticmethod
    @once_differentiable
    def backward(context: Any, incoming: Tensor) -> tuple[Tensor | None, ...]:
        (queries, dirichlet, widths), outer = context.saved_tensors, to_numpy(incoming)
        by_data, by_widths = context.tree.sums_backward(
            context.moments, to_numpy(queries), Widths(*widths.tolist()), context.beta, outer
        )
        return (
            None,
            _as(queries, outer[:, None] * context.slopes),
            _as(dirichlet, by_data),
            _as(widths, by_widths),
            None,
        )


class Interpolation(torch.autograd.Function):
    """apply(tree, (Q, 3) numpy queries, (N, F) features, own width, () common width, beta) gives (Q, F), for F <= 8."""

    @staticmethod
    def forward(
        context: Any, tree: DipoleTree, queries: np.ndarray, features: Tensor, own: float, common: Tensor, beta: float
    ) -> Tensor:
        context.tree, context.rows = tree, tree.feature_rows(to_numpy(features))
        context.asked, context.common = (queries, Widths(own, common.item()), beta), common.detach()
        found, context.weights = tree.interpolate(context.rows, *context.asked)
        return _as(features, found[:, : features.shape[1]])

    @staticmethod
    @once_differentiable
    def backward(context: Any, incoming: Tensor) -> tuple[Tensor | None, ...]:
        outer, by_width = np.pad(to_numpy(incoming), ((0, 0), (0, FEATURES - incoming.shape[1]))), None
        by_features = context.tree.interpolate_backward(*context.asked, context.weights, outer)
        if context.needs_input_grad[4]:
            slopes = context.tree.interpolate_by_width(context.rows, *context.asked)
            by_width = _as(context.common, np.sum(outer * slopes, dtype=float)).reshape(())
        return None, None, _as(incoming, by_features[:, : incoming.shape[1]]), None, by_width, None
