"""What a cell's samples say of its ways to find light: how often to pick each light, and what a sample is worth."""

import taichi as ti
from taichi.math import mix

from kernels.guiding.layout import (
    BRIGHTEST,
    LAMP_GROUPS,
    LAST_SEGMENT,
    NEAR_LIGHTS,
    SCATTERED,
    SEGMENT_COST,
    SHADOW_COST,
    TINY,
    WAYS,
    Cell,
    Tally,
    Visit,
    part_of,
)
from kernels.records import load_floats
from kernels.types import Ref, ivec3, ivec4, vec2, vec3, vec4

MEMORY = 4000.0
"""So many new vertices halve the weight of the old ones."""
HOPE = 0.3
"""Each group of lights counts as if so many more of its shadow rays had got through: a rare one may."""
GROUP_COSTS = (1.0, 1.0, 1.0, 3.0)
"""In shadow rays. A connection to a photon shades a second point."""
EVEN_PART, LEAST_FACTOR = 0.15, 0.05
"""So that no group and no lamp goes without samples."""


@ti.func
def add_to_tally(cell: Cell, number: int, light: float) -> None:
    tally, bounded = part_of(cell, "tallies", Tally, number), ti.min(light / cell.unit, BRIGHTEST)
    tally.write("count", tally.count + 1.0)
    tally.write("total", tally.total + bounded)
    tally.write("squares", tally.squares + bounded * bounded)


@ti.func
def fade_tallies(cell: Cell, kept: float) -> None:
    first = cell.address + ti.static(Cell.offset_of("tallies"))
    for word in range(first, first + ti.static((WAYS + LAMP_GROUPS) * Tally.size)):
        cell.words[word] = ti.bit_cast(kept * load_floats(cell.words, word), ti.i32)
    cell.write("cost", kept * cell.cost)
    cell.write("potentials", kept * cell.potentials)


@ti.func
def tally_light(cell: Cell, visits: Ref, order: Ref, members: ivec3) -> None:
    """What each way of finding light brought when it was taken, whatever the chance of that."""
    fade_tallies(cell, ti.max(MEMORY / (MEMORY + members.z), 0.4))
    factors = cell.address + ti.static(Cell.offset_of("lamp_factors"))
    for index in range(members.z):
        visit = Visit(visits, 0, order[members.x + index * members.y])
        if visit.group >= 0:
            chance = load_floats(cell.words, cell.address + ti.static(Cell.offset_of("chances")) + visit.group)
            light = visit.light * visit.light_survival * chance / visit.carried
            add_to_tally(cell, visit.group, light)
            potential = ti.min(visit.unoccluded * visit.light_survival * chance / visit.carried / cell.unit, BRIGHTEST)
            cell.write(
                "potentials", cell.potentials + ti.select(ivec4(0, 1, 2, 3) == visit.group, potential * potential, 0.0)
            )
            if visit.group == NEAR_LIGHTS and visit.lamp >= 0:
                for level in range(2):
                    node = ti.select(level == 0, visit.lamp >> 2, 4 + visit.lamp)
                    light *= load_floats(cell.words, factors + node)
                    add_to_tally(cell, WAYS + node, light)
        if visit.way >= 0:
            add_to_tally(cell, visit.way, visit.onward * visit.survival / visit.carried)
            cell.write("cost", cell.cost + ti.select(visit.way == SCATTERED, visit.cost, 0.0))


@ti.func
def tallies_from(cell: Cell, first: int) -> Ref:
    """Four counts, totals and sums of squares."""
    rows = load_floats(cell.words, part_of(cell, "tallies", Tally, first).address, (4, 3))
    return rows[:, 0], rows[:, 1], rows[:, 2]


@ti.func
def hopeful_sizes(counts: vec4, squares: vec4) -> vec4:
    """Root mean squares, as if each had had one more sample of the largest. So what is untried gets tried."""
    return ti.sqrt((squares + (squares / (counts + 1.0)).max() + TINY) / (counts + 1.0))


@ti.func
def weigh_lamps(cell: Cell) -> None:
    for node in range(LAMP_GROUPS // 4):
        counts, _, squares = tallies_from(cell, WAYS + 4 * node)
        sizes = hopeful_sizes(counts, squares)
        factors = ti.max(sizes / sizes.max(), LEAST_FACTOR)
        for lane in ti.static(range(4)):
            cell.words[cell.address + ti.static(Cell.offset_of("lamp_factors") + lane) + 4 * node] = ti.bit_cast(
                factors[lane], ti.i32
            )


@ti.func
def weigh_ways(cell: Cell, present: vec4) -> None:
    """Each group of lights is picked in proportion to its root mean square over the root of its cost."""
    counts, totals, squares = tallies_from(cell, 0)
    squares += HOPE * cell.potentials / (counts + 1.0)
    means, moments = present * totals / (counts + TINY), present * squares / (counts + TINY)
    sizes = hopeful_sizes(counts, squares) * present / ti.sqrt(vec4(GROUP_COSTS))
    chances = mix(sizes / (sizes.sum() + TINY), present / (present.sum() + TINY), EVEN_PART)
    lit_mean, lit_moment = means.sum(), (moments / (chances + TINY)).sum()
    every, last = part_of(cell, "tallies", Tally, SCATTERED), part_of(cell, "tallies", Tally, LAST_SEGMENT)
    mean, moment = vec2(every.total, every.squares) / (every.count + TINY)
    last_mean, last_moment = vec2(last.total, last.squares) / (last.count + TINY)
    cost = ti.max(cell.cost / (every.count + TINY), SEGMENT_COST)
    onward = ti.select(every.count > 0.0, vec2(mean, moment), vec2(last_mean, last_moment))
    variance = ti.max(lit_moment - lit_mean * lit_mean + onward.y - onward.x * onward.x, 0.0)
    lit_cost = SHADOW_COST * ti.max(chances.dot(vec4(GROUP_COSTS)), 1.0)
    cell.write("chances", chances)
    cell.write("onward", cell.unit * mean)
    cell.write("mean", cell.unit * (lit_mean + onward.x))
    cell.write("first_worth", cell.unit * ti.sqrt(variance / (cost + SHADOW_COST)))
    cell.write("worths", cell.unit * ti.sqrt(vec3(lit_moment / lit_cost, moment / cost, last_moment)))
