"""glTF's metallic-roughness material: a GGX highlight over a diffuse base. A metal is this with `metallic` at 1.

The base gets the light that the highlight lets through, both on the way in and on the way out (Kelemen and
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
def grazing(cosine: float) -> float:
    """How far reflectance has risen towards 1, by Schlick's approximation."""
    rest = 1.0 - ti.min(cosine, 1.0)
    return rest * rest * rest * rest * rest


@ti.func
def mean_grazing(cosine: float, alpha: float) -> float:
    """`grazing` over a whole GGX lobe, masking included: our fit to its integral, between -0.02 and 0.05 off."""
    return grazing(cosine) * (cosine + 1.26 * alpha) / (cosine + alpha * (1.51 + 23.8 * alpha - 3.44 * cosine) + 1e-12)


@ti.func
def layers(bsdf: Ref, outgoing: vec3) -> Ref:
    """The highlight's head-on colour, the base's colour as seen from `outgoing`, and the highlight's chance."""
    ratio = (bsdf.eta - 1.0) / (bsdf.eta + 1.0)
    head_on = mix(vec3(ratio * ratio), bsdf.color, bsdf.metallic)
    rise = mean_grazing(outgoing.z, bsdf.alpha)
    # The same fit over the cosine-weighted hemisphere; exact for a smooth surface.
    overall_rise = 1.0 / (21.0 + bsdf.alpha * (60.0 + 450.0 * bsdf.alpha))
    base = bsdf.color * ((1.0 - bsdf.metallic) * (1.0 - ratio * ratio) * (1.0 - rise) / (1.0 - overall_rise))
    # A highlight is brighter than its share of the energy, so it gets more than that share of the samples.
    shine = 2.0 * mix(largest(head_on), 1.0, rise) + 1e-3
    return head_on, base, shine / (shine + largest(base))


@ti.func
def evaluate(bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    value, pdf = vec3(0.0), 0.0
    if incoming.z > 0.0:
        head_on, base, chance = layers(bsdf, outgoing)
        value = base * ((1.0 - mean_grazing(incoming.z, bsdf.alpha)) * incoming.z / pi)
        pdf = (1.0 - chance) * incoming.z / pi
        if bsdf.alpha > 0.0:
            facet = unit(outgoing + incoming)
            density = 0.5 * microfacet.distribution(facet, bsdf.alpha) * microfacet.visibility(outgoing.z, bsdf.alpha)
            masking = 2.0 * incoming.z * microfacet.visibility(incoming.z, bsdf.alpha)
            value += mix(head_on, 1.0, grazing(outgoing.dot(facet))) * (density * masking)
            pdf += chance * density
    return value, pdf


@ti.func
def sample(bsdf: Ref, outgoing: vec3, u_direction: vec2, u_lobe: float) -> Scattering:
    head_on, _, chance = layers(bsdf, outgoing)
    scattering = Scattering()
    if u_lobe < chance and bsdf.alpha == 0.0:
        scattering = Scattering(
            vec3(-outgoing.xy, outgoing.z), mix(head_on, 1.0, grazing(outgoing.z)) / chance, SPECULAR
        )
    else:
        incoming = vec3(0.0)
        if u_lobe < chance:
            incoming = microfacet.reflect(outgoing, microfacet.sample_facet(outgoing, bsdf.alpha, u_direction))
        else:
            incoming = sample_cosine(u_direction)
        value, pdf = evaluate(bsdf, outgoing, incoming)
        if pdf > 0.0:
            scattering = Scattering(incoming, value / pdf, pdf)
    return scattering
