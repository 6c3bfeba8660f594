"""From a material's rarer parameters, times their textures, to the BSDF at one point."""

from typing import Any

import taichi as ti
from taichi.math import clamp, mix

from kernels.materials import facets, glass, microfacet
from kernels.materials.bsdf import DIFFUSE, EXACT_FRESNEL, MIRROR_ALPHA, REFRACTION, TRANSMISSION_MAP, has_flag
from kernels.materials.layered import is_plastic
from kernels.materials.lobes import clearcoat, conductor, iridescence, plastic, sheen
from kernels.materials.tangents import along_surface, mapped_normal
from kernels.ray_hash import hash_ray
from kernels.rays import Ray
from kernels.records import View, tracer
from kernels.taichi_patches.expressions import assign, variable
from kernels.types import Ref, ivec3, vec2, vec3
from kernels.vectors import largest, safe_sqrt, unit
from kernels.world import Code

TEXTURED = {
    "specular": Code.SPECULAR,
    "f0_tint": Code.SPECULAR,
    "tint": Code.SPECULAR | Code.PLASTIC | Code.CONDUCTOR,
    "clearcoat": Code.CLEARCOAT,
    "clearcoat_roughness": Code.CLEARCOAT,
    "clearcoat_texel": Code.CLEARCOAT,
    "sheen_color": Code.SHEEN,
    "sheen_roughness": Code.SHEEN,
    "anisotropy_texel": Code.ANISOTROPY,
    "iridescence": Code.IRIDESCENCE,
    "film_share": Code.IRIDESCENCE,
    "translucency": Code.TRANSLUCENCY,
    "translucent_color": Code.TRANSLUCENCY,
}
"""The fields of a `Material` that a texture may multiply, in kernels with any of these flags."""
USES = {name: TRANSMISSION_MAP + 1 + number for number, name in enumerate(TEXTURED)}
"""The number by which a material's list of maps names each."""
LOWEST_COAT_REFLECTION = 0.1
"""As a cosine. Below this, the coat's reflection does not fit into the hemisphere of what lies under it."""


class Parameters(View):
    """A variable for each of `TEXTURED` that the kernel has."""

    def __init__(self, code: Code, material: Any) -> None:
        self.values = {name: variable(getattr(material, name)) for name, flags in TEXTURED.items() if code & flags}
        vars(self).update(self.values)

    @tracer
    def multiply(self, use: Any, color: Any, scalar: Any) -> None:
        """The one that `use` names, by a texel's colour or by its channel."""
        for name, value in self.values.items():
            assign(value, value * ti.select(use == USES[name], color if value.is_tensor() else scalar, 1.0))


@ti.func
def alpha_of(roughness: float) -> float:
    return ti.select(roughness * roughness < MIRROR_ALPHA, 0.0, ti.min(roughness * roughness, 1.0))


@ti.func
def add_covers(
    world: Ref, material: Ref, given: Ref, point: Ref, normal: vec3, outgoing: vec3, bsdf: Ref, transmission: Ref
) -> float:
    """The coat and the sheen. `normal` is the shading normal without its map. Gives the coat's Fresnel weight.

    Glass has no such layers, and a coat at a grazing angle needs a shading frame of its own. There the BSDF is a layer
    alone or what lies under it, picked at random by their weights.
    """
    side, ray = ti.select(point.normal.dot(outgoing) < 0.0, -1.0, 1.0), Ray(point.position, outgoing)
    u_layer, weight = hash_ray(ray, ivec3(1), material.address), 0.0
    if ti.static(Code.CLEARCOAT in world.code):  # noqa: SIM102
        if given.clearcoat > 0.0:
            own = mapped_normal(point, normal, given.clearcoat_texel, material.clearcoat_normal_scale)
            weight = ti.min(given.clearcoat, 1.0) * clearcoat.fresnel(own.dot(outgoing))
            bsdf.coat, bsdf.coat_normal, bsdf.coat_alpha = weight, side * own, alpha_of(given.clearcoat_roughness)
            mirrored = side * microfacet.reflect(outgoing, own)
            lowest = ti.min(mirrored.dot(point.normal), mirrored.dot(point.shading_normal), side * own.dot(outgoing))
            if transmission > 0.0 or lowest < LOWEST_COAT_REFLECTION:
                bsdf.coat, bsdf.coat_normal = 0.0, vec3(0.0)
                if u_layer < weight:
                    bsdf.coat, point.shading_normal, transmission = 1.0, own, 0.0
                u_layer = (u_layer - weight) / ti.max(1.0 - weight, 1e-9)
    if ti.static(Code.SHEEN in world.code):  # noqa: SIM102
        if largest(given.sheen_color) > 0.0:
            roughness = clamp(given.sheen_roughness, sheen.SMOOTHEST, 1.0)
            albedo = sheen.albedo(world.heap, material.table, ti.abs(point.shading_normal.dot(outgoing)), roughness)
            bsdf.sheen = ti.min(given.sheen_color, 1.0) * ((1.0 - bsdf.coat) / ti.max(albedo, 1.0))
            bsdf.sheen_albedo, bsdf.sheen_alpha = largest(bsdf.sheen) * albedo, roughness * roughness
            if transmission > 0.0:
                if u_layer < bsdf.sheen_albedo:
                    bsdf.sheen, bsdf.sheen_albedo, transmission = bsdf.sheen / bsdf.sheen_albedo, 1.0, 0.0
                else:
                    bsdf.sheen_albedo = 0.0
    return weight


