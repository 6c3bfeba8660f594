"""Marching a ray through a `fast` field: long skips through empty cells, and a question to each surface cell."""

import taichi as ti

from kernels.bvh.layout import float_row
from kernels.cells import NUDGE, SEAM, at_thirds, first_zero, least
from kernels.fields import network
from kernels.fields.layout import (
    CELL_ROWS,
    MARGIN_UNIT,
    OPEN,
    SLAB_ROWS,
    WIDE,
    Field,
    is_surface,
    margin_of,
    number_of,
    skip_of,
)
from kernels.rays import NO_SLOT, Hit
from kernels.types import FAR, Ref, ivec3, ivec4, vec2, vec3, vec4
from kernels.vectors import away_from_zero, bits, larger, smaller
from kernels.world import Part, World

TOLERANCE = 0.25
"""In cells, as are all lengths here. A hit is accepted once the safety factor holds back less than this.
At 0.9, that is the first answer."""
LEAST_STEP = 0.02
"""A smaller safety factor counts as this one, so that every march ends."""
SHIFT, FRACTION_BITS, SHIFT_CELLS = 512.0, 14, 0x44000000 >> 14
"""Floats from 512 to 1024 are fixed-point numbers, so a shift of the bits finds the cell sooner than a conversion."""
LEAST_SAFETY = 0.5
"""The floor of the adaptive factor, which would be zero for a surface seen head-on."""


@ti.func
def ask_cell(world: World, field: Field, word: int, start: vec3, span: vec3, length: float, any_hit: Ref) -> Ref:
    """The share of a span before a hit, or FAR; the share that a march which doubts it may go, or FAR; and the sign
    of the side that the ray comes from."""
    row, margin = CELL_ROWS * number_of(word), margin_of(word)
    signed = at_thirds(float_row(world.cells, row), float_row(world.cells, row + 1), start, span)
    sign = bits(signed[0]) & -(2**31)
    heights = ti.bit_cast(bits(signed) ^ sign, ti.f32)
    lowest, side = bits(heights).min(), ti.bit_cast(sign | bits(1.0), ti.f32)
    share, careful = FAR, FAR
    if (lowest < bits(margin * MARGIN_UNIT)) | (margin >= WIDE):
        # The sign cannot change without a hit, whatever the network says. That leaves no cracks between cells.
        is_certain = (bits(heights[3]) < 0) & (margin != OPEN)
        proposed = first_zero(heights)
        if (margin == 0) | (any_hit & is_certain):
            share = proposed
        else:
            proposed, drop = ti.select(lowest < 0, vec2(proposed, network.drop_at(heights, proposed)), vec2(0.5, 0.0))
            facts = vec4(proposed, length, (lowest >> 31) & 1, side)
            logit, offset = network.evaluate(world.cells, field, row, start, span, heights, facts)
            if is_certain | (logit > 0.0):
                drop = larger(drop, network.LEAST_SLOPE * length)
                share, safety = larger(proposed + offset / drop, 0.0), field.safety
                if field.adaptive:
                    safety = smaller(safety, larger(1.0 - drop / length, LEAST_SAFETY))
                if (1.0 - safety) * smaller(proposed, share) * length > TOLERANCE:
                    careful = larger(safety, LEAST_STEP) * smaller(proposed, share)
    return share, careful, side


@ti.func
def within_hull(cells: Ref, field: Field, origin: vec3, direction: vec3, near: float, far: float) -> Ref:
    """Cut a range of distances, which are not negative, to the slabs around a field (Kay and Kajiya 1986)."""
    enters, leaves = ivec4(bits(near)), ivec4(bits(far))
    # Unrolled, this loop would be vectorised across its rounds, at twice the cost.
    for group in range(field.slab_groups & 7):
        row = field.hull + SLAB_ROWS * group & 0x3FFFFFF
        x, y, z, low, high = [float_row(cells, row + k) for k in ti.static(range(SLAB_ROWS))]
        height = x * origin.x + y * origin.y + z * origin.z
        inverse = 1.0 / away_from_zero(x * direction.x + y * direction.y + z * direction.z)
        first, second = bits((low - height) * inverse), bits((high - height) * inverse)
        enters, leaves = ti.max(enters, ti.min(first, second)), ti.min(leaves, ti.max(first, second))
    return ti.bit_cast(enters.max(), ti.f32), ti.bit_cast(leaves.min(), ti.f32)


@ti.func
def march(world: World, part: Part, ray: Ref, beyond: float, hit: Ref, any_hit: Ref) -> None:
    """Move `hit` to the field's first surface after the distance `beyond`, if that is nearer."""
    field, offset = Field(world.heap, part.root), ray.origin - part.translation
    first, last = within_hull(world.cells, field, offset, ray.direction, beyond, hit.distance)
    if (first < last) & (last < field.farthest):
        # In the grid's space, from the hull on. Distances stay those of the world, and `speed` turns them into cells.
        to_object = part.to_object
        origin, direction = to_object @ offset, to_object @ ray.direction
        origin += first * direction + SHIFT
        speed, inverse = direction.norm(), 1.0 / away_from_zero(direction)
        backward = (bits(direction) >> 31) & 1
        shift, stride = backward.dot(ivec3(4, 8, 16)), ti.abs(inverse)
        wall = (backward * (1.0 - 2.0 * NUDGE) + NUDGE - origin) * inverse
        row_words, plane_words = field.row_words, field.plane_words
        grid = field.grid - SHIFT_CELLS // 2 * (8 + row_words + plane_words)
        per_cell = ti.bit_cast(bits(1.0 / speed) | 1, ti.f32)  # the odd bit keeps LLVM from dividing in the loop
        t, earliest, end = 0.0, beyond - first, last - first
        while t < end:
            place = bits(origin + t * direction)
            cell, corner = place >> FRACTION_BITS, ti.bit_cast(place & -(2**FRACTION_BITS), ti.f32)
            in_row = 4 * cell.z + 2 * (cell.x & 1) + (cell.y & 1)
            word = world.heap[grid + in_row + (cell.y >> 1) * row_words + (cell.x >> 1) * plane_words]
            behind = corner * inverse + wall
            world.steps += 1
            if not is_surface(word):
                t = least(behind + skip_of(word, shift) * stride)
            else:
                exit, is_wide = least(behind + stride), (margin_of(word) + 256 - WIDE) >> 8
                overlap = per_cell * (SEAM + is_wide * field.overlap)
                entry = larger(t - overlap, earliest)
                start, span = origin + entry * direction - corner, exit + overlap - entry
                share, careful, side = ask_cell(world, field, word, start, span * direction, span * speed, any_hit)
                if share == FAR:
                    t = exit
                elif careful < FAR:
                    earliest = entry + careful * span
                    t = larger(t, earliest)
                else:
                    found = first + entry + share * span
                    if found < hit.distance:
                        within = ti.cast((start + share * span * direction) * 1024.0, ti.i32)
                        slot = NO_SLOT - (ti.min(ti.max(within, 0), 1023) << ivec3(20, 10, 0)).sum()
                        hit = Hit(found, vec2(number_of(word), side * margin_of(word)), slot, part.address)
                    break
