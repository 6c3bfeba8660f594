"""Tracing a cloud through its narrow band: the dipole sum less its level, sampled on the corners of unit cells.

Cells come in bricks of BRICK^3. The grid has a word for every brick: its number, or minus its Chebyshev distance to
the nearest one that exists, by which the DDA skips empty space. A brick has a bit for each cell in two masks, and for
each corner a height, a normal and perhaps a colour. A height is the field remapped to about the signed distance from
the surface, in widths.

With a sharpness, the surface is a layer of occupancy, and a ray stops at a random depth in it.
"""

import taichi as ti

from kernels.cells import (
    CLEARANCE,
    NUDGE,
    SEAM,
    agreeing,
    at_thirds,
    first_zero,
    interpolate_corners,
    least,
    value_and_gradient,
)
from kernels.ray_hash import hash_ray
from kernels.rays import NO_SLOT, Hit
from kernels.records import Float, Int, Record, load_floats
from kernels.shapes.surface_point import ROUNDING, SurfacePoint
from kernels.types import FAR, Ref, ivec3, vec2, vec3, vec4
from kernels.vectors import away_from_zero, bits, larger, largest, smaller, unit
from kernels.world import NOTHING, Part, World

BRICK = 4
SIDE = BRICK + 1
CURVE = 0.65
"""Across a sheet, twice the field is erf(-h), which is close to -h / sqrt(1 + CURVE h^2)."""
LAYER = 0.4
"""Where the field is beyond this, occupancy is 0 or 1."""


class Band(Record):
    sides = Int(3)
    """In bricks."""
    grid = Int()
    masks = Int()
    """Four words to a brick: two for the cells that the surface crosses, and two for those of the layer."""
    heights = Int()
    normals = Int()
    colors = Int()
    farthest = Float()
    """From farther away, rounding would hide the cells, so the cloud is not seen."""


@ti.func
def first_corner(brick: int, cell: ivec3) -> int:
    return brick * SIDE**3 + (cell & (BRICK - 1)).dot(ivec3(SIDE * SIDE, SIDE, 1))


@ti.func
def coefficients(band: Band, corner: int) -> Ref:
    """Of a cell's trilinear heights: those of 1, z, y and yz, then the same times x."""
    first = band.heights + corner
    a, b, c, d = [
        vec2(load_floats(band.words, first + offset), load_floats(band.words, first + offset + SIDE * SIDE))
        for offset in ti.static((0, 1, SIDE, SIDE + 1))
    ]
    z, y, yz = b - a, c - a, d - c - b + a
    low = vec4(a.x, z.x, y.x, yz.x)
    return low, vec4(a.y, z.y, y.y, yz.y) - low


@ti.func
def vacancy_at(height: float, sharpness: float) -> float:
    """One less the occupancy: a sigmoid of the field, stretched to reach 0 and 1 at the layer's sides."""
    field = 0.5 * height / ti.sqrt(1.0 + CURVE * height * height)
    return ti.math.clamp(0.5 + 0.5 * ti.tanh(0.5 * sharpness * field) / ti.tanh(0.5 * sharpness * LAYER), 0.0, 1.0)


@ti.func
def height_with(vacancy: float, sharpness: float) -> float:
    """The inverse of `vacancy_at`."""
    squashed = ti.math.clamp((2.0 * vacancy - 1.0) * ti.tanh(0.5 * sharpness * LAYER), -0.999999, 0.999999)
    doubled = 2.0 * ti.log((1.0 + squashed) / (1.0 - squashed)) / sharpness
    return doubled / ti.sqrt(1.0 - CURVE * doubled * doubled)


@ti.dataclass
class FreeFlight:
    """A ray's way through the layer. Its transmittance falls by the same ratio as the vacancy (Miller et al. 2024),
    and it stops where that is down to a random number: an exact sample of the free-flight distribution."""

    side: float
    """1 if the ray came from outside, -1 from inside, and 0 while it is not in the layer."""
    vacancy: float
    u_distance: float
    """The random number, over the transmittance so far."""


@ti.func
def advance_flight(flight: Ref, signed_distances: vec4, sharpness: float) -> float:
    """The fraction of a span at which the ray stops, or over 1."""
    heights, fraction = flight.side * signed_distances, FAR
    lowest = vacancy_at(heights.min(), sharpness)
    if lowest <= flight.u_distance * flight.vacancy:
        stop = larger(height_with(flight.u_distance * flight.vacancy, sharpness), heights.min() + 1e-5)
        fraction = ti.select(heights[0] <= stop, 0.0, smaller(first_zero(heights - stop), 1.0))
    else:
        flight.u_distance *= larger(flight.vacancy / lowest, 1.0)
        flight.vacancy = vacancy_at(heights[3], sharpness)
    return fraction


