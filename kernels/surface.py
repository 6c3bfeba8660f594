"""The material at a point of a surface: its alpha test, its BSDF with the textures looked up, its shading normal."""

import taichi as ti

from kernels.materials import microfacet
from kernels.materials.bsdf import (
    COLOR_MAP,
    EMISSION_MAP,
    GLOSSY,
    LAYERS,
    METALLIC_MAP,
    NORMAL_MAP,
    REFRACTION,
    ROUGHNESS_MAP,
    TRANSMISSION_MAP,
    Bsdf,
    Material,
    has_flag,
)
from kernels.materials.parameters import Parameters, add_covers, add_interface, alpha_of
from kernels.materials.tangents import bumped_normal, mapped_normal
from kernels.ray_hash import hash_ray
from kernels.rays import Ray
from kernels.records import tracer
from kernels.shapes import triangle
from kernels.textures import Texture, channel_of, gradient, lookup
from kernels.types import Ref, ivec3, vec2, vec3
from kernels.vectors import unit
from kernels.world import LAYERED, NOTHING, Code, Part, World

LOWEST_REFLECTION = 0.02
"""The cosine above the geometry to which a shading normal may at most send a mirror reflection."""


@ti.func
def after_cutoff(material: Material, alpha: float) -> float:
    return ti.select(material.alpha_cutoff < 0.0, alpha, ti.select(alpha >= material.alpha_cutoff, 1.0, 0.0))


@ti.func
def opacity(world: World, part: Part, vertices: ivec3, barycentrics: vec2) -> float:
    """The fraction of rays that a point on a triangle stops."""
    material = Material(world.heap, part.material)
    alpha = material.alpha
    if part.colors != NOTHING:
        alpha *= triangle.interpolate(triangle.corner_values(world, part, part.colors, vertices, 4), barycentrics).w
    if material.alpha_map != NOTHING:
        texture = Texture(world.heap, material.alpha_map)
        uv = triangle.uv_at(world, part, texture, vertices, barycentrics)
        alpha *= channel_of(lookup(world.heap, texture, uv), texture)
    return after_cutoff(material, alpha)


@ti.func
def passes_alpha_test(world: World, ray: Ref, hit: Ref) -> bool:
    """Whether a hit on a triangle counts: stochastic transparency, by a hash of the ray and the triangle."""
    part = Part(world.heap, triangle.part_of(world, hit.slot, hit.part))
    stops = True
    if Material(world.heap, part.material).is_cutout:
        # Not of the slot, which depends on the threads that built the BVH.
        vertices = triangle.vertices_in(world, hit.slot)
        stops = hash_ray(ray, vertices, part.address) < opacity(world, part, vertices, hit.barycentrics)
    return stops


@ti.func
def passes_plain_alpha_test(material: Material, ray: Ref, slot: int) -> bool:
    """The same for a surface without textures."""
    return hash_ray(ray, ivec3(slot), material.address) < after_cutoff(material, material.alpha)


@ti.func
def facing_normal(point: Ref, bsdf: Ref, outgoing: vec3) -> vec3:
    """The shading normal, tilted just enough to mirror `outgoing` to above the geometry (Keller et al. 2017)."""
    normal = point.shading_normal
    if has_flag(bsdf, GLOSSY):
        mirrored = microfacet.reflect(outgoing, normal)
        shortfall = ti.min(LOWEST_REFLECTION, outgoing.dot(point.normal)) - mirrored.dot(point.normal)
        if shortfall > 1e-6 or outgoing.dot(normal) < 0.0:
            normal = unit(outgoing + unit(mirrored + ti.max(shortfall, 0.0) * point.normal))
    return normal


@tracer
def uv_for(world: World, texture: Texture, point: Ref) -> Ref:
    return ti.select(texture.uv_set, point.second_uv, point.uv) if Code.SECOND_UVS in world.code else point.uv


