"""Reads and writes `.volume` files: safetensors, laid out as docs/volumes.md describes."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.grid import MAX_VALUES, Vector
from renderer.core.print_views import AXES, NO_SURFACE, order_of
from renderer.io.stored.container import Arrays, Container, checked, insist

SUFFIX, VERSION = ".volume", 1
LEVELS = 9
"""Of blur. The network has an input for each."""
_CONTAINER = Container("fieldtrace-volume", VERSION, "fitted volume")


@dataclass(eq=False)
class StoredVolume:
    """The shape and the float32 arrays of a network. `renderer.volumes.decoding.Fitted` says what the rest mean."""

    shape: tuple[int, ...]
    arrays: Arrays
    ranges: np.ndarray
    matrix: np.ndarray
    anisotropy: float
    is_scan: bool
    front: Vector | None
    heights: Arrays
    history: dict[str, Any]


def write_stored_volume(path: Path, stored: StoredVolume) -> None:
    facts = {name: getattr(stored, name) for name in ("anisotropy", "is_scan", "front", "history")}
    facts |= {"shape": list(map(int, stored.shape)), "matrix": stored.matrix.tolist()}
    arrays: Arrays = {name: array.astype(_type_of(name)) for name, array in stored.arrays.items()}
    arrays |= {f"heights.{view}": heights.astype(np.int32) for view, heights in stored.heights.items()}
    _CONTAINER.write(path, facts, arrays | {"ranges": stored.ranges})


def read_stored_volume(path: Path) -> StoredVolume:
    return _CONTAINER.read(path, _checked_volume)


def rounded(arrays: Arrays) -> Arrays:
    """Those of a network, as they come back from its file."""
    return {name: array.astype(_type_of(name)).astype(np.float32) for name, array in arrays.items()}


def grid_sides(shape: tuple[int, ...], k: int) -> np.ndarray:
    """The finest grid has a row for each voxel, and the others for each corner of their cells."""
    return (-(-np.array(shape) // 2**k) + (k > 0)).astype(np.int32)


def _type_of(name: str) -> type:
    return np.float16 if name.startswith("grid.") else np.float32


def _checked_volume(facts: dict[str, Any], arrays: Arrays) -> StoredVolume:
    shape, ranges = tuple(map(int, facts["shape"])), checked(arrays, "ranges", np.float32, 2, -1).copy()
    channels = ranges.shape[1]
    insist(len(shape) in (2, 3) and min(shape) > 0 and math.prod(shape) * channels <= MAX_VALUES, "shape")
    insist(channels in (1, 3) or (len(shape), channels) == (3, 6), "channels")
    own, inputs = {}, len(shape) + LEVELS
    if "frequencies" in arrays:
        own["frequencies"] = checked(arrays, "frequencies", np.float32, len(shape), -1)
        inputs += 2 * own["frequencies"].shape[1]
    while "frequencies" not in arrays and (name := f"grid.{len(own)}") in arrays:
        rows, width = checked(arrays, name, np.float16, -1, -1).shape
        insist(
            len(own) < 30 and (rows & (rows - 1) == 0 or rows >= math.prod(map(int, grid_sides(shape, len(own))))), name
        )
        own[name], inputs = arrays[name], inputs + width
    width = inputs
    for layer in range(sum(name.startswith("weights.") for name in arrays)):
        weights = own[f"weights.{layer}"] = checked(arrays, f"weights.{layer}", np.float32, -1, -1)
        insist(len(weights) in (width, width + inputs), "layers")
        own[f"biases.{layer}"] = checked(arrays, f"biases.{layer}", np.float32, width := weights.shape[1])
    insist(width == channels, "layers")
    matrix, anisotropy = np.array(facts["matrix"], float).reshape(4, 4), float(facts["anisotropy"])
    insist(np.isfinite(matrix).all() and np.linalg.det(matrix) and abs(anisotropy) < 1, "placement")
    heights = {}
    for view in AXES if channels == 6 else ():
        columns, layers, rows = (shape[axis] for axis in order_of(view))
        found = heights[view] = checked(arrays, f"heights.{view}", np.int32, columns, rows)
        insist(NO_SURFACE <= found.min() <= found.max() < layers, "heights")
    front = facts["front"] and tuple(np.array(facts["front"], float).reshape(3).tolist())
    own = {name: array.astype(np.float32) for name, array in own.items()}
    is_scan, history = bool(facts["is_scan"]), dict(facts["history"])
    return StoredVolume(shape, own, ranges, matrix, anisotropy, is_scan, front, heights, history)
