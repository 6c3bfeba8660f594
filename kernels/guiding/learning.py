"""The kernels that turn a batch of training paths into a better guide.

The vertices are sorted by their cell, and one thread takes all that a cell gets, in that order. So no atomics are
needed, and the result does not depend on the threads.
"""

import taichi as ti
from taichi.math import mix

from kernels.guiding.fitting import refit
from kernels.guiding.layout import (
    CELLS,
    SHADOW_COST,
    SKY,
    TINY,
    VISITS,
    Cell,
    Fit,
    Plan,
    Visit,
    part_of,
)
from kernels.guiding.weighing import fade_tallies, tally_light, weigh_lamps, weigh_ways
from kernels.processor import prefetch
from kernels.sorting import small_block
from kernels.types import BITS_OF_INFINITY, Ints, Ref, Vec2s, Vec4s, ivec3, vec2, vec3, vec4
from kernels.vectors import magnitude_bits
from kernels.world import NOTHING

MOST_MEMBERS = 2048
"""Of a cell in a batch. Beyond that it takes an even choice, which bounds a thread's time."""
TRACED_PART = 0.2
"""Lobes learn mostly from what the next cell knows, which is far less noisy than the rest of one path."""
INHERITED = 0.25


@ti.kernel
def close_paths(count: int, words: Ints, visits: Ints, colors: Vec4s, keys: Ints, firsts: Vec2s):
    """Gives each vertex what came after it, and its cell's number as a key. `firsts` gets what a path expected at its
    first vertex: the pixel's radiance, and its own worth."""
    for path in range(count):
        first, length, total, cost = path * (VISITS + 1), 0, colors[path].xyz.sum(), 0.0
        while length <= VISITS and Visit(visits, 0, first + ti.min(length, VISITS)).cell != NOTHING:
            length += 1
        steady_total = total
        firsts[path] = vec2(0.0)
        for later in range(VISITS + 1):
            slot = first + VISITS - later
            keys[slot] = -1
            if slot < first + length:
                visit = Visit(visits, 0, slot)
                cell = Cell(words, visit.cell)
                cost += visit.cost
                visit.write("cost", cost)
                cost += ti.select(visit.group >= 0, SHADOW_COST, 0.0)
                visit.write("onward", ti.max(total - visit.before - visit.light, 0.0))
                steadied = ti.max(steady_total - visit.before - visit.light, 0.0)
                visit.write("steadied", steadied)
                if visit.expected >= 0.0 and later > 0:
                    steady_total = visit.before + visit.light + mix(visit.expected, steadied, TRACED_PART)
                sizes = magnitude_bits(vec3(visit.before, visit.light, visit.sky)), magnitude_bits(visit.position)
                if later > 0 and ti.max(*sizes) < BITS_OF_INFINITY and visit.carried > TINY:
                    keys[slot] = (visit.cell - CELLS) // ti.static(Cell.size)
                    firsts[path] = vec2(visit.before + visit.carried * cell.mean, visit.carried * cell.first_worth)
                visit.cell = NOTHING


@ti.func
def follow_vertices(cell: Cell, number: int, places: Ref, visits: Ref, order: Ref, members: ivec3, count: int) -> Ref:
    """The shift that takes the pivot to the mean of all the cell's vertices, and their radius.

    `places` has two rows for a cell: that mean and their count, and their variances.
    """
    pivot, mean, squares = cell.pivot, vec3(0.0), vec3(0.0)
    for index in range(members.z):
        ahead = order[members.x + ti.min(index + 8, members.z - 1) * members.y] * ti.static(Visit.size)
        for word in ti.static((0, Visit.size // 2, Visit.size - 1)):
            prefetch(visits, ahead + word)
        offset = Visit(visits, 0, order[members.x + index * members.y]).position - pivot
        mean, squares = mean + offset / members.z, squares + offset * offset / members.z
    total = places[2 * number].w + count
    shift = mean * (count / total)
    variances = ti.max(mix(places[2 * number + 1].xyz, squares, count / total) - shift * shift, 0.0)
    places[2 * number], places[2 * number + 1] = vec4(pivot + shift, total), vec4(variances, 0.0)
    return shift, ti.select(total >= 16, ti.sqrt(variances.sum()) + 1e-12, cell.radius)


@ti.kernel
def learn(count: int, starts: Ints, order: Ints, visits: Ints, words: Ints, places: Vec4s):
    ti.loop_config(block_dim=small_block())
    for number in range(count):
        cell, plan, size = Cell(words, CELLS, number), Plan(words, 0), starts[number + 1] - starts[number]
        if size > 0:
            stride = (size + MOST_MEMBERS - 1) // MOST_MEMBERS
            members = ivec3(starts[number], stride, size // stride)
            shift, radius = follow_vertices(cell, number, places, visits, order, members, size)
            for mixture in range(ti.select(plan.present[SKY] > 0.0, 2, 1)):
                refit(cell, mixture == 1, plan.has_map != 0, visits, order, members, shift)
            cell.write("pivot", cell.pivot + shift)
            cell.write("radius", radius)
            tally_light(cell, visits, order, members)
            weigh_lamps(cell)
            weigh_ways(cell, plan.present)


@ti.kernel
def inherit(count: int, parents: Ints, children: Ints, words: Ints, places: Vec4s):
    """Each child becomes a copy of its parent, with a part of its sums. A cell may be its own child, but then no other
    cell's parent in the same launch."""
    for i in range(count):
        parent, child = Cell(words, CELLS, parents[i]), Cell(words, CELLS, children[i])
        for word in range(ti.static(Cell.size)):
            words[child.address + word] = words[parent.address + word]
        places[2 * children[i]], places[2 * children[i] + 1] = vec4(0.0), vec4(0.0)
        fade_tallies(child, INHERITED)
        for mixture in range(2):
            fit = part_of(child, "fit", Fit, mixture)
            fit.write("weights", INHERITED * fit.weights)
            fit.write("squared_weights", INHERITED**2 * fit.squared_weights)
            fit.write("risks", INHERITED * fit.risks)
            fit.write("fixed_risk", INHERITED * fit.fixed_risk)
            fit.write("fixed_weight", INHERITED * fit.fixed_weight)
