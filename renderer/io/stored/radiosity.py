"""Reads and writes `.radiosity` files: safetensors, laid out as docs/radiosity.md describes."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from renderer.io.stored.container import Arrays, Container, checked, insist

SUFFIX, VERSION = ".radiosity", 1
MOST_CELLS, WALLS = 2**15, 8
_CONTAINER = Container("fieldtrace-radiosity", VERSION, "radiosity solution")
_SHADING = {"centers": (9,), "points": (3,), "normals": (3,), "radii": (), "direct": (3,), "indirect": (3,)}
_SHADING |= {"walls": (WALLS, 4), "masses": ()}


@dataclass
class StoredSolution:
    """Positions are relative to `origin`."""

    fingerprint: str
    """Of all that the light depends on, and of the solver's settings. Empty if the solve was cut short."""
    settings: tuple[int, int]
    """The cells and rays that were asked for; zero if the solve was cut short."""
    shapes: list[str]
    """Says which scene it is, wherever its objects and lights stand."""
    origin: np.ndarray
    size: float
    unit: float
    shading: Arrays
    kernel: Arrays
    """Each has its `simplices`, and arrays with a row for every cell."""


def write_solution(path: Path, stored: StoredSolution) -> None:
    facts = {name: getattr(stored, name) for name in ("fingerprint", "settings", "shapes", "size", "unit")}
    arrays = {
        f"{network}.{name}": array.astype(np.int32 if name == "simplices" else np.float32)
        for network in ("shading", "kernel")
        for name, array in getattr(stored, network).items()
    }
    _CONTAINER.write(path, facts | {"origin": stored.origin.tolist()}, arrays)


def read_solution(path: Path) -> StoredSolution:
    return _CONTAINER.read(path, _stored)


def _stored(facts: dict[str, Any], arrays: Arrays) -> StoredSolution:
    def network(name: str, corners: int, shapes: dict[str, tuple[int, ...]]) -> Arrays:
        take, simplices = functools.partial(checked, arrays), arrays[f"{name}.simplices"]
        count = len(arrays[f"{name}.centers"])
        is_valid = simplices.dtype == np.int32 and simplices.shape[1:] == (corners,) and count <= MOST_CELLS
        insist(is_valid and ((simplices >= 0) & (simplices < count)).all(), f"{name}.simplices")
        return {
            key: take(f"{name}.{key}", np.float32, -1, *shape).reshape(count, *shape).copy()
            for key, shape in shapes.items()
        } | {"simplices": simplices}

    shading, kernel = network("shading", 3, _SHADING), network("kernel", 5, {"centers": (12,), "carried": (3,)})
    origin, size, unit = np.array(facts["origin"], float).reshape(3), float(facts["size"]), float(facts["unit"])
    cells, rays = map(int, facts["settings"])
    insist(np.isfinite([*origin, size, unit]).all() and min(size, unit, shading["radii"].min()) > 0, "sizes")
    return StoredSolution(
        str(facts["fingerprint"]), (cells, rays), list(map(str, facts["shapes"])), origin, size, unit, shading, kernel
    )
