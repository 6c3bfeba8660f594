"""How a `neural` field lies in the heap. Its space is a grid of units, and only the cells at the surface are kept.

A dense grid has a word for each brick of 8 x 8 x 8 units. An empty one's holds skips, as in `kernels/fields/layout.py`.
Another's holds twice the even distance to its words from `masks`, plus its level. The side of its cells is 2 to the
power of its level. A brick is up to 16 pairs of words, in Morton order: a mask of 32 cells, and the number of the
first of them. A cell is a slab, and a word for each side along x that leads to its corners. A corner is two words of
eight features of a byte each. Corners are sorted by level, x, y and z, so a cell's come in four pairs.
"""

import taichi as ti

from kernels.fields.layout import Field
from kernels.records import Int, Record, tracer
from kernels.types import Ref, ivec3, ivec4, vec3
from kernels.world import Part, World

BRICK_BITS = 3
CORNER_BITS = 22
"""Of a cell's word, for its first corner. The rest is the step to the pair that is further along y."""
CELL_WORDS = 3
SLAB_STEPS, SLAB_UNIT = 15, 0.25
"""A slab's normal is three signed 5-bit numbers, and about so long. Its sides are two signed bytes above them: heights
over the cell's centre along that normal, in this unit."""


class Neural(Record):
    """It follows the `Field` that has its safety factor."""

    extent = Int(3)
    """In bricks."""
    bricks = Int()
    masks = Int()
    cells = Int()
    features = Int()
    looks = Int()
    """More features for shading alone. Where it has none, these are the first again, with no weight."""
    marcher = Int()
    shader = Int()
    """The two networks. A layer is a row of weights for each input, and then a row of biases."""
    finishes = Int()
    finish_count = Int()


@tracer
def neural_of(world: World, part: Part) -> Neural:
    return Neural(world.heap, part.root + Field.size)


@ti.func
def morton_of(cell: ivec3) -> int:
    """Within its brick."""
    return ((cell & 1) | (cell & 2) << 2 | (cell & 4) << 4).dot(ivec3(4, 2, 1))


@ti.func
def pairs_of(neural: Neural, number: int) -> Ref:
    """How many words into a table each of a cell's pairs of corners lies."""
    near, far = [neural.words[neural.cells + CELL_WORDS * number + k] for k in ti.static((1, 2))]
    words = ivec4(near, near, far, far)
    return 2 * ((words & 2**CORNER_BITS - 1) + (words >> CORNER_BITS & 2 ** (32 - CORNER_BITS) - 1) * ivec4(0, 1, 0, 1))


@ti.func
def meets_slab(neural: Neural, number: int, start: vec3, direction: vec3, length: float) -> bool:
    word = neural.words[neural.cells + CELL_WORDS * number]
    normal = ti.cast(word << ivec3(27, 22, 17) >> 27, float) * (1 / SLAB_UNIT)
    first = normal.dot(start - 0.5)
    last = first + length * normal.dot(direction)
    return (ti.max(first, last) >= word << 8 >> 24) & (ti.min(first, last) <= word >> 24)
