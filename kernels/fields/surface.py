"""The surface of a directional distance field at a hit."""

import taichi as ti

from kernels.bvh.layout import float_row
from kernels.cells import CLEARANCE, agreeing, interpolate_corners, value_and_gradient
from kernels.fields.finishes import take_look
from kernels.fields.layout import CELL_ROWS, MARGIN_UNIT, WIDE, Field
from kernels.ray_hash import hash_ray
from kernels.rays import NO_SLOT
from kernels.shapes.surface_point import ROUNDING, SurfacePoint
from kernels.types import Ref, ivec3, vec2, vec3, vec4
from kernels.vectors import largest, unit
from kernels.world import NOTHING, Code, Part, World

WIDE_CLEARANCE = 0.4
"""In cells: the clearance of a leaving ray where the MLP decides."""
LEAST_COSINE, SURELY_FRONT = 0.05, 0.2
"""Cosines between a ray and a normal."""


@ti.func
def cell_number(hit: Ref) -> int:
    """Of the surface cell in which a `fast` field was hit."""
    return int(hit.barycentrics.x)


@ti.func
def cell_margin(hit: Ref) -> float:
    """That cell's margin, negated if the ray came from behind."""
    return hit.barycentrics.y


@ti.func
def encoded_normal(hit: Ref) -> vec2:
    """Of a hit that torch has found, in octahedral encoding."""
    return hit.barycentrics


@ti.func
def decode_octahedral(encoded: vec2) -> vec3:
    """A unit vector from its octahedral encoding (Meyer et al. 2010)."""
    z = 1.0 - ti.abs(encoded).sum()
    return unit(vec3(encoded - ti.select(encoded < 0.0, -1.0, 1.0) * ti.max(-z, 0.0), z))


@ti.func
def interpolate_lattice(field: Field, array: int, number: int, position: vec3) -> vec3:
    """Interpolate a cell's words of three signed 10-bit numbers, to values from -1 to 1."""
    side, low = field.detail + 1, ti.cast(position * field.detail, ti.i32)
    first, within = array + (number - field.first_number) * side * side * side, position * field.detail - low
    return interpolate_corners(field.words, first + low.dot(ivec3(side * side, side, 1)), side, within)


@ti.func
def describe_cell(world: World, part: Part, ray: Ref, hit: Ref, point: Ref) -> None:
    field, to_object = Field(world.heap, part.root), part.to_object
    number, margin = cell_number(hit), ti.abs(cell_margin(hit))
    position = ((NO_SLOT - hit.slot >> ivec3(20, 10, 0) & 1023) + 0.5) * (1 / 1024)
    row = CELL_ROWS * number
    signed_distance, gradient = value_and_gradient(
        float_row(world.cells, row), float_row(world.cells, row + 1), position
    )

    # The directional distance is the signed distance / -(gradient . direction), so its gradient is along this one.
    steepness = ti.max(gradient.norm(), 0.1)
    normal = (gradient + vec3(0.0, 1e-5, 0.0)) @ to_object
    point.normal = unit(normal)
    learned = vec3(0.0)
    if margin < WIDE:
        learned = unit(interpolate_lattice(field, field.normals, number, position) @ to_object)
    if margin > 0.0:
        is_front = cell_margin(hit) > 0.0
        if margin >= WIDE:
            # Here the learned normal is the better guide. With its own lookup, ray queries can drop the other.
            learned = unit(interpolate_lattice(field, field.normals, number, position) @ to_object)
            point.normal = unit(learned + 0.1 * point.normal)
            is_front |= learned.dot(ray.direction) < -SURELY_FRONT
        # The MLP also finds hits where a ray only grazes the zero level set. They must still face the ray.
        side = ti.select(is_front, 1.0, -1.0)
        excess = ti.max(side * point.normal.dot(ray.direction) + LEAST_COSINE, 0.0)
        point.normal = unit(point.normal - side * excess * ray.direction)
    stretch = steepness / normal.norm()
    clearance = CLEARANCE + (ti.abs(signed_distance) + margin * MARGIN_UNIT) / steepness
    point.clearance += stretch * ti.select(margin >= WIDE, WIDE_CLEARANCE, ti.min(clearance, 2 * WIDE_CLEARANCE))

    point.shading_normal = agreeing(learned, point.normal)
    if field.colors != NOTHING:
        point.color = vec4(interpolate_lattice(field, field.colors, number, position) ** 2, 1.0)
    if ti.static(Code.FINISHES in world.code):  # noqa: SIM102
        if field.finishes != NOTHING:
            # Materials cannot be interpolated, so one of the nearest points is drawn by its trilinear weight.
            jitter = ti.math.fract(hash_ray(ray, ivec3(3), part.address) * vec3(1.0, 128.0, 16384.0))
            side, drawn = field.detail + 1, ti.min(ti.cast(position * field.detail + jitter, int), field.detail)
            place = (((number - field.first_number) * side + drawn.x) * side + drawn.y) * side + drawn.z
            take_look(world.heap, field.finishes, world.heap[field.looks + place], point)


@ti.func
def bare_point(part: Part, ray: Ref, hit: Ref) -> SurfacePoint:
    position = ray.origin + hit.distance * ray.direction
    rounding = ROUNDING * (largest(ti.abs(position) + ti.abs(part.translation)) + hit.distance)
    return SurfacePoint(position=position, clearance=rounding, color=vec4(1.0), part=part.address)


@ti.func
def point_at(world: World, part: Part, ray: Ref, hit: Ref, is_fast: bool) -> SurfacePoint:
    """On a `fast` field, or else on one that torch has marched."""
    point = bare_point(part, ray, hit)
    if is_fast:
        describe_cell(world, part, ray, hit, point)
    else:
        point.normal = decode_octahedral(encoded_normal(hit))
        point.shading_normal = point.normal
        point.clearance += Field(world.heap, part.root).clearance * (point.normal @ part.to_world).norm()
    return point