@ti.func
def march(world: World, part: Part, ray: Ref, t_min: float, hit: Ref, any_hit: Ref) -> None:
    """Move `hit` to where the cloud first stops the ray after the distance `t_min`, if that is nearer."""
    band, to_object = Band(world.heap, part.root), part.to_object
    origin, direction, size = to_object @ (ray.origin - part.translation), to_object @ ray.direction, band.sides
    inverse = 1.0 / away_from_zero(direction)
    # The slab test. The outermost bricks are empty, so half of one absorbs the rounding.
    t_low, t_high = (0.5 * BRICK - origin) * inverse, (BRICK * size - 0.5 * BRICK - origin) * inverse
    first, last = larger(largest(ti.min(t_low, t_high)), t_min), smaller(least(ti.max(t_low, t_high)), hit.distance)
    if (first < last) & (last < band.farthest):
        origin += first * direction
        forward, seam = 1 - ((bits(direction) >> 31) & 1), SEAM / direction.norm()
        wall, is_soft = ((2 * forward - 1) * (4 * NUDGE) - origin) * inverse, world.sharpness > 0.0
        flight, t, end = FreeFlight(), 0.0, last - first
        if is_soft:
            flight.u_distance = hash_ray(ray, ivec3(bits(t_min)), part.address)
        while t < end:
            cell = ti.min(ti.max(ti.cast(origin + t * direction, ti.i32), 0), BRICK * size - 1)
            brick = world.heap[band.grid + ((cell.x >> 2) * size.y + (cell.y >> 2)) * size.z + (cell.z >> 2)]
            world.steps += 1
            entry, side, flight.side = larger(t - seam, 0.0), flight.side, 0.0
            if brick < 0:
                walls = (cell & -BRICK) + BRICK * (forward + (1 - 2 * forward) * (brick + 1))
                t = larger(least(walls * inverse + wall), t + seam)
            else:
                t = larger(least((cell + forward) * inverse + wall), t + 0.1 * seam)
                bit = (cell & (BRICK - 1)).dot(ivec3(BRICK * BRICK, BRICK, 1))
                if world.heap[band.masks + 4 * brick + ti.select(is_soft, 2, 0) + (bit >> 5)] >> (bit & 31) & 1:
                    low, high = coefficients(band, first_corner(brick, cell))
                    start, span = origin + entry * direction - cell, (t - entry) * direction
                    signed_distances = at_thirds(low, high, start, span)
                    # The XOR negates all four if the first is negative.
                    fraction = first_zero(
                        ti.bit_cast(bits(signed_distances) ^ (bits(signed_distances[0]) & -(2**31)), ti.f32)
                    )
                    if is_soft:
                        flight.side = side
                        if side == 0.0:
                            flight.side, flight.vacancy = ti.select(signed_distances[0] < 0.0, -1.0, 1.0), 1.0
                            if first + entry == 0.0 and ray.skip_part == part.address:
                                # A scattered ray starts anywhere in the layer, and belongs to the side it heads for.
                                _, gradient = value_and_gradient(low, high, start)
                                flight.side = ti.select(gradient.dot(direction) < 0.0, -1.0, 1.0)
                                flight.vacancy = larger(
                                    vacancy_at(flight.side * signed_distances[0], world.sharpness), 1e-6
                                )
                        fraction = advance_flight(flight, signed_distances, world.sharpness)
                    if fraction <= 1.0:
                        found = first + entry + fraction * (t - entry)
                        if found < hit.distance:
                            # The slot keeps the hit's position in the brick, ten bits to an axis.
                            within = ti.cast(
                                (ti.math.clamp(start + fraction * span, 0.0, 0.999) + (cell & 3)) * 256, ti.i32
                            )
                            slot = NO_SLOT - (within << ivec3(20, 10, 0)).sum()
                            hit = Hit(found, vec2(brick, 0.0), slot, part.address)
                        break


@ti.func
def brick_number(hit: Ref) -> int:
    """Of the brick in which a cloud was hit."""
    return int(hit.barycentrics.x)


@ti.func
def point_at(world: World, part: Part, ray: Ref, hit: Ref) -> SurfacePoint:
    band, to_object, position = Band(world.heap, part.root), part.to_object, ray.origin + hit.distance * ray.direction
    within = NO_SLOT - hit.slot >> ivec3(20, 10, 0) & 1023
    corner, in_cell = first_corner(brick_number(hit), within >> 8), ((within & 255) + 0.5) * (1 / 256)
    low, high = coefficients(band, corner)
    height, gradient = value_and_gradient(low, high, in_cell)
    steepness, normal = ti.max(gradient.norm(), 0.05), (gradient + vec3(0.0, 1e-6, 0.0)) @ to_object
    clearance = CLEARANCE + ti.select(world.sharpness > 0.0, 0.0, smaller(ti.abs(height) / steepness, 0.3))
    rounding = ROUNDING * (largest(ti.abs(position) + ti.abs(part.translation)) + hit.distance)
    point = SurfacePoint(position, unit(normal), rounding + clearance * (unit(normal) @ part.to_world).norm())
    smooth = unit(interpolate_corners(world.heap, band.normals + corner, SIDE, in_cell) @ to_object)
    point.shading_normal = agreeing(smooth, point.normal)
    point.color, point.part = vec4(1.0), part.address
    if band.colors != NOTHING:
        point.color = vec4(interpolate_corners(world.heap, band.colors + corner, SIDE, in_cell) ** 2, 1.0)
    return point
