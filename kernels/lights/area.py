"""Area lights. A sphere is sampled by solid angle, in the cone that it subtends, and a large mesh by area.

A triangle or a parallelogram is sampled by about the product of its solid angle and the cosine at the lit point: from
that product at its corners (Hart et al. 2020). Their bilinear blend is replaced by the product of its two marginals,
which can be sampled side by side.
"""

import taichi as ti
from taichi.math import clamp, mix, pi

from kernels.lights.records import LightSample
from kernels.materials.bsdf import Material
from kernels.records import Float, Int, Record
from kernels.sampling import sample_cone, sample_discrete, sample_triangle
from kernels.shapes import sphere, triangle
from kernels.shapes.surface_point import ROUNDING
from kernels.surface import opacity
from kernels.textures import Texture, lookup
from kernels.types import Ref, vec2, vec3, vec4
from kernels.vectors import away_from_zero, basis, bits, safe_sqrt, unit
from kernels.world import NOTHING, Part, World

UNIFORM_FRACTION = 0.2
GRAZING = 1e-6
"""A light seen at a smaller cosine than this has no pdf that float32 can hold."""


class MeshLight(Record):
    part = Int()
    triangles = Int()
    count = Int()
    cdf = Int()
    area = Float()
    is_parallelogram = Int()
    """Whether its one triangle stands for the parallelogram that it spans."""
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
def slopes_of(light: MeshLight, patch: LightTriangle, position: vec3, normal: vec3) -> vec2:
    """Along each side of the square of samples, the pdf is linear from 2 (1 - slope) to 2 slope."""
    slopes = vec2(0.5)
    if light.count == 1:
        is_whole, corner, edge1, edge2 = light.is_parallelogram, patch.corner - position, patch.edge1, patch.edge2
        # The lanes are the corners of the square of samples. Each gets max(cosine, 0) / distance^3, with the max taken
        # on the bits.
        first = vec4(0.0, 1.0, 0.0, ti.select(is_whole, 1.0, 0.0))
        second = vec4(0.0, 0.0, ti.select(is_whole, 1.0, 0.0), 1.0)
        x = corner.x + first * edge1.x + second * edge2.x
        y = corner.y + first * edge1.y + second * edge2.y
        z = corner.z + first * edge1.z + second * edge2.z
        inverses = light.area / (x * x + y * y + z * z + 1e-4 * light.area)
        heights = ti.bit_cast(ti.max(bits(normal.x * x + normal.y * y + normal.z * z), 0), ti.f32)
        found = heights * inverses * inverses + 1e-30
        slopes = (
            vec2(found.y + found.w, found.z + found.w) * ((1.0 - UNIFORM_FRACTION) / found.sum())
            + 0.5 * UNIFORM_FRACTION
        )
    return slopes


@ti.func
def sample_linear(slopes: vec2, u_position: vec2) -> vec2:
    """Inverts the CDF of that linear pdf, on both axes at once."""
    low = 1.0 - slopes
    return u_position / (low + ti.sqrt(low * low + u_position * (slopes - low)))


@ti.func
def square_pdf(slopes: vec2, square: vec2) -> float:
    each = mix(1.0 - slopes, slopes, square)
    return 4.0 * each.x * each.y


