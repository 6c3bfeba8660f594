"""How a `neural` field lies in the heap. Its space is a grid of units, and only the cells at the surface are kept.

A dense grid has a word for each brick of 8 x 8 x 8 units. It is twice the brick's address, which is even, plus its
level; or minus the chessboard distance to the nearest brick with a surface. The side of a brick's cells is 2 to the
power of its level. A brick is up to 16 pairs of words, in Morton order: a mask of 32 cells, and the number of the
first of them. A cell is two words, one for each side along x, that lead to its corners. A corner is two words with
eight features of a byte each. Corners are sorted by level, x, y and z, so a cell's come in four pairs.
"""

import taichi as ti

from kernels.fields.layout import Field
from kernels.records import Float, Int, Record, tracer
from kernels.types import Ref, ivec3, ivec4
from kernels.world import Part, World

BRICK_BITS = 3
CORNER_BITS = 22
"""Of a cell's word, for its first corner. The rest is the step to the pair that is further along y."""
COLOR, ROUGHNESS, METALLIC, EMISSION = 1, 2, 4, 8
"""What is learned of a material, since it had a texture."""


class Neural(Record):
    """It follows the `Field` that has its safety factor."""

    extent = Int(3)
    """In bricks."""
    bricks = Int()
    cells = Int()
    features = Int()
    looks = Int()
    """More features for shading alone. Where it has none, these are the first again, with no weight."""
    marcher = Int()
    shader = Int()
    """The two networks. A layer is a row of weights for each input, and then a row of biases."""
    finishes = Int()
    finish_count = Int()


class Finish(Record):
    """One of the materials that the shader chooses among."""

    material = Int()
    """NOTHING for that of the part."""
    learned = Int()
    color = Float(3)
    """Multiplies what is learned."""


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
    near, far = neural.words[neural.cells + 2 * number], neural.words[neural.cells + 2 * number + 1]
    words = ivec4(near, near, far, far)
    return 2 * ((words & 2**CORNER_BITS - 1) + (words >> CORNER_BITS & 2 ** (32 - CORNER_BITS) - 1) * ivec4(0, 1, 0, 1))
