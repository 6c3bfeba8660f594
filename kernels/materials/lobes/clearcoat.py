"""glTF's clear coat: a white GGX lobe about a normal of its own, weighted by the Fresnel term towards the viewer."""

import taichi as ti
from taichi.math import mix

from kernels.materials import microfacet
from kernels.materials.principled import schlick_weight
from kernels.types import Ref, vec2, vec3
from kernels.vectors import basis, unit

F0 = 0.04


@ti.func
def fresnel(cosine: float) -> float:
    return mix(F0, 1.0, schlick_weight(ti.abs(cosine)))


@ti.func
def evaluate(bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    """Of a rough coat, without its weight: the BRDF times the cosine, and the pdf."""
    normal, half_vector = bsdf.coat_normal, unit(outgoing + incoming)
    cos_outgoing, cosine = ti.max(outgoing.dot(normal), 1e-6), ti.max(incoming.dot(normal), 0.0)
    height = half_vector.dot(normal)
    density = microfacet.distribution(vec3(half_vector.cross(normal).norm(), 0.0, height), bsdf.coat_alpha)
    pdf = ti.select(height > 0.0, 0.5 * density * microfacet.visibility(cos_outgoing, bsdf.coat_alpha), 0.0)
    return pdf * 2.0 * cosine * microfacet.visibility(cosine, bsdf.coat_alpha), pdf


@ti.func
def sample_normal(bsdf: Ref, outgoing: vec3, u_direction: vec2) -> vec3:
    normal = bsdf.coat_normal
    if bsdf.coat_alpha > 0.0:
        frame = basis(normal)
        normal = microfacet.sample_visible_normal(frame @ outgoing, bsdf.coat_alpha, u_direction) @ frame
    return normal
