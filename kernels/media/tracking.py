"""A ray through one medium, cell by cell of its majorant grid.

`fly` is delta tracking (Woodcock et al. 1965) in one channel, the path's hero, and gives the odds that the other
channels would have done the same (Miller et al. 2019). `transmittance` is residual ratio tracking (Novák et al. 2014).
"""

import taichi as ti
from taichi.math import clamp

from kernels.cells import least
from kernels.media.medium import Cell, Medium, coefficients
from kernels.sampling import mix_bits, to_unit
from kernels.types import FAR, Ref, ivec3, u32, vec3
from kernels.vectors import away_from_zero, larger, largest, smaller

FAINT = 0.1
"""A shadow ray with less transmittance goes on by chance."""
FAINT_DEPTH = 2.3
"""The same, as an optical depth."""


@ti.func
def chance(state: Ref) -> float:
    """The next number of a stream. Tracking takes too many for the sampler, and too irregularly."""
    state += u32(0x61C88647)
    return to_unit(mix_bits(state))


@ti.func
def free_depth(sample: float) -> float:
    return -ti.log(1.0 - sample)


@ti.dataclass
class Walk:
    """Distances are the world's, and count from where the ray enters the medium."""

    entry: float
    length: float
    """Not positive if the ray misses."""
    start: vec3
    direction: vec3
    distance: float
    cell: int
    steps: ivec3
    """From a cell's number to that of the next along each axis."""
    left: ivec3
    """Cells ahead on each axis."""
    walls: vec3
    spacing: vec3


@ti.func
def begin_walk(medium: Medium, ray: Ref, reach: float) -> Walk:
    to_unit = medium.to_unit
    origin, direction = to_unit @ ray.origin + medium.offset, to_unit @ ray.direction
    inverse = 1.0 / away_from_zero(direction)
    is_rising = inverse > 0.0
    nears, fars = (
        (ti.select(is_rising, 0.0, 1.0) - origin) * inverse,
        (ti.select(is_rising, 1.0, 0.0) - origin) * inverse,
    )
    entry = larger(larger(nears.x, nears.y), larger(nears.z, 0.0))
    walk = Walk(entry, smaller(least(fars), reach) - entry, origin + entry * direction, direction)
    if walk.length > 0.0:
        counts, scale = medium.cell_counts, medium.cell_scale
        cell, strides = clamp(int(walk.start * scale), 0, counts - 1), ivec3(counts.y * counts.z, counts.z, 1)
        walk.cell, walk.steps = cell.dot(strides), ti.select(is_rising, strides, -strides)
        walk.left, walk.spacing = ti.select(is_rising, counts - 1 - cell, cell), ti.abs(inverse) / scale
        walk.walls = ((cell + ti.select(is_rising, 1, 0)) / scale - walk.start) * inverse
    return walk


@ti.func
def span_in_cell(walk: Ref) -> float:
    return larger(smaller(least(walk.walls), walk.length) - walk.distance, 0.0)


@ti.func
def leave_cell(walk: Ref) -> None:
    wall = least(walk.walls)
    is_crossed = walk.walls <= wall
    walk.walls += ti.select(is_crossed, walk.spacing, 0.0)
    walk.cell += ti.select(is_crossed, walk.steps, 0).sum()
    walk.left -= ti.select(is_crossed, 1, 0)
    walk.distance = ti.select((walk.left.x | walk.left.y | walk.left.z) < 0, walk.length, larger(wall, walk.distance))


@ti.dataclass
class Flight:
    distance: float
    """Of the collision, or the reach if there is none."""
    odds: vec3
    """How likely this flight is in each channel, over how likely it is in the hero's."""
    albedo: vec3


@ti.func
def fly(
    heap: Ref, medium: Medium, ray: Ref, reach: float, hero: vec3, is_shared: bool, sample: float, seed: u32
) -> Flight:
    """`hero` is 1 in its channel. Odds are kept only for a path that `is_shared` with the other channels."""
    flight, walk = Flight(reach, vec3(1.0)), begin_walk(medium, ray, reach)
    if walk.length > 0.0:
        state, depth, density, passed = seed, free_depth(sample), medium.density, vec3(0.0)
        keeps_odds = is_shared and not medium.is_grey
        while walk.distance < walk.length:
            high = Cell(heap, medium.cells, walk.cell).high * density
            rate, span = high.dot(hero), span_in_cell(walk)
            if rate * span <= depth:
                depth -= rate * span
                passed += high * span
                leave_cell(walk)
            else:
                walk.distance += depth / rate
                extinction, flight.albedo = coefficients(heap, medium, walk.start + walk.distance * walk.direction)
                is_real = chance(state) * rate < extinction.dot(hero)
                if keeps_odds:
                    passed += high * (depth / rate)
                    event = ti.select(is_real, extinction, ti.max(high - extinction, 0.0))
                    flight.odds *= event * ti.exp(passed.dot(hero) - passed) / larger(event.dot(hero), 1e-30)
                passed = vec3(0.0)
                if is_real:
                    flight.distance = walk.entry + walk.distance
                    break
                depth = free_depth(chance(state))
        if keeps_odds and largest(passed) > 0.0:
            flight.odds *= ti.exp(passed.dot(hero) - passed)
    return flight


@ti.func
def transmittance(heap: Ref, medium: Medium, ray: Ref, wanted: vec3, seed: u32) -> vec3:
    """An estimate for the channels where `wanted` is 1, and zero in the others."""
    passing, walk = wanted, begin_walk(medium, ray, ray.t_max)
    if walk.length > 0.0:
        state, density = seed, medium.density * wanted
        depth, control, survived = free_depth(chance(state)), vec3(0.0), 0.0
        while walk.distance < walk.length:
            cell = Cell(heap, medium.cells, walk.cell)
            low = cell.low * density
            residual = cell.high * density - low
            rate, span = largest(residual), span_in_cell(walk)
            if rate * span <= depth:
                depth -= rate * span
                control += low * span
                leave_cell(walk)
            else:
                walk.distance += depth / rate
                control += low * (depth / rate)
                extinction, _ = coefficients(heap, medium, walk.start + walk.distance * walk.direction)
                passing *= 1.0 - (extinction - low) / rate
                depth = free_depth(chance(state))
                # Roulette, on the ratios so far and on each further factor of e that the control has taken.
                survival = smaller(largest(passing) / FAINT, 1.0)
                if least(ti.select(wanted > 0.0, control, FAR)) > FAINT_DEPTH + survived:
                    survival, survived = survival * ti.exp(-1.0), survived + 1.0
                if survival < 1.0:
                    if chance(state) >= survival:
                        passing = vec3(0.0)
                        break
                    passing /= survival
        if largest(control) > 0.0:
            passing *= ti.exp(-control)
    return ti.max(passing, 0.0)
