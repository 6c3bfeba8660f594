"""A glowing volume as a light: a cell of a coarse grid is picked by the power that it emits, and then a point in it.

Paths also find the glow at their collisions, which come at the rate sigma_t. MIS weighs the two by their densities
per solid angle at that rate, taken from the cell and without transmittance: any guess that both share is unbiased.
"""

import taichi as ti

from kernels.lights.records import LightSample
from kernels.media.medium import Medium, albedo_and_emission, coefficients
from kernels.records import Float, Int, Record, load_floats
from kernels.sampling import mix_bits, sample_discrete, to_unit
from kernels.types import Ref, ivec3, u32, vec2, vec3
from kernels.vectors import unit


class Glow(Record):
    medium = Int()
    to_world = Float(3, 3)
    translation = Float(3)
    """From the medium's unit cube."""
    sides = Int(3)
    cdf = Int()
    cell_volume = Float()
    mis_densities = Int()
    """For each cell: its probability, over its volume and its sigma_t."""


@ti.func
def sample(heap: Ref, glow: Glow, position: vec3, u_position: vec2, probability: float) -> LightSample:
    sides = glow.sides
    cell, own_probability, _ = sample_discrete(heap, glow.cdf, sides.x * sides.y * sides.z, u_position.x)
    # So many cells leave too few bits of that number for a place within one.
    key = mix_bits(ti.bit_cast(u_position.x, u32) ^ mix_bits(ti.bit_cast(u_position.y, u32)))
    corner = ivec3(cell // (sides.y * sides.z), cell // sides.z % sides.y, cell % sides.z)
    place = (corner + vec3(u_position.y, to_unit(key), to_unit(mix_bits(key + 1)))) / sides
    medium, target = Medium(heap, glow.medium), glow.to_world @ place + glow.translation
    sigma_t, table_albedo = coefficients(heap, medium, place)
    _albedo, emission = albedo_and_emission(heap, medium, place, table_albedo)
    squared = ti.max((target - position).norm_sqr(), 1e-20)
    weight = sigma_t * emission * (glow.cell_volume / (probability * own_probability * squared))
    pdf = probability * load_floats(heap, glow.mis_densities + cell) * squared
    return LightSample(unit(target - position), weight, pdf, True, target)


@ti.func
def pdf_of(heap: Ref, glow: Glow, position: vec3, distance: float) -> float:
    """What `sample` gives for a collision at `position`, if the light is picked."""
    medium, sides = Medium(heap, glow.medium), glow.sides
    x, y, z = ti.math.clamp(int((medium.to_unit @ position + medium.offset) * sides), 0, sides - 1)
    return load_floats(heap, glow.mis_densities + (x * sides.y + y) * sides.z + z) * distance * distance
