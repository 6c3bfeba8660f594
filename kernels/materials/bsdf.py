"""The records that all materials share."""

import taichi as ti

from kernels.records import Float, Int, Record
from kernels.types import Ref, vec3

FLAG_BITS = 4
"""The low bits of a `kind` are flags for its lobes, like pbrt's `BxDFFlags`."""
DIFFUSE = 1
"""A lobe that scatters widely at any roughness. Beside a GLOSSY one, it fades out as `metallic` goes to 1."""
GLOSSY = 2
"""A lobe about the mirror direction, which is a delta distribution where `alpha` is zero."""
TRANSMISSION = 4
REFRACTION = 8
"""What it transmits enters or leaves a solid: it is bent by `eta`, and the path's medium changes."""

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
    medium = Int()
    """What fills the inside of glass, or NOTHING."""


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


@ti.dataclass
class Scattering:
    incoming: vec3
    weight: vec3
    """BSDF times cosine over pdf; zero if the sample failed."""
    pdf: float


@ti.func
def has_flag(bsdf: Ref, flag: int) -> bool:
    return bsdf.kind & flag != 0
