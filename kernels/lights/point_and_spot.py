"""Point and spot lights, which fade with angle and range as glTF's do."""

import taichi as ti
from taichi.math import clamp

from kernels.lights.records import LightSample
from kernels.materials.bsdf import SPECULAR
from kernels.records import Float, Record
from kernels.types import vec3


class PointLight(Record):
    position = Float(3)
    intensity = Float(3)
    axis = Float(3)
    floor = Float()
    """A spot's falloff in a direction is the square of this plus its dot product with `axis`, clamped to [0, 1]."""
    inverse_range_squared = Float()


@ti.func
def sample(light: PointLight, position: vec3, probability: float) -> LightSample:
    offset = light.position - position
    squared = ti.max(offset.norm_sqr(), 1e-24)
    direction = offset / ti.sqrt(squared)
    falloff = clamp(light.floor - direction.dot(light.axis), 0.0, 1.0) ** 2
    falloff *= 1.0 - ti.min(squared * light.inverse_range_squared, 1.0) ** 2
    return LightSample(direction, light.intensity * (falloff / (squared * probability)), SPECULAR, True, light.position)
