"""Regularised dipole sums, less the level that is interpolated from the points; their gradients; and the first stage
of their backward pass, which ends at the tree's moments.

With q the regularised square of the distance, a cluster adds  near / q^1.5 + middle / q^2.5 + far / q^3.5,  where the
three are polynomials in r. TERMS lists how they follow from the moments. The dipoles already hold the 1 / 4 pi.
"""

from dataclasses import dataclass

import taichi as ti

from kernels.points.moments import CLUSTER_ROWS, LEAF_ROWS, LEVEL, POWERS, ROW_OF, moment_row, monomial
from kernels.points.tree import LANES, Lane, Rows, Tree, add_to, traverse
from kernels.records import View, tracer
from kernels.types import BITS_OF_INFINITY, FAR, Floats, Ints, Ref, Vec2s, Vec3s, Vec4s, vec2, vec3, vec4
from kernels.vectors import bits

Term = tuple[int, int, tuple[int, ...], float]
"""Which of the three polynomials, the row of the moment, the powers of r, and a factor."""


def _terms() -> list[Term]:
    terms: list[Term] = []
    for powers in POWERS:
        order = sum(powers) - 1
        terms.append((order, ROW_OF[powers], powers, (1.0, -3.0, 7.5)[order]))
        for axis in (axis for axis in range(3) if powers[axis] >= 2):  # the Laplacian of the monomial
            less = tuple(power - 2 * (k == axis) for k, power in enumerate(powers))
            terms.append((order - 1, ROW_OF[powers], less, powers[axis] * (powers[axis] - 1) * (0.5, -0.75)[order - 1]))
    return terms


TERMS = _terms()


def _derived(terms: list[Term], axis: int) -> list[Term]:
    return [
        (order, row, tuple(power - (k == axis) for k, power in enumerate(powers)), factor * powers[axis])
        for order, row, powers, factor in terms
        if powers[axis]
    ]


@tracer
def polynomial(moments: Rows, offset: Ref, is_leaf: bool, wanted: int, axis: int | None) -> Ref:
    """One of the three or, with an `axis`, its derivative along that."""
    total = 0.0
    for order, row, powers, factor in TERMS if axis is None else _derived(TERMS, axis):
        if order == wanted and (row < LEAF_ROWS or not is_leaf):
            total = total + moments.at(row) * (factor * monomial(offset, powers))
    return total


@ti.func
def expansion(moments: Rows, lane: Ref, is_leaf: Ref, axis: Ref) -> Ref:
    """What a lane adds to the sum, and the derivative of that by q."""
    near, middle, far = [polynomial(moments, lane.offset, is_leaf, order, axis) for order in ti.static(range(3))]
    inverse = lane.inverse
    cube = lane.kept * inverse * ti.sqrt(inverse)
    by_square = -cube * inverse * (1.5 * near + inverse * (2.5 * middle + inverse * 3.5 * far))
    return cube * (near + inverse * (middle + inverse * far)), by_square


@dataclass
class Sums(View):
    moments: Ref
    wants_gradient: bool
    totals: Ref


@ti.dataclass
class Totals:
    value: float
    level: float
    weight: float
    """The level is not yet divided by this."""
    value_gradient: vec3
    level_gradient: vec3
    weight_gradient: vec3
    nearest_bits: int
    """Of the least squared distance to a kept lane."""


@ti.func
def add_lane(tree: Tree, sums: Sums, group: int, number: int, lane: Lane, is_leaf: Ref) -> None:
    moments = Rows(sums.moments, moment_row(group, tree.first_leaf, is_leaf), number)
    value, by_square = expansion(moments, lane, is_leaf, None)
    level, weight = lane.closeness * moments.at(LEVEL), lane.closeness * lane.area
    sums.totals.value += value
    sums.totals.level += level
    sums.totals.weight += weight
    sums.totals.nearest_bits = ti.min(sums.totals.nearest_bits, bits(ti.select(lane.kept == 0.0, FAR, lane.square)))
    if ti.static(sums.wants_gradient):
        # r points away from the query, so every derivative by r changes its sign.
        square_by_r = 2.0 * lane.by_square * lane.offset
        for axis in ti.static(range(3)):
            direct, _ = expansion(moments, lane, is_leaf, axis)
            sums.totals.value_gradient[axis] -= direct + by_square * square_by_r[axis]
        sums.totals.level_gradient += 3.0 * level * lane.inverse * square_by_r
        sums.totals.weight_gradient += 3.0 * weight * lane.inverse * square_by_r


