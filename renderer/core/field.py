"""What a directional distance field is in memory, whether it came from a file or from a torch module."""

from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from renderer.core.model import Material

CORNERS = np.array(list(product((0, 1), repeat=3)))
"""Of a cell, in the order in which they are stored."""
FEATURES = 2
SIGNED_UNIT = 1 / 4096
"""In cells."""
NEURAL_SIDE, MOST_CORNERS, MOST_FINISHES = 1000, 2**22, 21
FINISH_KINDS = ("diffuse", "metal", "glass", "principled", "plastic", "unlit")


@dataclass(eq=False, kw_only=True)
class Field:
    matrix: np.ndarray
    """(4, 4) float64, an even scale and a shift: from the field's own space to the coordinates of its mesh."""
    outline: np.ndarray
    """(K, 3) float64 in the field's space: points with the bounds of the mesh, and about its convex hull."""
    material: Material | None = None
    """The mesh's own, without textures."""
    finishes: list[tuple[Material, int]] = field(default_factory=list)
    """Materials without textures, each with the flags of `kernels/fields/finishes.py` for what is learned."""
    layers: list[np.ndarray] = field(default_factory=list)
    """The network: float32 matrices, each (outputs, inputs + 1) with the biases last."""
    history: dict[str, Any] = field(default_factory=dict)
    """How it was trained, and on what."""


@dataclass(eq=False, kw_only=True)
class CellField(Field):
    """The `fast` preset. Its space is a grid of unit cells, of which only those at the surface are kept."""

    size: np.ndarray
    """(3,) cells along each axis. The outermost are empty."""
    cells: np.ndarray
    """(C, 3) int32."""
    loose: np.ndarray
    """(C,) bool: cells with more than one sheet of surface, which have eight corners of their own."""
    margins: np.ndarray
    """(C,) uint8, as in `kernels/fields/layout.py`."""
    signed: np.ndarray
    """(V,) int16 for each corner: the signed distance, in SIGNED_UNIT."""
    features: np.ndarray
    """(V, FEATURES) int8."""
    detail: int = 1
    """Normals and colours lie on a lattice that cuts each side of a cell into this many parts."""
    known: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    """For each point of that lattice, whether it is near enough to the surface to be among the L that are kept."""
    normals: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))
    """(L,) int32, from `pack_triples`."""
    colors: np.ndarray | None = None
    """(L, 3) uint8: the square root of linear RGB."""
    looks: np.ndarray | None = None
    """(L,) uint32, if it has `finishes`, as in `kernels/fields/finishes.py`."""


@dataclass(eq=False, kw_only=True)
class NeuralField(Field):
    """The `neural` preset. Its space is as for `fast`. It has three `layers` that march, and then three that shade."""

    size: np.ndarray
    cells: np.ndarray
    """(C, 3) int32, sorted: their low corners."""
    levels: np.ndarray
    """(C,) uint8. A cell's side is 2 to this power, which is the same throughout a brick of 8 x 8 x 8 units."""
    slabs: np.ndarray
    """(C, 5) int8: a normal and two sides, as in `kernels/fields/neural/storage.py`."""
    features: np.ndarray
    """(V, 8) uint8 for each corner, from -1 to 1."""
    looks: np.ndarray | None = None
    """As many more, for shading alone."""


@dataclass(eq=False, kw_only=True)
class TorchField(Field):
    """The `paper` preset, which has `layers`, or a user's `module`. Both are marched in torch."""

    box: np.ndarray
    """(2, 3): where the field may be asked."""
    delta: float
    """A distance of this much or more only says that the surface is at least this far."""
    clearance: float
    """How far off the surface a ray must start, not to hit it again."""
    signed: bool = False
    """Whether the distance inside the solid is minus that to the surface behind."""
    module: Any = None


def lattice_numbers(cells: np.ndarray, loose: np.ndarray, size: np.ndarray, parts: int = 1) -> tuple[np.ndarray, int]:
    """The numbers of each cell's (parts + 1)^3 lattice points, and their count: the shared in order, then the loose."""
    sides = parts * size.astype(np.int64) + 1
    strides = np.array([sides[1] * sides[2], sides[2], 1])
    steps = np.array(list(product(range(parts + 1), repeat=3))) @ strides
    shared, inverse = np.unique((parts * cells[~loose] @ strides)[:, None] + steps, return_inverse=True)
    numbers, count = np.empty((len(cells), len(steps)), np.int64), len(shared) + len(steps) * int(loose.sum())
    numbers[~loose] = inverse.reshape(-1, len(steps))
    numbers[loose] = np.arange(len(shared), count).reshape(-1, len(steps))
    return numbers, count


def corner_numbers(field: NeuralField) -> tuple[np.ndarray, int]:
    """The same for its corners, which cells of one level share."""
    numbers, count = np.empty((len(field.cells), 8), np.int64), 0
    for level in np.unique(field.levels).tolist():
        cells = field.cells[own := field.levels == level] >> level
        found, more = lattice_numbers(cells, np.zeros(len(cells), bool), field.size)
        numbers[own], count = found + count, count + more
    return numbers, count


def neural_widths(finishes: int) -> tuple[list[int], list[int]]:
    """Of the marcher and of the shader, from their inputs to their outputs."""
    return [31, 32, 32, 3], [19, 32, 32, 11 + finishes]


def plain_values(material: Material) -> dict[str, Any]:
    """Of one without textures: those that are not the defaults."""
    usual = vars(Material())
    return {name: value for name, value in vars(material).items() if value != usual[name]}


def pack_triples(values: np.ndarray) -> np.ndarray:
    """(N, 3) numbers from -1 to 1 as (N,) words of three signed 10-bit numbers."""
    codes = np.rint(values.clip(-1, 1) * 511).astype(np.int32) & 1023
    return codes[:, 0] | codes[:, 1] << 10 | codes[:, 2] << 20
