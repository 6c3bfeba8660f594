"""One BSDF for all that is not glass or merely diffuse: `principled` with glTF's extensions, plastic and conductors.

From the top: a clear coat, a sheen, a specular interface that may carry a thin film, and a diffuse base that may
transmit. Each layer gets only the light that those above let through, so the whole gains no energy. A kernel holds only
the parts that its `Code` names, and with any of them this module serves the plain `principled` too.
"""

import taichi as ti
from taichi.math import mix, pi

from kernels.materials import facets, glass, microfacet
from kernels.materials.bsdf import DIFFUSE, EXACT_FRESNEL, SPECULAR, Scattering, has_flag
from kernels.materials.lobes import clearcoat, conductor, plastic, sheen
from kernels.materials.principled import mean_schlick_weight, schlick_weight
from kernels.records import tracer
from kernels.sampling import sample_cone, sample_cosine
from kernels.types import Ref, vec2, vec3
from kernels.vectors import largest, unit
from kernels.world import Code

HIGHLIGHT_BOOST, COAT_BOOST = 2.0, 3.0
"""A highlight is brighter than its share of the energy, so it gets this many times that share of the samples."""


@ti.dataclass
class Lobes:
    """What depends only on `outgoing`."""

    below: float
    """The share of light that the coat and the sheen leave."""
    entry: float
    film_entry: float
    """The diffuse base gets `entry` times the transmittance along `incoming`, plus `film_entry`."""
    # The probabilities of sampling each lobe.
    coat: float
    specular: float
    sheen: float
    transmitted: float
    diffuse: float


@tracer
def is_plastic(bsdf: Ref) -> Ref:
    return bsdf.kind & (EXACT_FRESNEL | DIFFUSE) == EXACT_FRESNEL | DIFFUSE


@ti.func
def reflectance(code: Ref, bsdf: Ref, cosine: float) -> vec3:
    """The Fresnel term of the specular interface."""
    f0, f90 = glass.schlick_ends(code, bsdf)
    found = mix(mix(f0, bsdf.color, bsdf.metallic), mix(f90, 1.0, bsdf.metallic), schlick_weight(cosine))
    if ti.static(Code.IRIDESCENCE in code):
        found = mix(found, bsdf.film, bsdf.iridescence)
    if ti.static(Code.PLASTIC in code):  # noqa: SIM102
        if is_plastic(bsdf):
            share, _ = glass.fresnel(cosine, bsdf.eta)
            found = bsdf.tint * share
    if ti.static(Code.CONDUCTOR in code):  # noqa: SIM102
        if not has_flag(bsdf, DIFFUSE):
            found = bsdf.tint * conductor.fresnel(bsdf, cosine)
    return found


@ti.func
def transmittance(code: Ref, bsdf: Ref, direction: vec3) -> Ref:
    """What the interface of a dielectric lets through along a direction, and what multiplies two such shares."""
    cosine, alpha, mean_alpha = ti.abs(direction.z), bsdf.alpha, bsdf.alpha
    if ti.static(Code.ANISOTROPY in code):
        alpha = ti.sqrt((direction.xy * bsdf.alphas).norm_sqr() / (direction.xy.norm_sqr() + 1e-20))
        mean_alpha = 0.5 * bsdf.alphas.sum()
    f0, f90 = glass.schlick_ends(code, bsdf)
    through = 1.0 - mix(largest(f0), f90, mean_schlick_weight(cosine, alpha))
    # Over the mean of that, as in `principled`.
    gain = 1.0 / ti.max(1.0 - mix(largest(f0), f90, 1.0 / (21.0 + mean_alpha * (60.0 + 450.0 * mean_alpha))), 1e-6)
    if ti.static(Code.PLASTIC in code):  # noqa: SIM102
        if is_plastic(bsdf):
            through, gain = plastic.transmittance(bsdf, cosine), plastic.base_gain(bsdf)
    return through, gain


@ti.func
def lobes_for(code: Ref, bsdf: Ref, outgoing: vec3) -> Lobes:
    through, gain = transmittance(code, bsdf, outgoing)
    lobes = Lobes(below=1.0)
    if ti.static(code & (Code.CLEARCOAT | Code.SHEEN)):
        lobes.below = ti.max(1.0 - bsdf.coat - bsdf.sheen_albedo, 0.0)
        lobes.coat, lobes.sheen = COAT_BOOST * bsdf.coat, bsdf.sheen_albedo
    dielectric = lobes.below * (1.0 - bsdf.metallic)
    lobes.entry = dielectric * through * gain
    shine = mix(1.0 - through, mix(largest(bsdf.color), 1.0, schlick_weight(outgoing.z)), bsdf.metallic)
    if ti.static(Code.IRIDESCENCE in code):
        lobes.entry *= 1.0 - bsdf.iridescence
        lobes.film_entry = dielectric * bsdf.iridescence * bsdf.film_transmittance
        shine = mix(shine, largest(bsdf.film), bsdf.iridescence)
    lobes.specular = lobes.below * (HIGHLIGHT_BOOST * shine + 1e-3)
    lobes.diffuse = largest(bsdf.color) * (lobes.entry + lobes.film_entry)
    if ti.static(Code.TRANSLUCENCY in code):
        lobes.diffuse *= 1.0 - bsdf.translucency
        lobes.transmitted = largest(bsdf.translucent_color) * (lobes.entry + lobes.film_entry)
    scale = 1.0 / (lobes.coat + lobes.specular + lobes.sheen + lobes.transmitted + lobes.diffuse)
    lobes.coat, lobes.specular, lobes.sheen = lobes.coat * scale, lobes.specular * scale, lobes.sheen * scale
    lobes.transmitted, lobes.diffuse = lobes.transmitted * scale, lobes.diffuse * scale
    return lobes


