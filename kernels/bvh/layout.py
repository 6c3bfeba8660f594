"""How the finished BVH lies in memory, in rows of four words. A SIMD lane serves one child or one triangle.

A node has seven fields, each with a word for every child: low x, high x, low y, high y, low z and high z of their
AABBs, and the links to them. It has sixteen children on x86, where a field is a cache line, and four elsewhere.

A block is BLOCK_ROWS rows: x, y and z of the first, second and third corners, the part of a baked triangle, and the
corners' vertex numbers. So shading a hit finds them close by.

A link is a node's first row if it is not negative, and otherwise a leaf: a block of triangles or a part.
"""

from typing import Any, NamedTuple

import taichi as ti

from kernels.processor import has_simd, stack_of
from kernels.records import View, tracer
from kernels.taichi_patches.expressions import subscript
from kernels.types import Ref, vec4

LINKS = 6
"""That field of a node."""
BLOCK_WIDTH = 4
BLOCK_ROWS = 13
PART_ROW = 9
VERTEX_ROW = 10

MESH_LEVELS, TOP_LEVELS = 52, 26
"""The most that a binary tree has."""


class NodeFormat(NamedTuple):
    width: int
    rows: int
    # Each tree is built so that traversing it never needs more stack than it is allowed here.
    mesh_stack: int
    top_stack: int

    @property
    def stack_size(self) -> int:
        """With one marker under each tree."""
        return self.mesh_stack + self.top_stack + 2


NARROW = NodeFormat(4, 8, MESH_LEVELS, TOP_LEVELS)
WIDE = NodeFormat(16, 28, 110, 110)


@tracer
def node_format() -> NodeFormat:
    """That of the device which has been started."""
    return WIDE if has_simd() else NARROW


class Stack(View):
    """The links that a ray has yet to visit, and their keys. For wide nodes, an entry is a key above a link."""

    def __init__(self) -> None:
        if has_simd():
            self.entries = stack_of(WIDE.stack_size, ti.i64)
        else:
            self.links, self.keys = (stack_of(NARROW.stack_size + 1) for _ in range(2))


FINISHED = -(2**31)
"""The link at the bottom of the stack."""
LEAVE_INSTANCE = FINISHED + 2
"""The link under an instance's entries: the ray returns to world space."""


@ti.pyfunc
def block_link(first_row: int) -> int:
    return ~(first_row << 1)


@ti.pyfunc
def part_link(address: int) -> int:
    return ~((address << 1) | 1)


@ti.func
def is_block(link: int) -> bool:
    """Whether a leaf is a block. Parts and both markers are even."""
    return (link & 1) == 1


@ti.func
def leaf_target(link: int) -> int:
    """The first row of a leaf's block, or the address of its part."""
    return ~link >> 1


@ti.func
def float_row(rows: Ref, index: int) -> vec4:
    return ti.bit_cast(rows[index], ti.f32)


@tracer
def float_lanes(rows: Any, index: Any, lane: Any) -> Any:
    """One lane of a row, or with None all four."""
    row = subscript(rows, index)
    return ti.bit_cast(row if lane is None else subscript(row, lane), ti.f32)
