"""A grid of voxels, as any reader gives it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from renderer.core.limits import check_memory
from renderer.core.problems import FormatError

MAX_VALUES = 2**30 - 2**26
"""Voxels times channels. They must fit in the heap, beside the rest of a scene."""
Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Ink:
    """A material of a print. Its coefficients are for red, green and blue, per millimetre."""

    name: str
    code: int
    """Its colour in a slice, as 0xRRGGBB."""
    scattering: Vector
    absorption: Vector


@dataclass(eq=False)
class Volume:
    values: np.ndarray
    """(X, Y, Z, C) at cell centres: float32 with 1 or 3 channels; or a print's, as 1 uint8 label or 6 coefficients."""
    matrix: np.ndarray
    """(4, 4), from the unit cube that the voxels fill to the file's coordinates."""
    inks: tuple[Ink, ...] = ()
    """What the labels stand for."""
    anisotropy: float = 0.0
    is_scan: bool = False
    """Whether the values are a scanner's numbers, rather than densities."""
    front: Vector | None = None
    """Where the patient faces, in a file that has +Z towards the head."""
    is_blurred: bool = False

    @property
    def is_print(self) -> bool:
        return bool(self.inks) or self.values.shape[3] == 6

    @property
    def voxel(self) -> np.ndarray:
        """The lengths of a voxel's sides."""
        return np.linalg.norm(self.matrix[:3, :3], axis=0) / self.values.shape[:3]

    def channel(self, number: int) -> np.ndarray:
        """(X, Y, Z) float32. Those of a print are scattering and then absorption, each in red, green and blue."""
        if not self.inks:
            return self.values[..., number]
        return coefficients_of(self.inks)[:, number][self.values[..., 0]]


def coefficients_of(inks: tuple[Ink, ...]) -> np.ndarray:
    return np.array([(*ink.scattering, *ink.absorption) for ink in inks], np.float32)


def box_matrix(low: ArrayLike, high: ArrayLike) -> np.ndarray:
    matrix = np.diag(np.append(np.subtract(high, low, dtype=float), 1.0))
    matrix[:3, 3] = low
    return matrix


def lattice_matrix(shape: tuple[int, ...], steps: np.ndarray, first_center: np.ndarray) -> np.ndarray:
    """The columns of `steps` lead from a voxel to its neighbours."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = steps * shape[:3], first_center - steps.sum(axis=1) / 2
    return matrix


def check_shape(shape: tuple[int, ...], bytes_each: int = 8) -> None:
    """Before anything is allocated for it."""
    if len(shape) < 3 or tuple(shape[3:]) not in ((), (1,), (3,)) or min(shape) < 1:
        found = " x ".join(map(str, shape)) or "a single number"
        raise FormatError(f"has the shape {found}, and a volume is X x Y x Z, or X x Y x Z x 3 for colours")
    if math.prod(map(int, shape)) > MAX_VALUES:
        raise FormatError(f"has {' x '.join(map(str, shape))} values, more than the limit of {MAX_VALUES:,}")
    check_memory(bytes_each * math.prod(map(int, shape)), f"{' x '.join(map(str, shape))} values")


def as_voxels(array: np.ndarray) -> np.ndarray:
    """(X, Y, Z, C) finite float32."""
    check_shape(array.shape)
    if array.dtype.kind not in "biuf":
        raise FormatError(f"holds values of type {array.dtype}, and a volume needs real numbers")
    values = np.ascontiguousarray(array, np.float32).reshape(*array.shape[:3], -1)
    if not np.isfinite([values.min(), values.max()]).all():
        raise FormatError(f"has NaN or infinite values, {first_of(~np.isfinite(values))}")
    return values


def first_of(is_wrong: np.ndarray) -> str:
    place = np.unravel_index(is_wrong.argmax(), is_wrong.shape)[:3]
    return f"{np.count_nonzero(is_wrong):,} in all, the first at voxel {list(map(int, place))}"
