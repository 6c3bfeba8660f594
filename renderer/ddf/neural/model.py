"""The `neural` preset in torch. `kernels/fields/neural/mlps.py` is the same in Taichi."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from kernels.fields.neural.mlps import ALONG, FEATURES
from renderer.core.arrays import blend_rows, rows_of
from renderer.core.field import NeuralField, corner_numbers, neural_widths

SCALE = 0.7
"""Of the features that training starts from."""


def corner_weights(positions: Tensor) -> Tensor:
    """(..., 8) for (..., 3) in a cell, in the order of its corners."""
    x, y, z = positions.unbind(-1)
    xy = x * y
    columns = torch.stack([1 - x - y + xy, y - xy, x - xy, xy], -1)
    upper = columns * z[..., None]
    return torch.stack([columns - upper, upper], -1).flatten(-2)


def _mlp(widths: list[int], stored: list[np.ndarray]) -> nn.Sequential:
    layers = [nn.Linear(*pair) for pair in pairwise(widths)]
    for layer, matrix in zip(layers, stored, strict=False):
        layer.weight.data, layer.bias.data = torch.tensor(matrix[:, :-1]), torch.tensor(matrix[:, -1])
    return nn.Sequential(layers[0], nn.ReLU(inplace=True), layers[1], nn.ReLU(inplace=True), layers[2])


@torch.no_grad()
def _pass_through(shader: nn.Sequential, has_looks: bool) -> None:
    """Make it start by repeating the normal and the texels that the first features hold."""
    inputs = [1, 2, 3, *range(FEATURES, FEATURES + 5 * has_looks)]
    first, second, last = (layer for layer in shader if isinstance(layer, nn.Linear))
    last.weight[: len(inputs)] = 0
    for k, source in enumerate(inputs):
        first.weight[k], second.weight[k], first.bias[k], second.bias[k] = 0, 0, 1, 0
        first.weight[k, source] = second.weight[k, k] = 1
        last.weight[k, k] = gain = (1 if k < 3 else 0.5) / SCALE
        last.bias[k] = (0 if k < 3 else 0.5) - gain


def _table(stored: np.ndarray) -> nn.Parameter:
    return nn.Parameter(torch.tensor(stored) / 127.5 - 1)


def to_bytes(table: Tensor) -> np.ndarray:
    return ((table.detach().clamp(-1, 1) + 1) * 127.5).round().to(torch.uint8).cpu().numpy()


class NeuralModel(nn.Module):
    corners: Tensor

    def __init__(self, field: NeuralField) -> None:
        """Where it has no layers, they start at random."""
        super().__init__()
        self._field, (marcher, shader) = field, neural_widths(len(field.finishes))
        self.register_buffer("corners", torch.from_numpy(corner_numbers(field)[0]))
        self.features = _table(field.features)
        self.looks = None if field.looks is None else _table(field.looks)
        self.marcher, self.shader = _mlp(marcher, field.layers[:3]), _mlp(shader, field.layers[3:])
        if not field.layers:
            _pass_through(self.shader, field.looks is not None)

    @property
    def tables(self) -> list[nn.Parameter]:
        return [self.features] if self.looks is None else [self.features, self.looks]

    def span_inputs(self, cells: Tensor, starts: Tensor, directions: Tensor, lengths: Tensor) -> Tensor:
        """Each of the cells has as many of the spans, in a row."""
        points = torch.stack([starts + share * lengths[:, None] * directions for share in ALONG], 1)
        rows = rows_of(self.features, self.corners.index_select(0, cells))
        features = torch.bmm(corner_weights(points).view(len(cells), -1, 8), rows).view(len(starts), -1)
        return torch.cat([features, starts, directions, lengths[:, None]], 1)

    def shade(self, cells: Tensor, positions: Tensor, directions: Tensor) -> Tensor:
        corners, weights = self.corners.index_select(0, cells), corner_weights(positions)
        features = blend_rows(self.features, corners, weights)
        looks = torch.zeros_like(features) if self.looks is None else blend_rows(self.looks, corners, weights)
        return self.shader(torch.cat([features, looks, directions], 1))

    def field(self) -> NeuralField:
        linear = [layer for layer in (*self.marcher, *self.shader) if isinstance(layer, nn.Linear)]
        layers = [torch.cat([layer.weight, layer.bias[:, None]], 1).detach().cpu().numpy() for layer in linear]
        if self.looks is None:
            layers[3][:, FEATURES : 2 * FEATURES] = 0
        looks = None if self.looks is None else to_bytes(self.looks)
        return replace(self._field, layers=layers, features=to_bytes(self.features), looks=looks, history={})
