"""Exact spheres. Texture coordinates are longitude and latitude: a globe, with the middle of the map at +Z."""

import taichi as ti
from taichi.math import pi

from kernels.materials.bsdf import Material
from kernels.shapes.surface_point import ROUNDING, SurfacePoint
from kernels.types import FAR, Ref, vec2, vec3, vec4
from kernels.vectors import atan2, largest, unit
from kernels.world import Part


@ti.func
def intersect(part: Part, origin: vec3, direction: vec3) -> float:
    """The distance to the first hit, or FAR. Going by the closest approach keeps small, distant spheres round."""
    to_center, radius = part.translation - origin, part.radius
    closest = to_center.dot(direction)
    half_chord_squared = radius * radius - (to_center - closest * direction).norm_sqr()
    distance = FAR
    if half_chord_squared > 0.0:
        half_chord = ti.sqrt(half_chord_squared)
        first = ti.select(closest > half_chord, closest - half_chord, closest + half_chord)
        distance = ti.select(first > 0.0, first, FAR)
    return distance


@ti.func
def point_with_normal(part: Part, normal: vec3) -> SurfacePoint:
    center, radius = part.translation, part.radius
    clearance = ROUNDING * (largest(ti.abs(center)) + 2.0 * radius)
    point = SurfacePoint(center + radius * normal, normal, clearance, normal, color=vec4(1.0), part=part.address)
    if Material(part.words, part.material).needs_uvs:
        x, y, z = unit(part.to_object @ normal)
        point.uv = vec2(0.5 + atan2(x, z) / (2.0 * pi), atan2(vec2(x, z).norm(), -y) / pi)
        point.dpdu = part.to_world @ vec3(z, 0.0, -x) * (2.0 * pi)
        point.dpdv = normal.cross(point.dpdu) * (0.5 * part.orientation / (vec2(x, z).norm() + 1e-12))
    return point


@ti.func
def point_at(part: Part, ray: Ref, distance: float) -> SurfacePoint:
    return point_with_normal(part, unit(ray.origin - part.translation + distance * ray.direction))
