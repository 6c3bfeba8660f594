"""The one place that chooses among the shapes: what a ray hits in a part, and the surface at a hit.

Triangles are intersected by the BVH itself. Every other shape is a leaf of its top tree.
"""

import taichi as ti

from kernels.fields import march as field_march
from kernels.fields import surface as field_surface
from kernels.fields.neural import marching as neural_marching
from kernels.fields.neural.shading import describe_hit
from kernels.materials.bsdf import Material
from kernels.points import band
from kernels.rays import NO_SLOT, Hit
from kernels.shapes import sphere, triangle
from kernels.shapes.surface_point import SurfacePoint
from kernels.surface import passes_plain_alpha_test
from kernels.types import Ref, vec2
from kernels.world import Code, Part, World

BAKED, INSTANCE, SPHERE, CELL_FIELD, TORCH_FIELD, CLOUD, VOLUME, NEURAL_FIELD = range(8)
"""Kinds of part. A baked mesh has its triangles in world space, in one tree with all the others."""

ANALYTIC = ((SPHERE, sphere),)
"""The kinds that a formula intersects, with their modules. They are compiled only with `Code.EXTRAS`, and ignore alpha.
A module has `intersect(part, origin, direction)`, for a distance or FAR, and `point_at(part, ray, distance)`."""

RESTART_OFFSET = 0.75
"""In cells. A marched ray that fails a surface's alpha test goes on from this far behind it."""


@ti.func
def intersect_marched(world: World, part: Part, ray: Ref, hit: Ref, any_hit: Ref, march: Ref) -> None:
    """Move `hit` to the first surface of a field or a cloud that passes the alpha test, if that is nearer."""
    t_min, before = 0.0, hit
    while True:
        march(world, part, ray, t_min, hit, any_hit)
        if not (world.extras and world.header.has_cutouts and hit.distance < before.distance):
            break
        if passes_plain_alpha_test(Material(world.heap, part.material), ray, hit.slot):
            break
        t_min, hit = hit.distance + RESTART_OFFSET / (part.to_object @ ray.direction).norm(), before


@ti.func
def intersect_part(world: World, part: Part, ray: Ref, hit: Ref, any_hit: Ref) -> None:
    """Move `hit` to a part that is not a mesh, if the ray meets that sooner."""
    if ti.static(world.fields):  # noqa: SIM102
        if part.kind == CELL_FIELD:
            intersect_marched(world, part, ray, hit, any_hit, field_march.march)
    if ti.static(Code.NEURAL in world.code):  # noqa: SIM102
        if part.kind == NEURAL_FIELD:
            intersect_marched(world, part, ray, hit, any_hit, neural_marching.march)
    if ti.static(world.clouds):  # noqa: SIM102
        if part.kind == CLOUD:
            intersect_marched(world, part, ray, hit, any_hit, band.march)
    if ti.static(world.extras):
        for kind, shape in ti.static(ANALYTIC):
            if part.kind == kind:
                distance = shape.intersect(part, ray.origin, ray.direction)
                if distance < hit.distance:
                    hit = Hit(distance, vec2(0.0), NO_SLOT, part.address)


@ti.func
def point_at(world: World, ray: Ref, hit: Ref) -> SurfacePoint:
    point = SurfacePoint()
    part = Part(world.heap, hit.part)
    if world.clouds and hit.slot <= NO_SLOT and part.kind == CLOUD:
        if ti.static(world.clouds):
            point = band.point_at(world, part, ray, hit)
    elif world.fields and hit.slot <= NO_SLOT and (part.kind == CELL_FIELD) | (part.kind == TORCH_FIELD):
        if ti.static(world.fields):
            point = field_surface.point_at(world, part, ray, hit, part.kind == CELL_FIELD)
    elif ti.static(Code.NEURAL in world.code) and hit.slot <= NO_SLOT and part.kind == NEURAL_FIELD:
        if ti.static(Code.NEURAL in world.code):
            point = field_surface.bare_point(part, ray, hit)
            describe_hit(world, part, ray, hit, point)
    elif world.extras and hit.slot == NO_SLOT:
        for kind, shape in ti.static(ANALYTIC if world.extras else ()):
            if part.kind == kind:
                point = shape.point_at(part, ray, hit.distance)
    else:
        point = triangle.point_at(world, hit.slot, hit.part, hit.barycentrics)
    return point
