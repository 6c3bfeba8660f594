"""The dielectric BSDF: a boundary between two clear media, smooth or with GGX microfacets (Walter et al. 2007).

The colour tints light each time it passes through. Radiance is scaled by 1 / eta^2 on the way, as it must be.
Thin glass is glTF's: a wall that does not refract, and through which the mirror image of the reflection passes.
"""

import taichi as ti

from kernels.materials import microfacet
from kernels.materials.bsdf import REFRACTION, SPECULAR, Scattering, has_flag
from kernels.types import Ref, vec2, vec3
from kernels.vectors import safe_sqrt, unit


@ti.func
def is_thin(bsdf: Ref) -> bool:
    return not has_flag(bsdf, REFRACTION)


@ti.func
def fresnel(cosine: float, eta: float) -> Ref:
    """The Fresnel reflectance of unpolarised light, and the cosine of the refracted ray."""
    cos_refracted = safe_sqrt(1.0 - (1.0 - cosine * cosine) / (eta * eta))
    r_perpendicular = (cosine - eta * cos_refracted) / (cosine + eta * cos_refracted)
    r_parallel = (eta * cosine - cos_refracted) / (eta * cosine + cos_refracted)
    return 0.5 * (r_perpendicular * r_perpendicular + r_parallel * r_parallel), cos_refracted


@ti.func
def pdf_of(bsdf: Ref, outgoing: vec3, incoming: vec3, half_vector: vec3, reflectance: float) -> float:
    """The pdf of `incoming`, which `outgoing` reaches by way of `half_vector`."""
    pdf = microfacet.distribution(half_vector, bsdf.alpha) * microfacet.visibility(outgoing.z, bsdf.alpha)
    if incoming.z > 0.0:
        pdf *= 0.5 * reflectance
    elif is_thin(bsdf):
        pdf *= 0.5 * (1.0 - reflectance)
    else:
        # With the Jacobian from the half vector to the refracted direction.
        front, back = outgoing.dot(half_vector), -incoming.dot(half_vector)
        pdf *= 2.0 * (1.0 - reflectance) * front * back / ti.max((front / bsdf.eta - back) ** 2, 1e-12)
    return pdf


@ti.func
def eta_squared(bsdf: Ref) -> float:
    """What radiance is divided by as a path goes through."""
    return ti.select(is_thin(bsdf), 1.0, bsdf.eta * bsdf.eta)


@ti.func
def weight(bsdf: Ref, incoming: vec3) -> vec3:
    """BSDF times cosine over pdf. With VNDF sampling and the lobe chosen by Fresnel, only G1 and the tint remain."""
    cosine = ti.max(ti.abs(incoming.z), 1e-12)
    masking = 2.0 * cosine * microfacet.visibility(cosine, bsdf.alpha)
    return ti.select(incoming.z > 0.0, vec3(1.0), bsdf.color / eta_squared(bsdf)) * masking


@ti.func
def evaluate(bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    seen = vec3(incoming.xy, ti.select(is_thin(bsdf), ti.abs(incoming.z), incoming.z))
    half_vector = unit(outgoing + seen * ti.select(seen.z > 0.0, 1.0, bsdf.eta))
    half_vector = ti.select(half_vector.z < 0.0, -half_vector, half_vector)
    pdf = 0.0
    if bsdf.alpha > 0.0 and outgoing.dot(half_vector) > 0.0 and seen.dot(half_vector) * seen.z > 0.0:
        reflectance, _ = fresnel(outgoing.dot(half_vector), bsdf.eta)
        pdf = pdf_of(bsdf, outgoing, incoming, half_vector, reflectance)
    return weight(bsdf, incoming) * pdf, pdf


@ti.func
def sample(bsdf: Ref, outgoing: vec3, u_direction: vec2, u_lobe: float) -> Scattering:
    half_vector = vec3(0.0, 0.0, 1.0)
    if bsdf.alpha > 0.0:
        half_vector = microfacet.sample_visible_normal(outgoing, bsdf.alpha, u_direction)
    cosine = ti.max(outgoing.dot(half_vector), 1e-7)
    reflectance, cos_refracted = fresnel(cosine, bsdf.eta)
    incoming = microfacet.reflect(outgoing, half_vector)
    if u_lobe >= reflectance:
        refracted = (cosine / bsdf.eta - cos_refracted) * half_vector - outgoing / bsdf.eta
        incoming = ti.select(is_thin(bsdf), vec3(incoming.xy, -incoming.z), refracted)
    scattering = Scattering()
    # A microfacet can send the ray to the wrong side of the surface as a whole.
    if (incoming.z > 0.0) == (u_lobe < reflectance):
        scattering = Scattering(incoming, weight(bsdf, incoming), SPECULAR)
        if bsdf.alpha > 0.0:
            scattering.pdf = pdf_of(bsdf, outgoing, incoming, half_vector, reflectance)
    return scattering