@ti.func
def pick_from_mix(world: World, material: Material, point: Ref, outgoing: vec3) -> None:
    """Move `material` on to one of those that it mixes, at random. The host has given each the mix's emission."""
    while material.mixed[0] != NOTHING:
        weight = material.weight
        if material.weight_map != NOTHING:
            texture = Texture(world.heap, material.weight_map)
            weight *= channel_of(lookup(world.heap, texture, uv_for(world, texture, point)), texture)
        u_material = hash_ray(Ray(point.position, outgoing), ivec3(2), material.address)
        material.address = ti.select(u_material < weight, material.mixed[1], material.mixed[0])


@ti.func
def material_at(world: World, point: Ref, outgoing: vec3) -> Ref:
    """The BSDF and the emission towards `outgoing`. Turns both normals of `point` to that side."""
    material = Material(world.heap, Part(world.heap, point.part).material)
    if ti.static(Code.FINISHES in world.code):
        material.address = ti.select(point.material != NOTHING, point.material, material.address)
    if ti.static(Code.MIX in world.code):
        pick_from_mix(world, material, point, outgoing)
    if ti.static(Code.BUMP in world.code):  # noqa: SIM102
        if material.bump_map != NOTHING:
            slopes = gradient(world.heap, Texture(world.heap, material.bump_map), point.uv)
            point.shading_normal = bumped_normal(point, material.bump_scale * slopes)
    given, unmapped_normal = Parameters(world.code, material), point.shading_normal
    bsdf = Bsdf(material.kind, material.color * point.color.xyz, 0.0, material.metallic, material.ior)
    roughness, emission, transmission = material.roughness, material.emission, material.transmission
    if ti.static(Code.FINISHES in world.code):  # noqa: SIM102
        if point.material != NOTHING:
            roughness, emission = roughness * point.texels.x, emission * point.glow
            bsdf.metallic *= point.texels.y
    for k in range(material.map_count * world.extras):
        use, texture = world.heap[material.maps + 2 * k], Texture(world.heap, world.heap[material.maps + 2 * k + 1])
        value = lookup(world.heap, texture, uv_for(world, texture, point))
        if use == COLOR_MAP:
            bsdf.color *= value.xyz
        elif use == ROUGHNESS_MAP:
            roughness *= channel_of(value, texture)
        elif use == METALLIC_MAP:
            bsdf.metallic *= channel_of(value, texture)
        elif use == NORMAL_MAP:
            point.shading_normal = mapped_normal(point, unmapped_normal, value.xyz, material.normal_scale)
        elif use == TRANSMISSION_MAP:
            transmission *= channel_of(value, texture)
        elif ti.static(not world.code & LAYERED) or use == EMISSION_MAP:
            emission *= value.xyz
        elif ti.static(world.code & LAYERED):
            given.multiply(use, value.xyz, channel_of(value, texture))
    if ti.static(world.code & (Code.CLEARCOAT | Code.SHEEN)):  # noqa: SIM102
        if has_flag(bsdf, LAYERS):
            emission *= 1.0 - add_covers(world, material, given, point, unmapped_normal, outgoing, bsdf, transmission)
    if world.extras and transmission > 0.0:
        glass_probability = transmission * (1.0 - bsdf.metallic)
        if hash_ray(Ray(point.position, outgoing), ivec3(0), material.address) < glass_probability:
            bsdf.kind = material.glass_kind
        else:
            bsdf.metallic = ti.min(bsdf.metallic / (1.0 - glass_probability), 1.0)
    bsdf.alpha = alpha_of(roughness)
    if ti.static(world.code & (LAYERED | Code.DISPERSION)):  # noqa: SIM102
        if has_flag(bsdf, GLOSSY):
            add_interface(world, material, given, point, outgoing, bsdf)

    if point.normal.dot(outgoing) < 0.0:
        point.normal, point.shading_normal = -point.normal, -point.shading_normal
        emission *= material.emits_both_sides
        bsdf.eta = ti.select(has_flag(bsdf, REFRACTION), 1.0 / bsdf.eta, bsdf.eta)
    return bsdf, emission
