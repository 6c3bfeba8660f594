"""How the finished BVH lies in memory. Everything comes in fours, one SIMD lane to a child or a triangle.

A node is NODE_ROWS rows of four words. Six hold its children's AABBs: low x, high x, low y, high y, low z, high z. Then
come the links to the children, and for prefetching the first rows of its first child node and first child block, which
their siblings follow. Both buffers end in WIDTH spare entries, so that so many can always be prefetched.

A block is BLOCK_ROWS rows: x, y and z of the first, second and third corners, the part of a baked triangle, and the
corners' vertex numbers. So shading a hit finds them close by.

A link is a node's first row if it is not negative, and otherwise a leaf: a block of triangles or a part.
"""

from typing import Any

import taichi as ti

from kernels.records import tracer
from kernels.taichi_patches.expressions import subscript
from kernels.types import Ref, vec4

WIDTH = 4
NODE_ROWS = 8
LINK_ROW = 6
PREFETCH_ROW = 7
BLOCK_ROWS = 13
PART_ROW = 9
VERTEX_ROW = 10

# Each tree is built so that traversing it never needs more stack than it is allowed here.
MESH_STACK = 52
TOP_STACK = 26
STACK_SIZE = MESH_STACK + TOP_STACK + 2  # and one marker under each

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
def node_row(link: int) -> int:
    """The link itself, but so that LLVM knows that all rows of the node share one address."""
    return link & 0x1FFFFFF8


@ti.func
def float_row(rows: Ref, index: int) -> vec4:
    return ti.bit_cast(rows[index], ti.f32)


@tracer
def float_lanes(rows: Any, index: Any, lane: Any) -> Any:
    """One lane of a row, or with None all four."""
    row = subscript(rows, index)
    return ti.bit_cast(row if lane is None else subscript(row, lane), ti.f32)
