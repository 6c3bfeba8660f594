"""Dipole sums and interpolation as torch functions, with the two-stage backward pass of Chen et al. (2024).

The first stage walks the Barnes-Hut tree once for each query and leaves gradients on the nodes that the query used. The
second carries them down to the points in one pass. So a backward pass costs O(Q log N + N), not O(Q N).
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from renderer.device.backend import Buffer
from renderer.points.barnes_hut import FEATURES, DipoleTree, Widths


class DipoleSum(torch.autograd.Function):
    """Gives (Q,) for (Q, 3) queries. All tensors are float32, and on one device.

    The sum is that of `moments` and `widths`. The last three arguments are the tensors that those were made from,
    or None: (N,) Dirichlet data, and the own and the common width. They are there to get their gradients.
    """

    @staticmethod
    def forward(
        ctx: Any,
        tree: DipoleTree,
        moments: Buffer,
        widths: Widths,
        beta: float,
        queries: Tensor,
        dirichlet: Tensor | None,
        own: Tensor | None,
        common: Tensor | None,
    ) -> Tensor:
        ctx.tree, ctx.moments, ctx.options = tree, moments, (widths, beta)
        found = tree.sums(moments, queries, widths, queries.requires_grad, beta)
        ctx.save_for_backward(queries, found)
        return found[:, 0].clone()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_output: Tensor) -> tuple[Tensor | None, ...]:
        (queries, found), is_needed = ctx.saved_tensors, ctx.needs_input_grad
        gradients = [*[None] * 4, grad_output[:, None] * found[:, 1:], *[None] * 3]
        if any(is_needed[5:]):
            grad_dirichlet, grad_widths = ctx.tree.sums_backward(ctx.moments, queries, *ctx.options, grad_output)
            gradients[5:] = grad_dirichlet, *grad_widths
        return tuple(gradient if needed else None for gradient, needed in zip(gradients, is_needed, strict=True))


class Interpolation(torch.autograd.Function):
    """Gives (Q, F) for (Q, 3) queries and (N, F) features, with F <= 8. `common` is as for `DipoleSum`."""

    @staticmethod
    def forward(
        ctx: Any,
        tree: DipoleTree,
        widths: Widths,
        beta: float,
        queries: Tensor,
        features: Tensor,
        common: Tensor | None,
    ) -> Tensor:
        ctx.tree, ctx.rows, ctx.options = tree, tree.feature_rows(features), (widths, beta)
        found, weights = tree.interpolate(ctx.rows, queries, widths, beta)
        ctx.save_for_backward(queries, weights)
        return found[:, : features.shape[1]]

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_output: Tensor) -> tuple[Tensor | None, ...]:
        (queries, weights), tree, count = ctx.saved_tensors, ctx.tree, grad_output.shape[1]
        outer, grad_features, grad_width = torch.nn.functional.pad(grad_output, (0, FEATURES - count)), None, None
        if ctx.needs_input_grad[4]:
            grad_features = tree.interpolate_backward(queries, *ctx.options, weights, outer)[:, :count]
        if ctx.needs_input_grad[5]:
            grad_width = (outer * tree.interpolate_by_width(ctx.rows, queries, *ctx.options)).sum()
        return None, None, None, None, grad_features, grad_width
