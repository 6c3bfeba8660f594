"""Dipole sums and interpolation as torch functions, with the two-stage backward pass of Chen et al. (2024).

The first stage walks the tree once for each query and leaves gradients on the lanes that the query used. The second
carries them down to the points in one pass. So a backward pass costs O(Q log N + N), not O(Q N).
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from renderer.device.device import Buffer
from renderer.points.barnes_hut import FEATURES, DipoleTree, Widths


class DipoleSum(torch.autograd.Function):
    """Gives (Q,) for (Q, 3) queries. All tensors are float32, and on one device.

    The sum is that of `moments` and `widths`. The last three arguments are the tensors that those were made from,
    or None: (N,) Dirichlet data, and the own and the common width. They are there to get their gradients.
    """

    @staticmethod
    def forward(
        context: Any,
        tree: DipoleTree,
        moments: Buffer,
        widths: Widths,
        beta: float,
        queries: Tensor,
        dirichlet: Tensor | None,
        own: Tensor | None,
        common: Tensor | None,
    ) -> Tensor:
        context.tree, context.moments, context.options = tree, moments, (widths, beta)
        found = tree.sums(moments, queries, widths, queries.requires_grad, beta)
        context.save_for_backward(queries, found)
        return found[:, 0].clone()

    @staticmethod
    @once_differentiable
    def backward(context: Any, incoming: Tensor) -> tuple[Tensor | None, ...]:
        (queries, found), is_needed = context.saved_tensors, context.needs_input_grad
        gradients = [*[None] * 4, incoming[:, None] * found[:, 1:], *[None] * 3]
        if any(is_needed[5:]):
            by_data, by_widths = context.tree.sums_backward(context.moments, queries, *context.options, incoming)
            gradients[5:] = by_data, *by_widths
        return tuple(gradient if needed else None for gradient, needed in zip(gradients, is_needed, strict=True))


class Interpolation(torch.autograd.Function):
    """Gives (Q, F) for (Q, 3) queries and (N, F) features, with F <= 8. `common` is as for `DipoleSum`."""

    @staticmethod
    def forward(
        context: Any,
        tree: DipoleTree,
        widths: Widths,
        beta: float,
        queries: Tensor,
        features: Tensor,
        common: Tensor | None,
    ) -> Tensor:
        context.tree, context.rows, context.options = tree, tree.feature_rows(features), (widths, beta)
        found, weights = tree.interpolate(context.rows, queries, widths, beta)
        context.save_for_backward(queries, weights)
        return found[:, : features.shape[1]]

    @staticmethod
    @once_differentiable
    def backward(context: Any, incoming: Tensor) -> tuple[Tensor | None, ...]:
        (queries, weights), tree, count = context.saved_tensors, context.tree, incoming.shape[1]
        outer, by_features, by_width = torch.nn.functional.pad(incoming, (0, FEATURES - count)), None, None
        if context.needs_input_grad[4]:
            by_features = tree.interpolate_backward(queries, *context.options, weights, outer)[:, :count]
        if context.needs_input_grad[5]:
            by_width = (outer * tree.interpolate_by_width(context.rows, queries, *context.options)).sum()
        return None, None, None, None, by_features, by_width
