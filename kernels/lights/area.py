"""Emissive geometry: a mesh is sampled by area, and a sphere by the cone in which it is seen."""

import taichi as ti
from taichi.math import pi

from kernels.lights.light import LightSample
from kernels.materials.bsdf import Material
from kernels.records import Float, Int, Record
from kernels.sampling import sample_cone, sample_table, sample_triangle
from kernels.shapes import sphere, triangle
from kernels.shapes.point import ROUNDING
from kernels.surface import coverage
from kernels.textures import Texture, lookup
from kernels.types import Ref, vec2, vec3
from kernels.vectors import basis, safe_sqrt, unit
from kernels.world import NOTHING, SPHERE, Part, World

GRAZING = 1e-6
"""A light seen at a smaller cosine than this has no density that float32 can hold."""


class MeshLight(Record):
    part = Int()
    triangles = Int()
    count = Int()
    cdf = Int()
    clearance = Float()
    """For an instance, the error of taking a ray to its space."""


class LightTriangle(Record):
    """In world space."""

    corner = Float(3)
    edge1 = Float(3)
    edge2 = Float(3)
    normal = Float(3)
    vertices = Int(3)


@ti.func
def emitted(world: World, material: Material, uv: vec2) -> vec3:
    radiance = material.emission
    if world.extras and material.emission_map != NOTHING:
        radiance *= lookup(world.heap, Texture(world.heap, material.emission_map), uv).xyz
    return radiance


@ti.func
def sample_mesh(world: World, light: MeshLight, position: vec3, point: vec2) -> LightSample:
    # Using one number for the triangle and for the place in it keeps the samples stratified over the whole light.
    index, _, rest = sample_table(world.heap, light.cdf, light.count, point.x)
    chosen, part = LightTriangle(world.heap, light.triangles, index), Part(world.heap, light.part)
    material, weights = Material(world.heap, part.material), sample_triangle(vec2(rest, point.y))
    edge1, edge2, normal = chosen.edge1, chosen.edge2, chosen.normal
    target = chosen.corner + weights.x * edge1 + weights.y * edge2
    distance = (target - position).norm()
    direction = (target - position) / ti.max(distance, 1e-18)
    cosine = -direction.dot(normal)
    drawn = LightSample()
    if ti.select(material.emits_both_sides, ti.abs(cosine), cosine) > GRAZING:
        uv, alpha = vec2(0.0), 1.0
        if world.extras and material.emission_map != NOTHING:
            uv = triangle.uv_at(world, part, chosen.vertices, weights)
        if world.extras and material.is_cutout:
            alpha = coverage(world, part, chosen.vertices, weights)
        pdf = part.light_chance * distance * distance / ti.abs(cosine)
        gap = triangle.clearance(target, normal, edge1, edge2) + light.clearance + 2.0 * ROUNDING * distance
        target += normal * ti.select(cosine > 0.0, gap, -gap)
        drawn = LightSample(direction, emitted(world, material, uv) * (alpha / pdf), pdf, True, target)
    return drawn


@ti.func
def cone_depth(part: Part, position: vec3) -> float:
    """1 - cos of the half angle that a sphere fills; zero from inside, where it sheds no light."""
    sine_squared = part.radius**2 / ti.max((part.translation - position).norm_sqr(), 1e-30)
    return ti.select(sine_squared < 1.0, sine_squared / (1.0 + safe_sqrt(1.0 - sine_squared)), 0.0)


@ti.func
def sample_sphere(world: World, part: Part, position: vec3, point: vec2) -> LightSample:
    depth = cone_depth(part, position)
    drawn = LightSample()
    if depth > 0.0:
        to_center, local = part.translation - position, sample_cone(point, depth)
        span, frame = to_center.norm(), basis(unit(to_center))
        distance = span * local.z - safe_sqrt(part.radius**2 - span * span * local.xy.norm_sqr())
        found = sphere.point_at(part, unit((distance * local - vec3(0.0, 0.0, span)) @ frame))
        target = found.position + found.normal * (found.clearance + 2.0 * ROUNDING * span)
        pdf = part.light_chance / (2.0 * pi * depth)
        radiance = emitted(world, Material(world.heap, part.material), found.uv)
        drawn = LightSample(local @ frame, radiance / pdf, pdf, True, target)
    return drawn


@ti.func
def density(part: Part, ray: Ref, distance: float, normal: vec3) -> float:
    """The density with which light sampling at the ray's origin finds the point that the ray hit."""
    pdf, cosine = 0.0, ti.abs(ray.direction.dot(normal))
    if part.kind == SPHERE:
        depth = cone_depth(part, ray.origin)
        if depth > 0.0:
            pdf = part.light_chance / (2.0 * pi * depth)
    elif cosine > GRAZING:
        pdf = part.light_chance * distance * distance / cosine
    return pdf
