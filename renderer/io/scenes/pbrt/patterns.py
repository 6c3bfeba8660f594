"""Textures as functions that the host can evaluate. pbrt's form a graph, while a key of ours takes one image."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from renderer.io.scenes.draft import Keys


class Points(NamedTuple):
    """Where a texture is evaluated. Only what its mappings need is given."""

    uvs: np.ndarray | None = None
    positions: np.ndarray | None = None
    normals: np.ndarray | None = None
    mapped: np.ndarray | None = None
    """The coordinates that its only mapping would give."""
    grid: tuple[int, int] | None = None
    """The height and width, if those are the centres of the texels of the unit square."""


@dataclass(frozen=True)
class Mapping:
    kind: str
    """uv, planar, spherical, cylindrical, solid or normal."""
    rows: tuple[tuple[float, ...], ...]
    """The affine map that it begins with."""

    def __call__(self, points: Points) -> np.ndarray:
        if points.mapped is not None:
            return points.mapped
        given = {"uv": points.uvs, "normal": points.normals}.get(self.kind, points.positions)
        local = given @ (rows := np.array(self.rows))[:, :-1].T + rows[:, -1]
        if self.kind not in ("spherical", "cylindrical"):
            return local
        x, y, z = local.T
        turn = np.arctan2(y, x) / (2 * np.pi)
        if self.kind == "cylindrical":
            return np.column_stack([turn + 0.5, z])
        return np.column_stack([np.arctan2(np.hypot(x, y), z) / np.pi, turn % 1])


@dataclass(frozen=True, eq=False)
class Pattern:
    evaluate: Callable[[Points], np.ndarray]
    """(N, 1) or (N, 3)."""
    mappings: frozenset[Mapping]
    size: Callable[[], tuple[int, ...]]
    """The texels that it needs, down and across a unit of its mapping. To ask may read an image."""
    period: int = 1
    """It repeats after so many units. At 0 it is clamped to the unit square, and at -1 it is constant outside that."""
    leaf: Keys | None = None
    """A texture of ours, if this is that times `gain` plus `bias`."""
    gain: np.ndarray | float = 1.0
    bias: np.ndarray | float = 0.0
    cost: int = 1
    """The number of nodes that one evaluation visits."""


Value = np.ndarray | Pattern
"""A constant has the shape (1,) or (3,)."""


def combine(function: Callable[..., np.ndarray], *values: Value, is_affine: bool = False) -> Value:
    """The function, applied at every point. `is_affine` says that it is so in each argument alone, by channel."""
    if not (patterns := [value for value in values if isinstance(value, Pattern)]):
        return function(*values)

    def evaluate(points: Points) -> np.ndarray:
        return function(*(value.evaluate(points) if isinstance(value, Pattern) else value for value in values))

    first, cost = patterns[0], 1 + sum(pattern.cost for pattern in patterns)
    # Any function of a checkerboard is a checkerboard.
    if len(patterns) == 1 and first.leaf and (is_affine or "checker" in first.leaf):
        low, high = (
            function(*(np.atleast_1d(first.bias + end * first.gain) if value is first else value for value in values))
            for end in (0, 1)
        )
        return replace(first, evaluate=evaluate, gain=high - low, bias=low, cost=cost) if (high != low).any() else low
    return Pattern(
        evaluate,
        frozenset().union(*(pattern.mappings for pattern in patterns)),
        lambda: tuple(np.max([pattern.size() for pattern in patterns], axis=0).tolist()),
        max(pattern.period for pattern in patterns),
        cost=cost,
    )


def scaled(value: Value, factor: Value | float) -> Value:
    return combine(np.multiply, value, factor if isinstance(factor, Pattern) else np.atleast_1d(factor), is_affine=True)


def mixed(first: Value, second: Value, share: Value) -> Value:
    return combine(lambda a, b, t: a + t * (b - a), first, second, share, is_affine=True)


def clamped(value: Value) -> Value:
    """From 0 to 1. An image that stays within these is left as it is."""
    if isinstance(value, Pattern) and value.leaf:
        ends = np.append(value.bias, np.add(value.bias, value.gain))
        if 0 <= ends.min() <= ends.max() <= 1:
            return value
    return combine(lambda x: x.clip(0, 1), value)


def mean_of(value: Value) -> np.ndarray:
    if not isinstance(value, Pattern):
        return value
    places = np.random.default_rng(0).uniform(-1, 1, (4096, 3))
    normals = places / np.linalg.norm(places, axis=1, keepdims=True)
    return value.evaluate(Points((places[:, :2] + 1) / 2, 10 * places, normals)).mean(axis=0)


def bilinear(pixels: np.ndarray, x: np.ndarray, y: np.ndarray, repeats: bool) -> np.ndarray:
    """(N, C) from (H, W, C), where x and y run from 0 to 1, and y from the top."""
    height, width = pixels.shape[:2]
    flat, taps = pixels.reshape(height * width, -1), []
    for place, count in ((y, height), (x, width)):
        place = np.nan_to_num(place % 1 if repeats else place.clip(0, 1)) * count - 0.5
        low = np.floor(place).astype(np.int64)
        ends = [end % count if repeats else end.clip(0, count - 1) for end in (low, low + 1)]
        taps.append((ends, (place - low).astype(np.float32)[:, None]))
    (rows, down), (columns, across) = taps
    corners = [[flat.take(row * width + column, axis=0) for column in columns] for row in rows]
    top, bottom = (left + across * (right - left) for left, right in corners)
    return top + down * (bottom - top)
