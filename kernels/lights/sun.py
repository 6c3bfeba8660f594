"""A directional light, or a distant disc that casts soft shadows."""

import taichi as ti
from taichi.math import pi

from kernels.lights.records import LightSample
from kernels.materials.bsdf import SPECULAR
from kernels.records import Float, Record
from kernels.sampling import sample_cone
from kernels.types import Ref, vec2, vec3
from kernels.vectors import basis


class Sun(Record):
    toward = Float(3)
    irradiance = Float(3)
    one_minus_cos = Float()
    """Of the disc's angular radius; zero for parallel light."""
    probability = Float()


@ti.func
def radiance(sun: Sun) -> vec3:
    return sun.irradiance / (pi * sun.one_minus_cos * (2.0 - sun.one_minus_cos))


@ti.func
def pdf_of(sun: Sun) -> float:
    return sun.probability / (2.0 * pi * sun.one_minus_cos)


@ti.func
def sample(sun: Sun, u_position: vec2) -> LightSample:
    sampled = LightSample(sun.toward, sun.irradiance / sun.probability, SPECULAR)
    if sun.one_minus_cos > 0.0:
        pdf = pdf_of(sun)
        sampled = LightSample(sample_cone(u_position, sun.one_minus_cos) @ basis(sun.toward), radiance(sun) / pdf, pdf)
    return sampled


@ti.func
def evaluate(sun: Sun, direction: vec3) -> Ref:
    """The radiance and pdf of a sun with a disc. The chord measures small angles better than their cosine."""
    within = ti.select((direction - sun.toward).norm_sqr() <= 2.0 * sun.one_minus_cos, 1.0, 0.0)
    return radiance(sun) * within, pdf_of(sun) * within
