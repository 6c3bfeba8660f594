"""k-restricted grouping functions (Behera et al. 2025) as pooling layers for torch.

A function here takes a tensor whose last axis holds the arguments, from 0 to 1, and gives one without that axis.
A grouping function is 0 only if all its arguments are, and 1 exactly if k or more are. Overlaps are their duals.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

__all__ = [
    "OPERATORS",
    "GroupingPool2d",
    "composed",
    "convex_combination",
    "dual",
    "grouping",
    "on_interval",
    "overlap",
]

Function = Callable[[Tensor], Tensor]

# The overlap of two arguments, after the power p.
_PAIRS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "min": torch.minimum,
    "prod": torch.mul,
    "sin-min": torch.minimum,
    "sin-prod": torch.mul,
    "inv-prod": lambda a, b: a * b / (1 + (1 - a) * (1 - b)),
    "D": torch.mul,
    "min-max": lambda a, b: torch.minimum(a, b) * torch.maximum(a, b),
    "min-prod": lambda a, b: torch.minimum(a, b) * a * b,
}
OPERATORS = tuple(_PAIRS)


def _power(values: Tensor, p: float) -> Tensor:
    if p >= 1:
        return values if p == 1 else values**p
    is_zero = values == 0  # where the slope is infinite
    return torch.where(is_zero, 0, torch.where(is_zero, 1, values) ** p)


def grouping(name: str = "min", p: float = 1.0) -> Function:
    """One of `OPERATORS`. For n arguments, k is n - 1."""
    if name not in _PAIRS:
        raise ValueError(f"unknown operator {name!r}; choose from {', '.join(OPERATORS)}")
    if not 0 < p < math.inf or (p != 1 and name in ("inv-prod", "D")):
        raise ValueError(f"p should be {'1 for this operator' if 0 < p < math.inf else 'a positive number'}, not {p}")
    return _Grouping(name, p)


class _Grouping:
    """A class, so that a model which has one can be pickled and copied."""

    def __init__(self, name: str, p: float) -> None:
        self.name, self.p = name, p

    def __repr__(self) -> str:
        return f"grouping({self.name!r}, p={self.p:g})"

    def __call__(self, values: Tensor) -> Tensor:
        if values.shape[-1] == 1:
            return values[..., 0]
        pairs = list(combinations(_power(1 - values, self.p).unbind(-1), 2))
        found = 1 - sum((_PAIRS[self.name](a, b) for a, b in pairs[1:]), _PAIRS[self.name](*pairs[0])) / len(pairs)
        return torch.sin(math.pi / 2 * found) if self.name.startswith("sin") else found


def dual(function: Function) -> Function:
    """Turns a grouping function into an overlap function with the same k, and back."""
    return partial(_dual, function)


def _dual(function: Function, values: Tensor) -> Tensor:
    return 1 - function(1 - values)


def overlap(name: str = "min", p: float = 1.0) -> Function:
    return dual(grouping(name, p))


def convex_combination(functions: Sequence[Function], weights: Sequence[float]) -> Function:
    """Its k is the largest of those with a weight above zero."""
    if len(functions) != len(weights) or min(weights, default=-1) < 0 or not math.isclose(sum(weights), 1):
        raise ValueError("there should be a weight for each function, none negative, and their sum 1")
    return composed(partial(_weighted, tuple(weights)), *functions)


def _weighted(weights: tuple[float, ...], values: Tensor) -> Tensor:
    return values @ values.new_tensor(weights)


def composed(outer: Function, *inner: Function) -> Function:
    """`outer` of the results of the others. A rising bijection of [0, 1] keeps k; a mean keeps the largest."""
    return partial(_composed, outer, inner)


def _composed(outer: Function, inner: Sequence[Function], values: Tensor) -> Tensor:
    return outer(torch.stack([function(values) for function in inner], -1))


def on_interval(function: Function, low: float | Tensor, high: float | Tensor, power: float = 1.0) -> Function:
    """For arguments from `low` to `high`, by way of ((x - low) / (high - low))^power. Others are clamped."""
    if not power > 0 or (not isinstance(high - low, Tensor) and not low < high):
        raise ValueError("the interval should have its low end first, and the power should be positive")
    return partial(_on_interval, function, low, high, power)


def _on_interval(function: Function, low: float | Tensor, high: float | Tensor, power: float, values: Tensor) -> Tensor:
    start, length = (torch.as_tensor(end, dtype=values.dtype, device=values.device) for end in (low, high - low))
    shares = (torch.where(values.isneginf(), start[..., None], values) - start[..., None]) / torch.where(
        length > 0, length, 1
    )[..., None]
    return start + length * _power(function(_power(shares.clamp(0, 1), power)), 1 / power)


class GroupingPool2d(torch.nn.Module):
    """Takes the place of `torch.nn.MaxPool2d`, with its arguments and its shapes.

    Activations are taken from `interval` to [0, 1] and back. By default that is the range of each sample's own channel.
    """

    def __init__(
        self,
        kernel_size: int | tuple[int, int] = 2,
        stride: int | tuple[int, int] | None = None,
        padding: int | tuple[int, int] = 0,
        dilation: int | tuple[int, int] = 1,
        return_indices: bool = False,
        ceil_mode: bool = False,
        *,
        operator: str | Function = "min",
        p: float = 1.0,
        interval: tuple[float, float] | None = None,
    ) -> None:
        super().__init__()
        if return_indices:
            raise ValueError("every value of a window counts, so there are no indices to return")
        if interval is not None and not interval[0] < interval[1]:
            raise ValueError("the interval should have its low end first")
        self.kernel_size, self.stride = kernel_size, stride or kernel_size
        self.padding, self.dilation, self.ceil_mode, self.interval = padding, dilation, ceil_mode, interval
        self.function = grouping(operator, p) if isinstance(operator, str) else operator

    def extra_repr(self) -> str:
        return f"kernel_size={self.kernel_size}, stride={self.stride}, padding={self.padding}, operator={self.function}"

    def forward(self, maps: Tensor) -> Tensor:
        given = self.kernel_size, self.stride, self.padding, self.dilation
        sizes, strides, pads, gaps = (np.broadcast_to(value, 2).tolist() for value in given)
        shape = functional.max_pool2d(maps.detach().to("meta"), sizes, strides, pads, gaps, self.ceil_mode).shape
        spans = [(shape[k] - 1) * strides[k] + 1 for k in (-2, -1)]
        ends = [max(spans[k] + (sizes[k] - 1) * gaps[k] - pads[k] - maps.shape[k], 0) for k in (-2, -1)]
        values = maps.to(torch.promote_types(maps.dtype, torch.float32))  # 16 bits cannot sum many pairs
        low, high = self.interval or _range_of(values)
        if any([*pads, *ends]):  # which counts as the low end
            values = functional.pad(values, (pads[1], ends[1], pads[0], ends[0]), value=-math.inf)
        rows, columns = (
            [slice(at * gaps[k], at * gaps[k] + spans[k], strides[k]) for at in range(sizes[k])] for k in range(2)
        )
        windows = torch.stack([values[..., row, column] for row in rows for column in columns]).movedim(0, -1)
        return on_interval(self.function, low, high)(windows).to(maps.dtype)


def _range_of(maps: Tensor) -> tuple[Tensor, Tensor]:
    """Of each channel. What is masked with minus infinity does not count."""
    low, high = maps.amin((-2, -1), keepdim=True), maps.amax((-2, -1), keepdim=True).nan_to_num(math.nan, neginf=0)
    if low.isneginf().any():
        low = torch.where(maps.isneginf(), high, maps).amin((-2, -1), keepdim=True)
    return low, high
