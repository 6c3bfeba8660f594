"""The records that all materials share."""

import taichi as ti

from kernels.records import Float, Int, Record
from kernels.types import Ref, vec2, vec3, vec8

FLAG_BITS = 7
"""The low bits of a `kind` are flags for its lobes, like pbrt's `BxDFFlags`."""
DIFFUSE = 1
"""A lobe that scatters widely at any roughness. Beside a GLOSSY one, it fades out as `metallic` goes to 1."""
GLOSSY = 2
"""A lobe about the mirror direction, which is a delta distribution where `alpha` is zero."""
TRANSMISSION = 4
REFRACTION = 8
"""What it transmits enters or leaves a solid: it is bent by `eta`, and the path's medium changes."""
PANE = 16
"""Thin glass that reflects as two faces do."""
LAYERS = 32
"""It may have further lobes, which are wide even where it is a smooth metal."""
EXACT_FRESNEL = 64
"""Not Schlick's approximation: with DIFFUSE it is plastic, and without it a conductor."""

COLOR_MAP, ROUGHNESS_MAP, METALLIC_MAP, NORMAL_MAP, EMISSION_MAP, TRANSMISSION_MAP = range(6)

MIRROR_ALPHA = 1e-3
"""Below this a surface is perfectly smooth: float32 cannot resolve a narrower lobe."""
SPECULAR = -1.0
"""Stands for the pdf of a delta distribution, whose direction no other strategy can sample."""


class Material(Record):
    kind = Int()
    """One of `kernels.materials.dispatch.NUMBERS`."""
    color = Float(3)
    roughness = Float()
    metallic = Float()
    ior = Float()
    transmission = Float()
    """The probability that what is not metal is of `glass_kind` instead."""
    glass_kind = Int()
    emission = Float(3)
    emits_both_sides = Int()
    normal_scale = Float()
    maps = Int()
    """A list of pairs: what a texture is for, and its address."""
    map_count = Int()
    is_cutout = Int()
    alpha = Float()
    alpha_cutoff = Float()
    """Negative where alpha is coverage."""
    alpha_map = Int()
    emission_map = Int()
    needs_uvs = Int()
    # Only kernels with further flags of `Code` read the rest. A texel is white where a texture will multiply it.
    tint = Float(3)
    """Of the reflection of glass and plastic."""
    specular = Float()
    f0_tint = Float(3)
    index = Float(3)
    extinction = Float(3)
    conductor_f0 = Float(3)
    table = Int()
    """The albedos of a plastic's coat, or of a sheen."""
    table_rows = Int()
    is_nonlinear = Int()
    is_beckmann = Int()
    alpha_shares = Float(2)
    """Of the square of `roughness`, along u and v."""
    anisotropy = Float()
    anisotropy_turn = Float(2, 2)
    anisotropy_texel = Float(3)
    clearcoat = Float()
    clearcoat_roughness = Float()
    clearcoat_texel = Float(3)
    clearcoat_normal_scale = Float()
    sheen_color = Float(3)
    sheen_roughness = Float()
    iridescence = Float()
    film_ior = Float()
    film_thickness = Float(2)
    film_share = Float()
    """How far the thickness is from the first of those to the second."""
    translucency = Float()
    translucent_color = Float(3)
    dispersion = Float()
    """(n - 1) / n over the Abbe number."""
    bump_map = Int()
    bump_scale = Float()
    mixed = Int(2)
    """The materials of a mix, or NOTHING."""
    weight = Float()
    weight_map = Int()


@ti.dataclass
class Bsdf:
    """A material at one point, its textures looked up."""

    kind: int
    color: vec3
    alpha: float
    """GGX alpha, the square of the roughness; zero if perfectly smooth."""
    metallic: float
    eta: float
    """The index of refraction beyond the surface over that on the side of `outgoing`."""
    # The rest is set only in kernels whose `Code` has a use for it, and compiles to nothing in others.
    tint: vec3
    """Multiplies the reflection of glass, plastic and conductors. A conductor's `color` is only its albedo."""
    specular: float
    f0_tint: vec3
    constants: vec8
    """Those of plastic or of a conductor, as their modules lay them out. Sharing them saves a GPU's registers."""
    alphas: vec2
    """Along `tangent` and across it. `alpha` is the larger."""
    tangent: vec3
    is_beckmann: int
    coat: float
    """The share of the light that the clear coat takes."""
    coat_alpha: float
    coat_normal: vec3
    """Zero for the shading normal."""
    sheen: vec3
    sheen_albedo: float
    sheen_alpha: float
    iridescence: float
    film: vec3
    film_transmittance: float
    translucency: float
    translucent_color: vec3
    """Times `translucency`."""
    dispersion: float
    """Negative from inside."""


@ti.dataclass
class Scattering:
    incoming: vec3
    weight: vec3
    """BSDF times cosine over pdf; zero if the sample failed."""
    pdf: float


@ti.func
def has_flag(bsdf: Ref, flag: int) -> bool:
    return bsdf.kind & flag != 0
