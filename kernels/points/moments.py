"""What the tree holds of the dipoles: each cluster's Taylor expansion to the second order (Barill et al. 2018).

A dipole m at d from its cluster's centre adds to three polynomials in r, the vector from a query to that centre:
(m.r), (m.r)(d.r) and (m.r)(d.r)^2. A cluster's rows in `moments` are its area times its level, then the coefficients
of these polynomials. A leaf has only the first of them, which is the dipole itself.
"""

from itertools import product
from math import comb, prod

import taichi as ti

from kernels.points.tree import LANES, PLACE_ROWS, Rows
from kernels.records import tracer
from kernels.taichi_patches.expressions import subscript
from kernels.types import Floats, Ints, Ref

POWERS = sorted((p for p in product(range(4), repeat=3) if 1 <= sum(p) <= 3), key=lambda p: (sum(p), p[::-1]))
"""Of x, y and z in each monomial."""
LEVEL = 0
ROW_OF = {powers: 1 + index for index, powers in enumerate(POWERS)}
LEAF_ROWS, CLUSTER_ROWS = 4, 1 + len(POWERS)


def _shift_terms(rows: int) -> list[tuple[int, int, tuple[int, ...], int]]:
    """Moving the centre by s turns (d.r) into (d.r) + (s.r). A term: to which row, from which, powers of s, factor."""
    terms: list[tuple[int, int, tuple[int, ...], int]] = [(LEVEL, LEVEL, (0, 0, 0), 1)]
    for target, source in product(POWERS, POWERS[: rows - 1]):
        if min(powers := tuple(a - b for a, b in zip(target, source, strict=True))) >= 0:
            ways = comb(sum(powers), powers[0]) * comb(sum(powers[1:]), powers[1])
            terms.append((ROW_OF[target], ROW_OF[source], powers, ways * comb(sum(target) - 1, sum(powers))))
    return terms


@tracer
def monomial(vector: Ref, powers: tuple[int, ...]) -> Ref:
    return prod([subscript(vector, axis) for axis in range(3) for _ in range(powers[axis])], start=1.0)


@ti.func
def moment_row(group: int, first_leaf: int, is_leaf: Ref) -> int:
    return group * LEAF_ROWS + (first_leaf if ti.static(is_leaf) else group) * (CLUSTER_ROWS - LEAF_ROWS)


@ti.kernel
def carry(
    count: int,
    first_cluster: int,
    upwards: Ref,
    has_leaves: Ref,
    first_leaf: int,
    places: Floats,
    links: Ints,
    moments: Floats,
):
    """Sum the group below each of `count` clusters of one level into it. Downwards, `moments` holds gradients and
    the same map is transposed: that is the second stage of the backward pass (Chen et al. 2024)."""
    for i in range(count):
        group, number = (first_cluster + i) // LANES, (first_cluster + i) % LANES
        below = links[group] + number
        own, own_place = moment_row(group, first_leaf, False) * LANES + number, Rows(places, group * PLACE_ROWS, number)
        values = ti.Vector([moments[own + row * LANES] * (not upwards) for row in ti.static(range(CLUSTER_ROWS))])
        for child in range(LANES):
            first = moment_row(below, first_leaf, has_leaves) * LANES + child
            place = Rows(places, below * PLACE_ROWS, child)
            shift = ti.Vector([place.at(axis) - own_place.at(axis) for axis in ti.static(range(3))])
            for target, source, powers, factor in ti.static(_shift_terms(LEAF_ROWS if has_leaves else CLUSTER_ROWS)):
                word, weight = first + source * LANES, factor * monomial(shift, powers)
                if ti.static(upwards):
                    values[target] += weight * moments[word]
                else:
                    moments[word] = moments[word] + weight * values[target]
        if ti.static(upwards):
            for row in ti.static(range(CLUSTER_ROWS)):
                moments[own + row * LANES] = values[row]
