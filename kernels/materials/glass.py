"""A boundary between two clear media, smooth or with GGX facets (Walter et al. 2007).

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
    """The share of unpolarised light that is reflected, and the cosine of the refracted ray."""
    refracted = safe_sqrt(1.0 - (1.0 - cosine * cosine) / (eta * eta))
    across = (cosine - eta * refracted) / (cosine + eta * refracted)
    within = (eta * cosine - refracted) / (eta * cosine + refracted)
    return 0.5 * (across * across + within * within), refracted


@ti.func
def density(bsdf: Ref, outgoing: vec3, incoming: vec3, facet: vec3, reflected: float) -> float:
    """The density of `incoming`, which `outgoing` reaches by way of `facet`."""
    pdf = microfacet.distribution(facet, bsdf.alpha) * microfacet.visibility(outgoing.z, bsdf.alpha)
    if incoming.z > 0.0:
        pdf *= 0.5 * reflected
    elif is_thin(bsdf):
        pdf *= 0.5 * (1.0 - reflected)
    else:
        front, back = outgoing.dot(facet), -incoming.dot(facet)
        pdf *= 2.0 * (1.0 - reflected) * front * back / ti.max((front / bsdf.eta - back) ** 2, 1e-12)
    return pdf


@ti.func
def eta_squared(bsdf: Ref) -> float:
    """What radiance is divided by as a path goes through."""
    return ti.select(is_thin(bsdf), 1.0, bsdf.eta * bsdf.eta)


@ti.func
def weight(bsdf: Ref, incoming: vec3) -> vec3:
    cosine = ti.max(ti.abs(incoming.z), 1e-12)
    masking = 2.0 * cosine * microfacet.visibility(cosine, bsdf.alpha)
    return ti.select(incoming.z > 0.0, vec3(1.0), bsdf.color / eta_squared(bsdf)) * masking


@ti.func
def evaluate(bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    seen = vec3(incoming.xy, ti.select(is_thin(bsdf), ti.abs(incoming.z), incoming.z))
    facet = unit(outgoing + seen * ti.select(seen.z > 0.0, 1.0, bsdf.eta))
    facet = ti.select(facet.z < 0.0, -facet, facet)
    pdf = 0.0
    if bsdf.alpha > 0.0 and outgoing.dot(facet) > 0.0 and seen.dot(facet) * seen.z > 0.0:
        reflected, _ = fresnel(outgoing.dot(facet), bsdf.eta)
        pdf = density(bsdf, outgoing, incoming, facet, reflected)
    return weight(bsdf, incoming) * pdf, pdf


@ti.func
def sample(bsdf: Ref, outgoing: vec3, u_direction: vec2, u_lobe: float) -> Scattering:
    facet = vec3(0.0, 0.0, 1.0)
    if bsdf.alpha > 0.0:
        facet = microfacet.sample_facet(outgoing, bsdf.alpha, u_direction)
    cosine = ti.max(outgoing.dot(facet), 1e-7)
    reflected, refracted = fresnel(cosine, bsdf.eta)
    incoming = microfacet.reflect(outgoing, facet)
    if u_lobe >= reflected:
        bent = (cosine / bsdf.eta - refracted) * facet - outgoing / bsdf.eta
        incoming = ti.select(is_thin(bsdf), vec3(incoming.xy, -incoming.z), bent)
    scattering = Scattering()
    # A facet can send the ray to the wrong side of the surface as a whole.
    if (incoming.z > 0.0) == (u_lobe < reflected):
        scattering = Scattering(incoming, weight(bsdf, incoming), SPECULAR)
        if bsdf.alpha > 0.0:
            scattering.pdf = density(bsdf, outgoing, incoming, facet, reflected)
    return scattering
