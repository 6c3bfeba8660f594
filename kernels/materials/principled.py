"""glTF's metallic-roughness material: a GGX specular lobe over a diffuse base. A metal is this with `metallic` at 1.

The base gets the light that the specular lobe lets through, both on the way in and on the way out (Kelemen and
Szirmay-Kalos 2001). glTF's sample formula does not, and so reflects more than it receives at grazing angles.
"""

import taichi as ti
from taichi.math import mix, pi

from kernels.materials import microfacet
from kernels.materials.bsdf import SPECULAR, Scattering
from kernels.sampling import sample_cosine
from kernels.types import Ref, vec2, vec3
from kernels.vectors import largest, unit


@ti.func
def normal_reflectance(eta: Ref) -> Ref:
    """F0 of a boundary with this relative index."""
    ratio = (eta - 1.0) / (eta + 1.0)
    return ratio * ratio


@ti.func
def schlick_weight(cosine: float) -> float:
    """(1 - cos)^5: how far Fresnel reflectance has risen from F0 towards 1, in Schlick's approximation."""
    rest = 1.0 - ti.min(cosine, 1.0)
    return rest * rest * rest * rest * rest


@ti.func
def mean_schlick_weight(cosine: float, alpha: float) -> float:
    """`schlick_weight` over a GGX lobe, masking included: our fit to its integral, between -0.02 and 0.05 off."""
    return (
        schlick_weight(cosine)
        * (cosine + 1.26 * alpha)
        / (cosine + alpha * (1.51 + 23.8 * alpha - 3.44 * cosine) + 1e-12)
    )


@ti.func
def layers(bsdf: Ref, outgoing: vec3) -> Ref:
    """The reflectance F0 at normal incidence, the base's colour seen from `outgoing`, and the probability of sampling
    the specular lobe."""
    ratio = (bsdf.eta - 1.0) / (bsdf.eta + 1.0)
    f0 = mix(vec3(ratio * ratio), bsdf.color, bsdf.metallic)
    rise = mean_schlick_weight(outgoing.z, bsdf.alpha)
    # The same fit over the cosine-weighted hemisphere; exact for a smooth surface.
    overall_rise = 1.0 / (21.0 + bsdf.alpha * (60.0 + 450.0 * bsdf.alpha))
    base = bsdf.color * ((1.0 - bsdf.metallic) * (1.0 - ratio * ratio) * (1.0 - rise) / (1.0 - overall_rise))
    # A highlight is brighter than its share of the energy, so it gets more than that share of the samples.
    specular_weight = 2.0 * mix(largest(f0), 1.0, rise) + 1e-3
    return f0, base, specular_weight / (specular_weight + largest(base))


@ti.func
def evaluate(code: Ref, bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    value, pdf = vec3(0.0), 0.0
    if incoming.z > 0.0:
        f0, base, specular_probability = layers(bsdf, outgoing)
        value = base * ((1.0 - mean_schlick_weight(incoming.z, bsdf.alpha)) * incoming.z / pi)
        pdf = (1.0 - specular_probability) * incoming.z / pi
        if bsdf.alpha > 0.0:
            half_vector = unit(outgoing + incoming)
            specular_pdf = (
                0.5 * microfacet.distribution(half_vector, bsdf.alpha) * microfacet.visibility(outgoing.z, bsdf.alpha)
            )
            masking = 2.0 * incoming.z * microfacet.visibility(incoming.z, bsdf.alpha)
            value += mix(f0, 1.0, schlick_weight(outgoing.dot(half_vector))) * (specular_pdf * masking)
            pdf += specular_probability * specular_pdf
    return value, pdf


@ti.func
def sample(code: Ref, bsdf: Ref, outgoing: vec3, u_direction: vec2, u_lobe: float) -> Scattering:
    f0, _, specular_probability = layers(bsdf, outgoing)
    scattering = Scattering()
    if u_lobe < specular_probability and bsdf.alpha == 0.0:
        scattering = Scattering(
            vec3(-outgoing.xy, outgoing.z), mix(f0, 1.0, schlick_weight(outgoing.z)) / specular_probability, SPECULAR
        )
    else:
        incoming = vec3(0.0)
        if u_lobe < specular_probability:
            incoming = microfacet.reflect(outgoing, microfacet.sample_visible_normal(outgoing, bsdf.alpha, u_direction))
        else:
            incoming = sample_cosine(u_direction)
        value, pdf = evaluate(code, bsdf, outgoing, incoming)
        if pdf > 0.0:
            scattering = Scattering(incoming, value / pdf, pdf)
    return scattering
