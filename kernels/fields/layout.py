"""How a `fast` field lies in memory. Its space is a grid of unit cells, with a border of empty ones.

The heap has a word for every cell of the grid, in bricks of 2 x 2 along x and y. An empty cell's word holds
eight codes, one for each octant of directions, that say how large a cube ahead is empty too. A surface cell's word
holds its margin and its number.

A surface cell has CELL_ROWS rows in the `cells` buffer: the eight coefficients of its trilinear signed distance.
Those of its two features are further on, a word of two bfloat16 to each, since most rays do not need them.
"""

import taichi as ti

from kernels.records import Float, Int, Record
from kernels.types import u32

CELL_ROWS = 2
SLAB_GROUPS, SLAB_ROWS = 3, 5
"""The hull, a k-DOP, has five rows for each four slabs: x, y and z of their normals, then their low and high sides."""

SKIPS = (1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
"""The cube's side for each code: a float with three bits of exponent and one of mantissa."""
SURFACE = 0xF0000000
"""No empty cell's word reaches this, since 15 is no code."""
NUMBER_BITS = 20
MARGIN_UNIT = 1 / 256
"""In cells. The MLP is run for rays that come within a cell's margin of the zero level set."""
WIDE = 254
"""The margin of a cell that the signed distance describes poorly: the MLP is run for every ray."""
OPEN = 255
"""The margin of a cell where the zero level set goes on past the surface, as at the rim of a shell, so that the MLP
alone decides."""


class Field(Record):
    """One use of a field. Those that torch evaluates have only a clearance."""

    row_words = Int()
    plane_words = Int()
    grid = Int()
    features = Int()
    """Rows from a cell's signed distance to its features."""
    input_groups = Int()
    network = Int()
    """Its first row in `cells`."""
    first_number = Int()
    detail = Int()
    normals = Int()
    """(detail + 1)^3 words to a surface cell, each with three signed 10-bit numbers."""
    colors = Int()
    """Likewise, with the square roots of linear RGB; or NOTHING."""
    looks = Int()
    finishes = Int()
    """Likewise, words of looks, and the finishes that they name; or NOTHING."""
    slab_groups = Int()
    hull = Int()
    """The first row of its slabs, which lie in the world, about the part's translation."""
    farthest = Float()
    """From farther away, rounding could lead a ray out of the grid, so the field is not seen."""
    safety = Float()
    overlap = Float()
    """How far a span reaches out of each end of a wide or open cell."""
    adaptive = Int()
    clearance = Float()


@ti.func
def is_surface(word: int) -> bool:
    return ti.cast(word, u32) >= u32(SURFACE)


@ti.func
def skip_of(word: int, shift: int) -> float:
    """`shift` is four times the octant, which has a bit for each axis that the ray runs backwards along."""
    # SKIPS[code], by placing the code in the exponent and the top mantissa bit of 1.0.
    return ti.bit_cast((((word >> shift) & 15) << 22) + 0x3F800000, ti.f32)


@ti.func
def number_of(word: int) -> int:
    return word & (2**NUMBER_BITS - 1)


@ti.func
def margin_of(word: int) -> int:
    return (word >> NUMBER_BITS) & 255
