"""The Gaussian radial basis functions on the shading network's cells, and the light that it holds at a point.

A cell's function falls off with distance and as normals turn apart, and it stops at the walls that stand around the
cell. The functions are divided by their sum, a partition of unity, so that they hold a constant exactly. An octree
lists the cells that reach into each of its leaves.
"""

from dataclasses import dataclass

import taichi as ti

from kernels.records import Float, Int, Record, View
from kernels.types import Ref, ivec3, vec3, vec4

REACH = 2.0
"""In widths. (1 - q / 4)^4 stands for exp(-q), and ends here."""
LEAST_COSINE = 0.15
FAINT, LEAST_SUM = 0.03, 1e-25
"""A function ends where its fourth root is below the first. Any that is left adds more than the second."""
WALLS = 8
FLATTENING = 16.0
"""The support is an eighth as thick as it is wide, so that it keeps off parallel surfaces. It still follows a curved
one: on a sphere, the offset along the sum of two normals is zero."""


class Basis(Record):
    low = Float(3)
    side = Float()
    nodes = Int()
    """Eight words to a node, the root first. One that is not positive is minus the address of a list."""
    cells = Int()
    """A list has its length, and then the numbers of its cells."""


class Cell(Record):
    center = Float(3)
    inverse_square = Float()
    """Of REACH times its width."""
    normal = Float(3)
    priority = Float()
    """Falls with the width. A large cell can reach into a building that its probes missed, and must yield there."""
    has_walls = Int()
    wall_x = Float(WALLS)
    wall_y = Float(WALLS)
    wall_z = Float(WALLS)
    wall_offsets = Float(WALLS)
    """A point is behind a wall where the wall's normal times the offset from the centre is below this."""
    direct = Float(3)
    indirect = Float(3)
    """The coefficients, as the radiance of a white surface."""


@ti.func
def visit_cells(words: Ref, position: vec3, normal: vec3, visit: Ref, state: Ref) -> None:
    """Call `visit(state, cell, number, weight)` for the cells that cover a point. The weights do not add up to 1."""
    basis = Basis(words, 0)
    fixed_point = ti.cast(ti.math.clamp((position - basis.low) / basis.side, 0.0, 0.999999) * 2.0**20, ti.i32)
    # Descend the octree: each level takes the next bit of the three coordinates.
    link, shift = basis.nodes, 20
    while link > 0:
        shift -= 1
        link = words[link + ((fixed_point >> shift) & 1).dot(ivec3(4, 2, 1))]
    for k in range(words[-link]):
        number = words[1 - link + k]
        cell = Cell(words, basis.cells, number)
        offset = position - cell.center
        square = offset.dot(offset) + FLATTENING * offset.dot(normal + cell.normal) ** 2
        near, facing = 1.0 - square * cell.inverse_square, normal.dot(cell.normal) - LEAST_COSINE
        if (near > 0.0) & (near * facing > FAINT):
            is_hidden = False
            if cell.has_walls:
                heights = cell.wall_x * offset.x + cell.wall_y * offset.y + cell.wall_z * offset.z - cell.wall_offsets
                is_hidden = heights.min() < 0.0
            if not is_hidden:
                visit(state, cell, number, cell.priority * (near * facing) ** 4)


@dataclass
class _Sums(View):
    direct: Ref
    indirect: Ref


@ti.func
def _add_cell(sums: _Sums, cell: Cell, number: int, weight: float) -> None:
    sums.direct += weight * cell.direct
    sums.indirect += weight * vec4(cell.indirect, 1.0)


@ti.func
def light_at(words: Ref, position: vec3, normal: vec3) -> Ref:
    """The direct and the indirect light, and whether any cell covers the point."""
    direct, indirect = vec3(0.0), vec4(0.0)
    visit_cells(words, position, normal, _add_cell, _Sums(direct, indirect))
    scale = 1.0 / ti.max(indirect.w, LEAST_SUM)
    # A projection rings next to a step, and can dip below zero there.
    return ti.max(direct * scale, 0.0), ti.max(indirect.xyz * scale, 0.0), indirect.w > LEAST_SUM
