"""Parallel light, or a distant disc that casts soft shadows."""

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
    depth = Float()
    """1 - cos of the disc's angular radius; zero for parallel light."""
    chance = Float()


@ti.func
def radiance(sun: Sun) -> vec3:
    return sun.irradiance / (pi * sun.depth * (2.0 - sun.depth))


@ti.func
def density(sun: Sun) -> float:
    return sun.chance / (2.0 * pi * sun.depth)


@ti.func
def sample(sun: Sun, point: vec2) -> LightSample:
    drawn = LightSample(sun.toward, sun.irradiance / sun.chance, SPECULAR)
    if sun.depth > 0.0:
        pdf = density(sun)
        drawn = LightSample(sample_cone(point, sun.depth) @ basis(sun.toward), radiance(sun) / pdf, pdf)
    return drawn


@ti.func
def evaluate(sun: Sun, direction: vec3) -> Ref:
    """The radiance and density of a sun with a disc. The chord measures small angles better than their cosine."""
    within = ti.select((direction - sun.toward).norm_sqr() <= 2.0 * sun.depth, 1.0, 0.0)
    return radiance(sun) * within, density(sun) * within
