"""The records that all materials share."""

import taichi as ti

from kernels.records import Float, Int, Record
from kernels.types import vec3

DIFFUSE, PRINCIPLED, GLASS, PHASE, THIN_GLASS = range(5)
COLOR_MAP, ROUGHNESS_MAP, METALLIC_MAP, NORMAL_MAP, EMISSION_MAP, TRANSMISSION_MAP = range(6)

MOSTLY_METAL = 0.5
"""From this `metallic` on, a surface does not count as matte."""
MIRROR_ALPHA = 1e-3
"""Below this a surface is perfectly smooth: float32 cannot resolve a narrower lobe."""
SPECULAR = -1.0
"""The density of a direction that only its own sampler can find."""


class Material(Record):
    kind = Int()
    color = Float(3)
    roughness = Float()
    metallic = Float()
    ior = Float()
    transmission = Float()
    """The chance that what is not metal is of `glass_kind` instead."""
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
    """GGX alpha; zero if perfectly smooth."""
    metallic: float
    eta: float
    """The index of refraction beyond the surface over that on the side of `outgoing`."""


@ti.dataclass
class Scattering:
    incoming: vec3
    weight: vec3
    """BSDF times cosine over density; zero if the sample failed."""
    pdf: float
