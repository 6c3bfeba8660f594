"""The Lambertian BRDF, color / pi, with cosine-weighted importance sampling."""

import taichi as ti
from taichi.math import pi

from kernels.materials.bsdf import Scattering
from kernels.sampling import sample_cosine
from kernels.types import Ref, vec2, vec3


@ti.func
def evaluate(code: Ref, bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    pdf = ti.max(incoming.z, 0.0) / pi
    return bsdf.color * pdf, pdf


@ti.func
def sample(code: Ref, bsdf: Ref, outgoing: vec3, u_direction: vec2, u_lobe: float) -> Scattering:
    incoming = sample_cosine(u_direction)
    return Scattering(incoming, bsdf.color, incoming.z / pi)
