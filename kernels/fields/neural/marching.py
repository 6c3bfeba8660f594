"""Marching a ray through a `neural` field. Empty space is skipped, and in a surface cell the network alone decides."""

import taichi as ti
from taichi.math import clamp

from kernels.cells import NUDGE, SEAM, least
from kernels.fields.layout import SURFACE, Field, is_surface, skip_of
from kernels.fields.neural.mlps import ask_marcher
from kernels.fields.neural.storage import BRICK_BITS, Neural, meets_slab, morton_of, neural_of
from kernels.rays import NO_SLOT, Hit
from kernels.types import FAR, Ref, ivec3, vec2, vec3
from kernels.vectors import away_from_zero
from kernels.world import Part, World

TOLERANCE = 0.03
"""In cells. A hit is accepted once the safety factor holds back less than this."""
MOST_CORRECTION = 0.15
"""A second answer that lies further on than this is of another surface: the step has passed the first."""
LEAST_SAFETY = 0.1
"""A smaller factor counts as this one, so that every march ends soon."""
MOST_OVERLAP = 0.12
"""Of a span into the cells before and after. Further out, a cell's features say too little."""
REACH = 0.5
"""How far outside its cell a hit may lie."""


@ti.func
def look_up(neural: Neural, cell: ivec3, backwards: ivec3) -> Ref:
    """The cell's number, or -1; and the low corner and the side of the cube that a ray may cross from there."""
    heap = ti.static(neural.words)
    brick, extent = cell >> BRICK_BITS, neural.extent
    word = heap[neural.bricks + (brick.x * extent.y + brick.y) * extent.z + brick.z]
    skip = int(skip_of(word, backwards.dot(ivec3(4, 8, 16))) + 0.5)
    number, low, side = -1, (brick - backwards * (skip - 1)) << BRICK_BITS, skip << BRICK_BITS
    if is_surface(word):
        level, address = word & 3, neural.masks + ((word & ti.static(~SURFACE & 2**31 - 1)) >> 2 << 1)
        code = morton_of((cell & 7) >> level)
        pair, bit = address + 2 * (code >> 5), code & 31
        mask, other = heap[pair], heap[address + 2 * (code >> 5 ^ 1)]
        side = ti.select((mask | other) == 0, 4, ti.select((mask >> (bit & 24) & 255) == 0, 2, 1)) << level
        low = cell & -side
        number = ti.select(mask >> bit & 1, heap[pair + 1] + ti.math.popcnt(mask & ~(-1 << bit)), -1)
    return number, low, side


@ti.func
def approach(world: World, part: Part, number: int, start: vec3, direction: vec3, length: float, any_hit: Ref) -> vec2:
    """The distance to a hit within a span, or FAR, and the logit of its side.

    The ray steps by the safety factor times the prediction, and asks again from there. A hit once predicted stands.
    """
    safety = ti.max(Field(world.heap, part.root).safety, LEAST_SAFETY)
    found, gone = vec2(FAR, 0.0), 0.0
    while True:
        answer = ask_marcher(neural_of(world, part), number, start + gone * direction, direction, length - gone)
        world.steps += 1
        ahead = clamp(answer.y, 0.0, 1.0) * (length - gone)
        if not answer.x > 0.0 or gone + ahead > found.x + MOST_CORRECTION:
            break
        found = vec2(gone + ahead, ti.select(found.x == FAR, answer.z, found.y))
        if any_hit or not (1.0 - safety) * ahead > TOLERANCE:
            break
        gone += safety * ahead
    return found


@ti.func
def march(world: World, part: Part, ray: Ref, t_min: float, hit: Ref, any_hit: Ref) -> None:
    """Move `hit` to the field's first surface after the distance `t_min`, if that is nearer."""
    neural, field = neural_of(world, part), Field(world.heap, part.root)
    origin, heading = part.to_object @ (ray.origin - part.translation), part.to_object @ ray.direction
    speed, size = heading.norm(), neural.extent << BRICK_BITS
    direction = away_from_zero(heading / speed)
    inverse = 1.0 / direction
    to_low, to_high = -origin * inverse, (size - origin) * inverse
    first = ti.max(ti.min(to_low, to_high).max(), t_min * speed)
    end = ti.min(ti.max(to_low, to_high).min(), ti.min(hit.distance, 1e30 / (speed + 1.0)) * speed) - first
    origin, t, overlap = (
        origin + first * direction,
        ti.select(first < 2**19, 0.0, FAR),
        SEAM + ti.min(field.overlap, MOST_OVERLAP),
    )
    forward, wall = direction > 0.0, (ti.select(direction > 0.0, NUDGE, -NUDGE) - origin) * inverse
    while t < end:
        cell = ti.min(ti.max(ti.cast(origin + t * direction, int), 0), size - 1)
        number, low, side = look_up(neural, cell, ti.select(forward, 0, 1))
        exit = ti.max(least((low + ti.select(forward, side, 0)) * inverse + wall), t + NUDGE)
        if number >= 0:
            # What the safety factor holds back of a step is covered twice, which closes cracks between cells.
            entry, per_unit = ti.max(t - side * overlap, 0.0), 1.0 / side
            start = (origin + entry * direction - low) * per_unit
            found, length = vec2(FAR, 0.0), (exit - entry) * per_unit + overlap
            if meets_slab(neural, number, start, direction, length):
                found = approach(world, part, number, start, direction, length, any_hit)
            if found.x < FAR:
                exit, distance = FAR, (first + entry + side * found.x) / speed
                if distance < hit.distance:
                    # The slot keeps the hit's position about the cell, ten bits to an axis. The barycentrics
                    # keep the cell's number and its side, negated if the ray came from behind.
                    within = ti.cast((start + found.x * direction + REACH) * (1024 / (1 + 2 * REACH)), int)
                    slot = NO_SLOT - (ti.min(ti.max(within, 0), 1023) << ivec3(20, 10, 0)).sum()
                    hit = Hit(distance, vec2(number, ti.select(found.y > 0.0, side, -side)), slot, part.address)
        else:
            world.steps += 1
        t = exit
