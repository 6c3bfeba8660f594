"""Which of the kernels' materials shows one of ours, and what code that takes."""

import functools
import operator
from dataclasses import replace

from kernels.world import Code
from renderer.core.model import Material
from renderer.scene.materials import has_glass, textures_of
from renderer.scene.values import WHITE


def as_principled(material: Material) -> Material:
    """In the kernels' terms. A specular-glossiness material is a dielectric whose F0 is its specular colour."""
    if material.kind == "boundary":  # which kernels with `Code.GLASS` pass without scattering
        return replace(material, kind="glass", color=(1.0, 1.0, 1.0), ior=1.0, roughness=0.0)
    if material.outside_ior:
        return replace(material, ior=material.ior / material.outside_ior, outside_ior=None)
    if material.kind != "specular_glossiness":
        return material
    gloss, texture = material.glossiness, material.glossiness_texture
    if texture:  # the roughness is 1 - gloss * texel
        red, green, blue = (-gloss * gain for gain in texture.gain)
        texture = replace(texture, gain=(red, green, blue), bias=tuple(1 - gloss * bias for bias in texture.bias))  # type: ignore[arg-type]
    return replace(
        material,
        kind="principled",
        metallic=0.0,
        metallic_texture=None,
        ior=1.5,
        specular_color=tuple(value / 0.04 for value in material.specular_color),  # type: ignore[arg-type]
        roughness=1.0 if texture else 1 - gloss,
        roughness_texture=texture,
        glossiness_texture=None,
    )


def lobes_of(material: Material) -> Code:
    """The flags beyond EXTRAS that it needs for itself. Those that a mix holds have their own."""
    is_layered = material.kind == "principled"
    is_tinted = tuple(material.specular_color) != WHITE or material.specular_color_texture is not None
    has_microfacets = material.kind in ("metal", "glass", "plastic")
    needs = {
        Code.SPECULAR: (is_tinted and (is_layered or material.kind == "glass"))
        or (is_layered and (material.specular != 1 or material.specular_texture)),
        Code.CONDUCTOR: material.kind == "metal" and material.eta is not None,
        Code.PLASTIC: material.kind == "plastic",
        Code.BECKMANN: has_microfacets and material.distribution == "beckmann" and largest_roughness(material) > 0,
        Code.ANISOTROPY: (is_layered and material.anisotropy > 0)
        or material.roughness_v not in (None, material.roughness),
        Code.CLEARCOAT: is_layered and material.clearcoat > 0,
        Code.SHEEN: is_layered and any(material.sheen_color),
        Code.IRIDESCENCE: is_layered and material.iridescence > 0,
        Code.TRANSLUCENCY: is_layered and material.diffuse_transmission > 0,
        Code.DISPERSION: material.dispersion > 0 and has_glass(material) and not material.is_thin,
        Code.UNLIT: material.kind == "unlit",
        Code.MIX: material.materials,
        # The steps of a texture without interpolation are flat.
        Code.BUMP: material.bump_texture and material.bump_scale and not material.bump_texture.nearest,
        Code.SECOND_UVS: any(getattr(getattr(material, name), "uv_set", 0) for name in textures_of(material)),
    }
    return functools.reduce(operator.or_, (flag for flag, is_needed in needs.items() if is_needed), Code(0))


def largest_roughness(material: Material) -> float:
    return max(material.roughness, material.roughness_v or 0)


def glass_kind_of(material: Material) -> str:
    if not material.is_thin:
        return "glass"
    return "pane" if material.kind == "glass" else "thin_glass"


def kind_of(material: Material) -> str:
    """Its entry in `kernels.materials.dispatch.MATERIALS`."""
    lobes = lobes_of(material)
    if Code.TRANSLUCENCY in lobes:
        # A leaf is a sheet whether or not it says so. Only glass or a medium gives it an inside.
        is_solid = not material.is_thin and (material.transmission > 0 or material.medium is not None)
        return "translucent_solid" if is_solid else "translucent"
    if lobes & (Code.CLEARCOAT | Code.SHEEN):
        return "coated"
    if Code.CONDUCTOR in lobes:
        return "conductor"
    return {"glass": glass_kind_of(material), "mix": "diffuse"}.get(material.kind, material.kind)
