"""The dielectric BSDF: a boundary between two clear media, smooth or with microfacets (Walter et al. 2007).

The colour tints light each time it passes through. Radiance is scaled by 1 / eta^2 on the way, as it must be.
Thin glass is glTF's: a wall that does not refract, and through which the mirror image of the reflection passes.
A pane is thin glass with two faces, between which light goes to and fro.
"""

import taichi as ti
from taichi.math import mix

from kernels.materials import facets, microfacet
from kernels.materials.bsdf import PANE, REFRACTION, SPECULAR, Scattering, has_flag
from kernels.materials.principled import normal_reflectance
from kernels.types import Ref, vec2, vec3
from kernels.vectors import largest, safe_sqrt, unit
from kernels.world import Code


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
def schlick_ends(code: Ref, bsdf: Ref) -> Ref:
    """A dielectric's reflectance at normal and at grazing incidence, after glTF's `specular` and its colour."""
    f0, f90 = vec3(normal_reflectance(bsdf.eta)), 1.0
    if ti.static(Code.SPECULAR in code):
        f0, f90 = ti.min(f0 * bsdf.f0_tint, 1.0) * bsdf.specular, bsdf.specular
    return f0, f90


@ti.func
def split(code: Ref, bsdf: Ref, cosine: float) -> Ref:
    """The share of the light that is not transmitted, the tint of its reflection, and the refracted ray's cosine."""
    reflectance, cos_refracted = fresnel(cosine, bsdf.eta)
    tint = vec3(1.0)
    if ti.static(code & (Code.SPECULAR | Code.IRIDESCENCE)):  # noqa: SIM102
        if cos_refracted > 0.0:  # nothing weakens total internal reflection
            # The exact curve is kept, and moved to run between the two ends.
            f0, f90 = schlick_ends(code, bsdf)
            plain = normal_reflectance(bsdf.eta)
            reflected = ti.max(mix(f0, f90, (reflectance - plain) / (1.0 - plain)), 0.0)
            if ti.static(Code.IRIDESCENCE in code):
                reflected = mix(reflected, bsdf.film, bsdf.iridescence)
            reflectance = largest(reflected)
            tint = reflected / ti.max(reflectance, 1e-20)
    if ti.static(Code.SPECULAR in code):
        tint *= bsdf.tint
    if has_flag(bsdf, PANE):
        reflectance *= 2.0 / (1.0 + reflectance)
    return reflectance, tint, cos_refracted


@ti.func
def transmittance(code: Ref, bsdf: Ref, cosine: float) -> float:
    """The share of the light that goes through smooth glass, before its colour."""
    reflectance, _tint, _cos_refracted = split(code, bsdf, cosine)
    return 1.0 - reflectance


@ti.func
def pdf_of(code: Ref, bsdf: Ref, outgoing: vec3, incoming: vec3, half_vector: vec3, reflectance: float) -> float:
    """The pdf of `incoming`, which `outgoing` reaches by way of `half_vector`."""
    pdf = facets.distribution(code, bsdf, half_vector) * facets.visibility(code, bsdf, outgoing, outgoing.z)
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
def weight(code: Ref, bsdf: Ref, incoming: vec3, tint: vec3) -> vec3:
    """BSDF times cosine over pdf. With VNDF sampling and the lobe chosen by Fresnel, only G1 and the tint remain."""
    cosine = ti.max(ti.abs(incoming.z), 1e-12)
    masking = 2.0 * cosine * facets.visibility(code, bsdf, incoming, cosine)
    return ti.select(incoming.z > 0.0, tint, bsdf.color / eta_squared(bsdf)) * masking


@ti.func
def evaluate(code: Ref, bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    seen = vec3(incoming.xy, ti.select(is_thin(bsdf), ti.abs(incoming.z), incoming.z))
    half_vector = unit(outgoing + seen * ti.select(seen.z > 0.0, 1.0, bsdf.eta))
    half_vector = ti.select(half_vector.z < 0.0, -half_vector, half_vector)
    pdf, tint = 0.0, vec3(1.0)
    if bsdf.alpha > 0.0 and outgoing.dot(half_vector) > 0.0 and seen.dot(half_vector) * seen.z > 0.0:
        reflectance, tint, _ = split(code, bsdf, outgoing.dot(half_vector))
        pdf = pdf_of(code, bsdf, outgoing, incoming, half_vector, reflectance)
    return weight(code, bsdf, incoming, tint) * pdf, pdf


@ti.func
def sample(code: Ref, bsdf: Ref, outgoing: vec3, u_direction: vec2, u_lobe: float) -> Scattering:
    half_vector = vec3(0.0, 0.0, 1.0)
    if bsdf.alpha > 0.0:
        half_vector = facets.sample_visible_normal(code, bsdf, outgoing, u_direction)
    cosine = ti.max(outgoing.dot(half_vector), 1e-7)
    reflectance, tint, cos_refracted = split(code, bsdf, cosine)
    incoming = microfacet.reflect(outgoing, half_vector)
    if u_lobe >= reflectance:
        refracted = (cosine / bsdf.eta - cos_refracted) * half_vector - outgoing / bsdf.eta
        incoming = ti.select(is_thin(bsdf), vec3(incoming.xy, -incoming.z), refracted)
    scattering = Scattering()
    # A microfacet can send the ray to the wrong side of the surface as a whole.
    if (incoming.z > 0.0) == (u_lobe < reflectance):
        scattering = Scattering(incoming, weight(code, bsdf, incoming, tint), SPECULAR)
        if bsdf.alpha > 0.0:
            scattering.pdf = pdf_of(code, bsdf, outgoing, incoming, half_vector, reflectance)
    return scattering
