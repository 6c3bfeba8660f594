"""Reads, writes and decodes `.volume` files: safetensors, laid out as docs/volumes.md describes."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.arrays import Array, constant
from renderer.core.errors import InputError
from renderer.core.grid import MAX_VALUES, Vector, Volume
from renderer.core.limits import check_memory
from renderer.core.print_views import AXES, NO_SURFACE, order_of
from renderer.core.problems import reading
from renderer.core.timing import task
from renderer.io.stored.container import Arrays, Container, checked, insist
from renderer.volumes.network import SIGMAS, Network, grid_sides

SUFFIX, VERSION = ".volume", 1
EMPTY = 0.002
"""Of the largest value. What decodes to less is air: a haze of errors would cloud the picture and slow the tracking."""
CHUNK = 8192
_CONTAINER = Container("fieldtrace-volume", VERSION, "fitted volume")


@dataclass(eq=False)
class Fitted:
    network: Network
    ranges: np.ndarray
    """(2, channels): the values that the network's 0 and 1 stand for."""
    matrix: np.ndarray = field(default_factory=lambda: np.eye(4))
    anisotropy: float = 0.0
    is_scan: bool = False
    front: Vector | None = None
    heights: dict[str, np.ndarray] = field(default_factory=dict)
    """Of a print: where each view meets its surface."""
    history: dict[str, Any] = field(default_factory=dict)

    @property
    def is_picture(self) -> bool:
        return len(self.network.shape) == 2

    @property
    def is_print(self) -> bool:
        return self.ranges.shape[1] == 6

    @property
    def voxel(self) -> np.ndarray:
        return np.linalg.norm(self.matrix[:3, :3], axis=0) / self.network.shape

    def shares(self, positions: Array, levels: np.ndarray) -> Array:
        """Of the ranges. A volume's network gives their roots: white resin absorbs a thousandth of what yellow does."""
        outputs = self.network(positions, levels).clip(0, 1)
        return outputs if self.is_picture else outputs * outputs

    def values(self, positions: Array, levels: np.ndarray) -> Array:
        low, high = constant(positions, self.ranges)
        return low + (high - low) * self.shares(positions, levels)

    def decode(self, level: float) -> np.ndarray:
        """(..., channels) at the centres of the voxels. Between two levels it is a blend of them."""
        shape, (rest, whole) = self.network.shape, math.modf(level)
        check_memory(4 * math.prod(shape) * self.ranges.shape[1], "its voxels")
        found = np.zeros((math.prod(shape), self.ranges.shape[1]), np.float32)
        with task("voxels decoded") as progress:
            for first in range(0, len(found), CHUNK):
                shares = found[first : first + CHUNK]
                centers = np.column_stack(np.unravel_index(np.arange(first, first + len(shares)), shape))
                for number, weight in ((int(whole), 1 - rest), (int(whole) + 1, rest))[: 1 + (rest > 0)]:
                    shares += weight * self.shares(centers.astype(np.float32) + 0.5, np.full(len(shares), number))
                if not self.is_picture and level < 1:
                    shares[shares.max(axis=1) < EMPTY] = 0
                shares[:] = self.ranges[0] + (self.ranges[1] - self.ranges[0]) * shares
                if progress and len(found) > 2**21:
                    progress(first, len(found))
        return found.reshape(*shape, -1)


def decoded_volume(path: Path, level: float) -> Volume:
    fitted = read_fitted(path)
    if fitted.is_picture:
        raise InputError(f"{path}: holds a picture, not a volume; `render volume decode` shows it")
    with reading(path):
        values = fitted.decode(level)
    return Volume(values, fitted.matrix, (), fitted.anisotropy, fitted.is_scan, fitted.front, level > 0)


def write_fitted(path: Path, fitted: Fitted) -> None:
    facts = {name: getattr(fitted, name) for name in ("anisotropy", "is_scan", "front", "history")}
    facts |= {"shape": list(map(int, fitted.network.shape)), "matrix": fitted.matrix.tolist()}
    arrays = {name: array.astype(_type_of(name)) for name, array in fitted.network.arrays.items()}
    arrays |= {f"heights.{view}": heights.astype(np.int32) for view, heights in fitted.heights.items()}
    _CONTAINER.write(path, facts, arrays | {"ranges": fitted.ranges})


def read_fitted(path: Path) -> Fitted:
    return _CONTAINER.read(path, _fitted)


def as_stored(network: Network) -> Network:
    """With the rounding that its file has."""
    rounded = {name: array.astype(_type_of(name)).astype(np.float32) for name, array in network.arrays.items()}
    return Network(network.shape, rounded)


def _type_of(name: str) -> type:
    return np.float16 if name.startswith("grid.") else np.float32


def _fitted(facts: dict[str, Any], arrays: Arrays) -> Fitted:
    shape, ranges = tuple(map(int, facts["shape"])), checked(arrays, "ranges", np.float32, 2, -1).copy()
    channels = ranges.shape[1]
    insist(len(shape) in (2, 3) and min(shape) > 0 and math.prod(shape) * channels <= MAX_VALUES, "shape")
    insist(channels in (1, 3) or (len(shape), channels) == (3, 6), "channels")
    own, inputs = {}, len(shape) + len(SIGMAS)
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
    network = Network(shape, {name: array.astype(np.float32) for name, array in own.items()})
    return Fitted(network, ranges, matrix, anisotropy, bool(facts["is_scan"]), front, heights, dict(facts["history"]))