@ti.func
def totals_at(tree: Tree, moments: Ref, query: vec3, wants_gradient: Ref) -> Totals:
    totals = Totals(weight=1e-30, nearest_bits=BITS_OF_INFINITY)
    traverse(tree, query, add_lane, None, Sums(moments, wants_gradient, totals))
    return totals


@ti.kernel
def evaluate(
    count: int,
    wants_gradient: Ref,
    first_leaf: int,
    beta: float,
    own_width: float,
    common_width: float,
    places: Floats,
    links: Ints,
    moments: Floats,
    queries: Vec3s,
    results: Vec4s,
):
    """The sum less the level, then its gradient or zeros."""
    ti.loop_config(block_dim=64)
    for i in range(count):
        tree = Tree(first_leaf, beta, own_width, common_width, places, links)
        totals = totals_at(tree, moments, queries[i], wants_gradient)
        level = totals.level / totals.weight
        slope = (totals.level_gradient - level * totals.weight_gradient) / totals.weight
        results[i] = vec4(totals.value - level, totals.value_gradient - slope)


@dataclass
class Spread(View):
    """Where one query's gradient goes."""

    moments: Ref
    target: Ref
    first_row: Ref
    is_shared: bool
    incoming: Ref
    by_widths: Ref


@tracer
def by_moment(wanted: int, offset: Ref, *scales: Ref) -> Ref:
    """The derivative of the sum by one row of moments, given what multiplies each of the three polynomials."""
    return sum(
        scales[order] * factor * monomial(offset, powers) for order, row, powers, factor in TERMS if row == wanted
    )


@ti.func
def spread_to_lane(tree: Tree, spread: Spread, group: int, number: int, lane: Lane, is_leaf: Ref) -> None:
    if lane.kept != 0.0:
        first = moment_row(group, tree.first_leaf, is_leaf)
        if lane.by_width != 0.0:
            _, by_square = expansion(Rows(spread.moments, first, number), lane, is_leaf, None)
            spread.by_widths += spread.incoming * by_square * lane.by_width * vec2(lane.own_width, 1.0)
        near = spread.incoming * lane.inverse * ti.sqrt(lane.inverse)
        middle = near * lane.inverse
        for row in ti.static(range(1, LEAF_ROWS if is_leaf else CLUSTER_ROWS)):
            amount = by_moment(row, lane.offset, near, middle, middle * lane.inverse)
            add_to(spread.target, (spread.first_row + first + row) * LANES + number, amount, spread.is_shared)


@ti.kernel
def backward(
    threads: int,
    count: int,
    copy_rows: int,
    is_shared: Ref,
    first_leaf: int,
    beta: float,
    own_width: float,
    common_width: float,
    places: Floats,
    links: Ints,
    moments: Floats,
    queries: Vec3s,
    gradients: Floats,
    width_gradients: Vec2s,
    target: Floats,
):
    """For sums without levels. From the `gradients` of the sums, each query gets those of the own and the common
    width, and `target` those of the moments."""
    ti.loop_config(block_dim=64 if is_shared else 1)
    for thread in range(threads):
        tree = Tree(first_leaf, beta, own_width, common_width, places, links)
        run = (count + threads - 1) // threads
        for i in range(thread * run, ti.min(thread * run + run, count)):
            incoming, by_widths, first_row = gradients[i], vec2(0.0), thread * copy_rows
            if incoming != 0.0:
                spread = Spread(moments, target, first_row, is_shared, incoming, by_widths)
                traverse(tree, queries[i], spread_to_lane, None, spread)
            width_gradients[i] = by_widths