@ti.func
def sample_mesh(
    world: World, light: MeshLight, position: vec3, lit_normal: vec3, u_position: vec2, probability: float
) -> LightSample:
    # Using one number for the triangle and for the point on it keeps the samples stratified over the whole light.
    index, _, u_remapped = sample_discrete(world.heap, light.cdf, light.count, u_position.x)
    chosen, part = LightTriangle(world.heap, light.triangles, index), Part(world.heap, light.part)
    slopes = slopes_of(light, chosen, position, lit_normal)
    square = sample_linear(slopes, vec2(u_remapped, u_position.y))
    material = Material(world.heap, part.material)
    barycentrics = ti.select(light.is_parallelogram, square, sample_triangle(square))
    edge1, edge2, normal = chosen.edge1, chosen.edge2, chosen.normal
    target = chosen.corner + barycentrics.x * edge1 + barycentrics.y * edge2
    distance = (target - position).norm()
    direction = (target - position) / ti.max(distance, 1e-18)
    cosine = -direction.dot(normal)
    sampled = LightSample()
    if ti.select(material.emits_both_sides, ti.abs(cosine), cosine) > GRAZING:
        uv, alpha = vec2(0.0), 1.0
        if world.extras and material.emission_map != NOTHING:
            uv = triangle.uv_at(world, part, Texture(world.heap, material.emission_map), chosen.vertices, barycentrics)
        if world.extras and material.is_cutout:
            alpha = opacity(world, part, chosen.vertices, barycentrics)
        # From the area measure to solid angle: times distance^2 / cosine.
        pdf = probability * square_pdf(slopes, square) * distance * distance / (light.area * ti.abs(cosine))
        gap = triangle.clearance(target, normal, edge1, edge2) + light.clearance + 2.0 * ROUNDING * distance
        target += normal * ti.select(cosine > 0.0, gap, -gap)
        sampled = LightSample(direction, emitted(world, material, uv) * (alpha / pdf), pdf, True, target)
    return sampled


@ti.func
def cone_one_minus_cos(part: Part, position: vec3) -> float:
    """1 - cos of the half angle that a sphere fills; zero from inside, where it sheds no light."""
    sine_squared = part.radius**2 / ti.max((part.translation - position).norm_sqr(), 1e-30)
    return ti.select(sine_squared < 1.0, sine_squared / (1.0 + safe_sqrt(1.0 - sine_squared)), 0.0)


@ti.func
def sample_sphere(world: World, part: Part, position: vec3, u_position: vec2, probability: float) -> LightSample:
    one_minus_cos = cone_one_minus_cos(part, position)
    sampled = LightSample()
    if one_minus_cos > 0.0:
        to_center, local = part.translation - position, sample_cone(u_position, one_minus_cos)
        span, frame = to_center.norm(), basis(unit(to_center))
        distance = span * local.z - safe_sqrt(part.radius**2 - span * span * local.xy.norm_sqr())
        found = sphere.point_with_normal(part, unit((distance * local - vec3(0.0, 0.0, span)) @ frame))
        target = found.position + found.normal * (found.clearance + 2.0 * ROUNDING * span)
        pdf = probability / (2.0 * pi * one_minus_cos)
        radiance = emitted(world, Material(world.heap, part.material), found.uv)
        sampled = LightSample(local @ frame, radiance / pdf, pdf, True, target)
    return sampled


@ti.func
def sphere_pdf(part: Part, origin: vec3) -> float:
    one_minus_cos = cone_one_minus_cos(part, origin)
    return ti.select(one_minus_cos > 0.0, 1.0 / (2.0 * pi * one_minus_cos + 1e-30), 0.0)


@ti.func
def mesh_pdf(world: World, light: MeshLight, ray: Ref, lit_normal: vec3, distance: float, normal: vec3) -> float:
    """The pdf with which `sample_mesh` finds the point that a ray has hit, if the light is picked."""
    patch, cosine = LightTriangle(world.heap, light.triangles), ti.abs(ray.direction.dot(normal))
    edge1, edge2, offset = patch.edge1, patch.edge2, ray.origin - patch.corner + distance * ray.direction
    across1, across2 = edge2.cross(normal), normal.cross(edge1)
    barycentrics = vec2(offset.dot(across1), offset.dot(across2)) / away_from_zero(edge1.dot(across1))
    root = clamp(barycentrics.sum(), 1e-9, 1.0)
    square = clamp(ti.select(light.is_parallelogram, barycentrics, vec2(root * root, barycentrics.y / root)), 0.0, 1.0)
    pdf = square_pdf(slopes_of(light, patch, ray.origin, lit_normal), square) * distance * distance
    return ti.select(cosine > GRAZING, pdf / (light.area * cosine + 1e-37), 0.0)
