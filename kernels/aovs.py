"""The table of AOVs (arbitrary output variables): what a film keeps of the camera rays' first hits, besides colour.

Kernels, films, frames, files and the viewer all follow from it. It imports no Taichi, so the host may read it at once.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple


class Meaning(IntEnum):
    """How an AOV's samples are averaged, and how the viewer shows it."""

    DISTANCE = 1
    """The mean over the rays that hit, and inf without any. Shown as its inverse, in grey."""
    DIRECTION = 2
    """The normalised mean. Shown with -1 black and 1 white."""
    COLOR = 3
    """The mean. Shown through the sRGB curve."""
    AMOUNT = 4
    """The mean. Shown as a heat map."""


class FirstHit(NamedTuple):
    """The kernel's variables at a path's first vertex."""

    path: Any
    ray: Any
    hit: Any
    point: Any
    bsdf: Any


@dataclass(frozen=True)
class Aov:
    channels: int
    """1 or 3."""
    meaning: Meaning
    value: Callable[[FirstHit], Any]
    """Runs while the kernel is traced. A ray that hits nothing adds zero."""


AOVS = {
    "depth": Aov(1, Meaning.DISTANCE, lambda first: first.hit.distance),
    "normal": Aov(3, Meaning.DIRECTION, lambda first: first.point.shading_normal),
    "albedo": Aov(3, Meaning.COLOR, lambda first: first.bsdf.color),
    "steps": Aov(1, Meaning.AMOUNT, lambda first: first.path.features.steps),  # `trace_for` counts them, hit or not
}
"""New ones go at the end: checkpoints store the film's rows."""

VECTORS = [name for name, aov in AOVS.items() if aov.channels == 3]
SCALARS = [name for name, aov in AOVS.items() if aov.channels == 1]
ROWS = max(len(VECTORS), len(SCALARS))
"""A pixel's features are rows of four floats. Row k holds the k-th vector and then the k-th scalar."""
FEWEST_ROWS = 2
"""Of a film that has any, as in the checkpoints of version 1."""


def row_of(name: str) -> int:
    return (VECTORS if name in VECTORS else SCALARS).index(name)


def rows_for(names: Iterable[str]) -> int:
    """Those that a film needs for these AOVs."""
    return max((max(row_of(name) + 1, FEWEST_ROWS) for name in names), default=0)