@ti.func
def evaluate_lobes(code: Ref, bsdf: Ref, lobes: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    through, _ = transmittance(code, bsdf, incoming)
    color, probability = bsdf.color, ti.select(incoming.z > 0.0, lobes.diffuse, lobes.transmitted)
    if ti.static(Code.TRANSLUCENCY in code):
        color *= 1.0 - bsdf.translucency
        color = ti.select(incoming.z > 0.0, color, bsdf.translucent_color / glass.eta_squared(bsdf))
    else:
        color = ti.select(incoming.z > 0.0, color, 0.0)
    cosine_pdf = ti.abs(incoming.z) / pi
    value, pdf = color * ((lobes.entry * through + lobes.film_entry) * cosine_pdf), probability * cosine_pdf
    if incoming.z > 0.0 and bsdf.alpha > 0.0:
        half_vector = unit(outgoing + incoming)
        density = facets.distribution(code, bsdf, half_vector)
        specular_pdf = 0.5 * density * facets.visibility(code, bsdf, outgoing, outgoing.z)
        masking = 2.0 * incoming.z * facets.visibility(code, bsdf, incoming, incoming.z)
        value += reflectance(code, bsdf, outgoing.dot(half_vector)) * (lobes.below * specular_pdf * masking)
        pdf += lobes.specular * specular_pdf
    if ti.static(Code.SHEEN in code):  # noqa: SIM102
        if incoming.z > 0.0 and lobes.sheen > 0.0:
            value += bsdf.sheen * sheen.evaluate(bsdf.sheen_alpha, outgoing, incoming)
            pdf += lobes.sheen / (2.0 * pi)
    if ti.static(Code.CLEARCOAT in code):  # noqa: SIM102
        if incoming.z > 0.0 and bsdf.coat_alpha > 0.0:
            coat_value, coat_pdf = clearcoat.evaluate(bsdf, outgoing, incoming)
            value += bsdf.coat * coat_value
            pdf += lobes.coat * coat_pdf
    return value, pdf


@ti.func
def evaluate(code: Ref, bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    lobes = lobes_for(code, bsdf, outgoing)
    return evaluate_lobes(code, bsdf, lobes, outgoing, incoming)


@ti.func
def sample(code: Ref, bsdf: Ref, outgoing: vec3, u_direction: vec2, u_lobe: float) -> Scattering:
    lobes = lobes_for(code, bsdf, outgoing)
    scattering, is_transmitted, u_rest = Scattering(), False, u_lobe - lobes.coat - lobes.specular
    if u_rest < 0.0:
        half_vector = vec3(0.0, 0.0, 1.0)
        if ti.static(Code.CLEARCOAT in code) and u_lobe < lobes.coat:
            if ti.static(Code.CLEARCOAT in code):
                half_vector = clearcoat.sample_normal(bsdf, outgoing, u_direction)
                if bsdf.coat_alpha == 0.0:
                    scattering.weight, scattering.pdf = vec3(bsdf.coat / lobes.coat), SPECULAR
        elif bsdf.alpha > 0.0:
            half_vector = facets.sample_visible_normal(code, bsdf, outgoing, u_direction)
        else:
            scattering.weight = reflectance(code, bsdf, outgoing.z) * (lobes.below / ti.max(lobes.specular, 1e-20))
            scattering.pdf = SPECULAR
        scattering.incoming = microfacet.reflect(outgoing, half_vector)
    else:
        scattering.incoming = sample_cosine(u_direction)
        if ti.static(Code.SHEEN in code):  # noqa: SIM102
            if u_rest < lobes.sheen:  # its light comes from near the horizon
                scattering.incoming = sample_cone(u_direction, 1.0)
        if ti.static(Code.TRANSLUCENCY in code):
            is_transmitted = (lobes.sheen <= u_rest) & (u_rest < lobes.sheen + lobes.transmitted)
            scattering.incoming.z *= ti.select(is_transmitted, -1.0, 1.0)
    # A microfacet can send the ray to the wrong side of the surface as a whole.
    if not (scattering.incoming.z > 0.0 or is_transmitted):
        scattering = Scattering()
    elif scattering.pdf != SPECULAR:
        value, pdf = evaluate_lobes(code, bsdf, lobes, outgoing, scattering.incoming)
        scattering.weight, scattering.pdf = ti.select(pdf > 0.0, value / ti.max(pdf, 1e-30), 0.0), pdf
    return scattering
