"""Marching a ray through a `fast` field: a DDA with empty-space skipping, and a hit test in each surface cell."""

import taichi as ti

from kernels.bvh.layout import float_row
from kernels.cells import NUDGE, SEAM, at_thirds, first_zero, least
from kernels.fields import network
from kernels.fields.layout import (
    CELL_ROWS,
    MARGIN_UNIT,
    OPEN,
    SLAB_GROUPS,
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
def intersect_cell(world: World, field: Field, word: int, start: vec3, span: vec3, length: float, any_hit: Ref) -> Ref:
    """The fraction of a span before a hit, or FAR; the fraction to advance by instead, if the safety factor holds the
    march back, or FAR; and the sign of the side that the ray comes from."""
    row, margin = CELL_ROWS * number_of(word), margin_of(word)
    signed_distances = at_thirds(float_row(world.cells, row), float_row(world.cells, row + 1), start, span)
    # Flip all four by the sign bit of the first, so that they start positive. Then the least is negative if any is.
    sign = bits(signed_distances[0]) & -(2**31)
    heights = ti.bit_cast(bits(signed_distances) ^ sign, ti.f32)
    lowest, side = bits(heights).min(), ti.bit_cast(sign | bits(1.0), ti.f32)
    fraction, safe_fraction = FAR, FAR
    if (lowest < bits(margin * MARGIN_UNIT)) | (margin >= WIDE):
        # The sign cannot change without a hit, whatever the MLP says. That leaves no cracks between cells.
        is_certain = (bits(heights[3]) < 0) & (margin != OPEN)
        proposed = first_zero(heights)
        if (margin == 0) | (any_hit & is_certain):
            fraction = proposed
        else:
            proposed, drop = ti.select(lowest < 0, vec2(proposed, network.drop_at(heights, proposed)), vec2(0.5, 0.0))
            facts = vec4(proposed, length, (lowest >> 31) & 1, side)
            logit, offset = network.evaluate(world.cells, field, row, start, span, heights, facts)
            if is_certain | (logit > 0.0):
                drop = larger(drop, network.LEAST_SLOPE * length)
                fraction, safety = larger(proposed + offset / drop, 0.0), field.safety
                if field.adaptive:
                    safety = smaller(safety, larger(1.0 - drop / length, LEAST_SAFETY))
                if (1.0 - safety) * smaller(proposed, fraction) * length > TOLERANCE:
                    safe_fraction = larger(safety, LEAST_STEP) * smaller(proposed, fraction)
    return fraction, safe_fraction, side


@ti.func
def slab_test(cells: Ref, field: Field, group: int, origin: vec3, direction: vec3, t_enter: Ref, t_exit: Ref) -> None:
    """Four slabs at once. Distances are compared as bits, as in the BVH's slab test."""
    row = field.hull + SLAB_ROWS * group & 0x3FFFFFF
    x, y, z, low, high = [float_row(cells, row + k) for k in ti.static(range(SLAB_ROWS))]
    height = x * origin.x + y * origin.y + z * origin.z
    inverse = 1.0 / away_from_zero(x * direction.x + y * direction.y + z * direction.z)
    first, second = bits((low - height) * inverse), bits((high - height) * inverse)
    t_enter, t_exit = ti.max(t_enter, ti.min(first, second)), ti.min(t_exit, ti.max(first, second))


@ti.func
def within_hull(
    cells: Ref, field: Field, origin: vec3, direction: vec3, t_min: float, t_max: float, unroll: Ref
) -> Ref:
    """The slab test: clip a range of distances, which are not negative, to the k-DOP around a field (Kay and Kajiya
    1986).

    Gives its two ends, and whether there is anything to march. A loop over rays is vectorised only with `unroll`.
    For a single ray it would double the cost, since LLVM then vectorises across the groups.
    """
    t_enter, t_exit = ivec4(bits(t_min)), ivec4(bits(t_max))
    if ti.static(unroll):
        for group in ti.static(range(SLAB_GROUPS)):
            slab_test(cells, field, group, origin, direction, t_enter, t_exit)
    else:
        for group in range(field.slab_groups & 7):
            slab_test(cells, field, group, origin, direction, t_enter, t_exit)
    first, last = ti.bit_cast(t_enter.max(), ti.f32), ti.bit_cast(t_exit.min(), ti.f32)
    return first, last, (first < last) & (last < field.farthest)


@ti.dataclass
class Dda:
    """A ray in a grid's space, from the hull on. Distances stay those of the world."""

    origin: vec3
    direction: vec3
    inverse: vec3
    wall: vec3
    shift: int
    speed: float
    """Cells to a unit of distance."""
    per_cell: float
    first: float
    """The distance to the hull, from which the other three count."""
    t: float
    earliest: float
    end: float


@ti.func
def begin_dda(part: Part, offset: vec3, heading: vec3, t_min: float, first: float, last: float) -> Dda:
    """For a ray from `offset` off the part's translation, which is in the hull from `first` to `last`."""
    to_object = part.to_object
    origin, direction = to_object @ offset, to_object @ heading
    origin += first * direction + SHIFT
    speed, inverse = direction.norm(), 1.0 / away_from_zero(direction)
    backward = (bits(direction) >> 31) & 1  # 1 where the direction is negative
    wall = (backward * (1.0 - 2.0 * NUDGE) + NUDGE - origin) * inverse
    per_cell = ti.bit_cast(bits(1.0 / speed) | 1, ti.f32)  # the odd bit keeps LLVM from dividing in the loop
    shift = backward.dot(ivec3(4, 8, 16))
    return Dda(origin, direction, inverse, wall, shift, speed, per_cell, first, 0.0, t_min - first, last - first)


@ti.func
def grid_of(field: Field) -> ivec3:
    """The address that cell 0 has with its SHIFT, and the words to a row and to a plane."""
    row_words, plane_words = field.row_words, field.plane_words
    return ivec3(field.grid - SHIFT_CELLS // 2 * (8 + row_words + plane_words), row_words, plane_words)


@ti.func
def locate(grid: ivec3, dda: Ref) -> Ref:
    """Of the cell that a DDA is in: its word's address, its low corner, and the distances to three of its walls."""
    position = bits(dda.origin + dda.t * dda.direction)
    # floor(position), as an integer and as a float: see SHIFT.
    cell, corner = position >> FRACTION_BITS, ti.bit_cast(position & -(2**FRACTION_BITS), ti.f32)
    in_row = 4 * cell.z + 2 * (cell.x & 1) + (cell.y & 1)
    address = grid[0] + in_row + (cell.y >> 1) * grid[1] + (cell.x >> 1) * grid[2]
    return address, corner, corner * dda.inverse + dda.wall


@ti.func
def past_empty(dda: Ref, word: int, behind: vec3) -> float:
    """The distance at which the ray leaves the empty cube ahead."""
    return least(behind + skip_of(word, dda.shift) * ti.abs(dda.inverse))


@ti.func
def cross_cell(
    world: World, part: Part, dda: Ref, word: int, corner: vec3, behind: vec3, hit: Ref, any_hit: Ref
) -> None:
    """Go on through a surface cell, or end the DDA there and move `hit`."""
    field = Field(world.heap, part.root)
    # `is_wide` is margin >= WIDE, as 0 or 1.
    exit, is_wide = least(behind + ti.abs(dda.inverse)), (margin_of(word) + 256 - WIDE) >> 8
    overlap = dda.per_cell * (SEAM + is_wide * field.overlap)
    entry = larger(dda.t - overlap, dda.earliest)
    start, span = dda.origin + entry * dda.direction - corner, exit + overlap - entry
    fraction, safe_fraction, side = intersect_cell(
        world, field, word, start, span * dda.direction, span * dda.speed, any_hit
    )
    if fraction == FAR:
        dda.t = exit
    elif safe_fraction < FAR:
        dda.earliest = entry + safe_fraction * span
        dda.t = larger(dda.t, dda.earliest)
    else:
        found, dda.t = dda.first + entry + fraction * span, FAR
        if found < hit.distance:
            # The slot keeps the hit's position in the cell, ten bits to an axis.
            within = ti.cast((start + fraction * span * dda.direction) * 1024.0, ti.i32)
            slot = NO_SLOT - (ti.min(ti.max(within, 0), 1023) << ivec3(20, 10, 0)).sum()
            hit = Hit(found, vec2(number_of(word), side * margin_of(word)), slot, part.address)


@ti.func
def finish_dda(world: World, part: Part, dda: Ref, hit: Ref, any_hit: Ref) -> None:
    grid = grid_of(Field(world.heap, part.root))
    while dda.t < dda.end:
        address, corner, behind = locate(grid, dda)
        word = world.heap[address]
        world.steps += 1
        if is_surface(word):
            cross_cell(world, part, dda, word, corner, behind, hit, any_hit)
        else:
            dda.t = past_empty(dda, word, behind)


@ti.func
def march(world: World, part: Part, ray: Ref, t_min: float, hit: Ref, any_hit: Ref) -> None:
    """Move `hit` to the field's first surface after the distance `t_min`, if that is nearer."""
    field, offset = Field(world.heap, part.root), ray.origin - part.translation
    first, last, is_inside = within_hull(world.cells, field, offset, ray.direction, t_min, hit.distance, False)
    if is_inside:
        dda = begin_dda(part, offset, ray.direction, t_min, first, last)
        finish_dda(world, part, dda, hit, any_hit)