@ti.func
def add_film(code: Ref, material: Ref, given: Ref, cosine: float, is_inside: bool, bsdf: Ref) -> None:
    """Its Fresnel term is taken towards the viewer for the whole lobe, which keeps the sum with the base below 1."""
    thickness = mix(material.film_thickness.x, material.film_thickness.y, given.film_share)
    if given.iridescence > 0.0 and thickness > 0.0:
        outside = ti.select(is_inside, safe_sqrt(1.0 - (1.0 - cosine * cosine) * material.ior**2), cosine)
        metallic = ti.select(has_flag(bsdf, DIFFUSE), bsdf.metallic, 0.0)
        f0, _ = glass.schlick_ends(code, bsdf)
        bsdf.iridescence = ti.min(given.iridescence, 1.0)
        # On the dielectric and then on the metal, unless it is only one of them.
        for turn in range(ti.select(metallic < 1.0, 0, 1), ti.select(metallic > 0.0, 2, 1)):
            film = iridescence.fresnel(outside, ti.select(turn == 0, f0, bsdf.color), material.film_ior, thickness)
            bsdf.film += film * ti.select(turn == 0, 1.0 - metallic, metallic)
            bsdf.film_transmittance += ti.select(turn == 0, 1.0 - largest(film), 0.0)


@ti.func
def add_stretch(code: Ref, material: Ref, given: Ref, point: Ref, bsdf: Ref) -> None:
    bsdf.alphas, bsdf.is_beckmann = vec2(bsdf.alpha), material.is_beckmann
    if ti.static(Code.ANISOTROPY in code):
        strength = material.anisotropy * given.anisotropy_texel.z
        bsdf.alphas *= material.alpha_shares
        bsdf.alphas.x = mix(bsdf.alphas.x, 1.0, ti.min(strength * strength, 1.0))
        bsdf.alpha = ti.select(bsdf.alphas.max() < MIRROR_ALPHA, 0.0, bsdf.alphas.max())
        bsdf.alphas = ti.max(bsdf.alphas, ti.min(bsdf.alpha, MIRROR_ALPHA))
        if bsdf.alphas.x != bsdf.alphas.y:
            x, y = material.anisotropy_turn @ (2.0 * given.anisotropy_texel.xy - 1.0)
            bsdf.tangent = unit(along_surface(point, point.shading_normal, x, y))


@ti.func
def add_interface(world: Ref, material: Ref, given: Ref, point: Ref, outgoing: vec3, bsdf: Ref) -> None:
    """All that lies under the coat and the sheen, once the kind is chosen and before the normals are turned."""
    code = ti.static(world.code)
    is_inside = (bsdf.kind & (DIFFUSE | REFRACTION) == REFRACTION) & (point.normal.dot(outgoing) < 0.0)
    if ti.static(code & facets.SHAPED):
        add_stretch(code, material, given, point, bsdf)
    if ti.static(code & TEXTURED["tint"]):
        bsdf.tint = given.tint
    if ti.static(Code.SPECULAR in code):
        bsdf.specular, bsdf.f0_tint = ti.min(given.specular, 1.0), given.f0_tint
    if ti.static(Code.IRIDESCENCE in code):
        cosine = ti.abs(point.shading_normal.dot(outgoing))
        add_film(code, material, given, cosine, is_inside, bsdf)
    if ti.static(Code.TRANSLUCENCY in code):
        bsdf.translucency = ti.min(given.translucency, 1.0)
        bsdf.translucent_color = bsdf.translucency * given.translucent_color
    if ti.static(Code.DISPERSION in code):  # noqa: SIM102
        if bsdf.kind & (DIFFUSE | REFRACTION) == REFRACTION:
            bsdf.dispersion = ti.select(is_inside, -material.dispersion, material.dispersion)
    if ti.static(Code.PLASTIC in code):  # noqa: SIM102
        if is_plastic(bsdf):
            plastic.prepare(world.heap, material, bsdf)
    if ti.static(Code.CONDUCTOR in code):  # noqa: SIM102
        if bsdf.kind & (EXACT_FRESNEL | DIFFUSE) == EXACT_FRESNEL:
            conductor.prepare(material, bsdf)
