"""A fitted volume or picture: its network, and the values that it decodes to."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from renderer.core.arrays import Array, constant
from renderer.core.errors import InputError
from renderer.core.grid import Vector, Volume
from renderer.core.limits import check_memory
from renderer.core.problems import reading
from renderer.core.timing import task
from renderer.io.stored.fitted import StoredVolume, read_stored_volume, rounded, write_stored_volume
from renderer.volumes.network import Network

EMPTY = 0.002
"""Of the largest value. What decodes to less is air: a haze of errors would cloud the picture and slow the tracking."""
CHUNK = 8192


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


def read_fitted(path: Path) -> Fitted:
    facts = vars(read_stored_volume(path))
    return Fitted(Network(facts.pop("shape"), facts.pop("arrays")), **facts)


def write_fitted(path: Path, fitted: Fitted) -> None:
    facts = {name: value for name, value in vars(fitted).items() if name != "network"}
    write_stored_volume(path, StoredVolume(fitted.network.shape, fitted.network.arrays, **facts))


def as_stored(network: Network) -> Network:
    """With the rounding that its file has."""
    return Network(network.shape, rounded(network.arrays))
