"""The tree over a cloud's points, and the Barnes-Hut traversal of it (Barnes and Hut 1986).

Points and clusters come in groups of eight, one to a lane, so that LLVM works on a whole group with SIMD instructions.
Groups are numbered from the root down, level by level. The leaves, whose lanes are single points, come last.
A group has PLACE_ROWS rows in `places`, and `links` has the group below its first lane. A spare lane has no area.
"""

import taichi as ti

from kernels.records import View, local_array, tracer
from kernels.taichi_patches.expressions import subscript, variable
from kernels.types import Ref, vec3
from kernels.vectors import larger

LANES = 8
PLACE_ROWS = 6
X, Y, Z, WIDTH, AREA, RADIUS = range(PLACE_ROWS)
DEEPEST = 10

BUMP = (1.693294, -4.796782, 7.140834, -2.82874)
BUMP_REACH = 9.0
"""The regularised kernel S(t) / t^3 equals (t^2 + bump)^-1.5 to 0.1%, if the bump is b^3 times this polynomial in
b = 1 - t^2 / BUMP_REACH. That needs no erf or exp, which would be a call for each lane, and does not cancel at 0."""
NEAR_WIDTHS = 2.5
"""Beyond this many widths the regularised kernel is the plain one to 0.6%, which the expansions assume."""
BLURRED = 0.5
"""A cluster whose radius is less than this fraction of its width looks like one point from anywhere."""
LEAST_SQUARE = 1e-9
"""Clouds are scaled to about the unit box. This floor on squared distances keeps their fourth power finite."""


class Tree(View):
    """A cluster is opened from nearer than `beta` times its radius. A lane's regularisation width is `own_width` times
    its own, plus `common_width`. These are kernel arguments, so that a query sends the device no buffer."""

    def __init__(self, first_leaf: Ref, beta: Ref, own_width: Ref, common_width: Ref, places: Ref, links: Ref) -> None:
        self.first_leaf, self.beta, self.own_width, self.common_width = first_leaf, beta, own_width, common_width
        self.places, self.links = places, links
        self.stack = local_array(DEEPEST * (LANES - 1) + 2, 0)


class Rows(View):
    """One lane of the rows from `first` on, in a buffer of floats."""

    def __init__(self, words: Ref, first: Ref, number: Ref) -> None:
        # The mask tells LLVM that adding to the address cannot overflow, so that it sees neighbouring words.
        self.words, self.address = words, variable((first * LANES & 0x3FFFFFFF) + number)

    @tracer
    def at(self, row: int) -> Ref:
        return subscript(self.words, self.address + row * LANES)


@ti.dataclass
class Lane:
    """A point or a cluster as a query sees it."""

    offset: vec3
    """From the query."""
    area: float
    own_width: float
    square: float
    """Of the distance."""
    inverse: float
    """Of the regularised square."""
    kept: float
    """1, or 0 for a cluster that is opened instead."""
    closeness: float
    """What interpolation weighs the area by. At a lower power of `inverse`, far points would wash near ones out."""
    by_square: float
    by_width: float
    """The derivatives of the regularised square."""


@ti.func
def survey_of(tree: Tree, group: int, number: int, query: vec3, is_leaf: Ref) -> Lane:
    rows = Rows(tree.places, group * PLACE_ROWS, number)
    offset = vec3(rows.at(X), rows.at(Y), rows.at(Z)) - query
    square, width = offset.dot(offset), rows.at(WIDTH) * tree.own_width + tree.common_width
    kept = 1.0
    if ti.static(not is_leaf):
        radius = rows.at(RADIUS)
        opening_distance = ti.select(
            radius < BLURRED * width, 0.0, larger(tree.beta * radius, radius + NEAR_WIDTHS * width)
        )
        kept = ti.select(square < opening_distance * opening_distance, 0.0, 1.0)
    b = larger(1.0 - square / (BUMP_REACH * width * width + 1e-30), 0.0)
    bump = b * b * b * (BUMP[0] + b * (BUMP[1] + b * (BUMP[2] + b * BUMP[3])))
    slope = b * b * (3 * BUMP[0] + b * (4 * BUMP[1] + b * (5 * BUMP[2] + b * (6 * BUMP[3]))))
    inverse = 1.0 / (square + width * width * bump + LEAST_SQUARE)
    closeness = kept * inverse * inverse * inverse
    by_square, by_width = 1.0 - slope * (1 / BUMP_REACH), 2.0 * width * (bump + slope * (1.0 - b))
    return Lane(offset, rows.at(AREA), rows.at(WIDTH), square, inverse, kept, closeness, by_square, by_width)


@ti.func
def visit_group(tree: Tree, query: vec3, group: int, is_leaf: Ref, visit: Ref, finish: Ref, state: Ref) -> int:
    """Gives a bit for each lane that is opened."""
    opened = 0
    # LLVM turns this loop into SIMD instructions, unless `visit` stores to a buffer.
    for number in range(LANES):
        lane = survey_of(tree, group, number, query, is_leaf)
        visit(tree, state, group, number, lane, is_leaf)
        opened |= ti.select(lane.kept == 0.0, 1, 0) << number
    if ti.static(finish):
        finish(state, group)
    return opened


@ti.func
def traverse(tree: Tree, query: vec3, visit: Ref, finish: Ref, state: Ref) -> None:
    """Call `visit(tree, state, group, number, lane, is_leaf)` for the lanes of groups whose kept lanes hold every
    point once. After each group, call `finish(state, group)` unless that is None."""
    tree.stack[0], depth = 0, 1
    while depth > 0:
        depth -= 1
        group = tree.stack[depth]
        if group >= tree.first_leaf:
            visit_group(tree, query, group, True, visit, finish, state)
        else:
            opened, below = visit_group(tree, query, group, False, visit, finish, state), tree.links[group]
            # Push the opened lanes without a branch: every lane is written, but only those are kept.
            for number in ti.static(range(LANES)):
                tree.stack[depth] = below + number
                depth += opened >> number & 1


@ti.func
def add_to(buffer: Ref, index: int, amount: Ref, is_shared: Ref) -> None:
    """For backward passes. On a CPU each thread adds to a copy of its own, which spares the atomics."""
    if ti.static(is_shared):
        ti.atomic_add(buffer[index], amount)
    else:
        buffer[index] = buffer[index] + amount
