"""A point that shines equally in all directions."""

import taichi as ti

from kernels.lights.light import LightSample
from kernels.materials.bsdf import SPECULAR
from kernels.records import Float, Record
from kernels.types import vec3


class PointLight(Record):
    position = Float(3)
    intensity = Float(3)


@ti.func
def sample(light: PointLight, position: vec3, chance: float) -> LightSample:
    offset = light.position - position
    squared = ti.max(offset.norm_sqr(), 1e-24)
    return LightSample(offset / ti.sqrt(squared), light.intensity / (squared * chance), SPECULAR, True, light.position)
