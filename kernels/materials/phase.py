"""Scattering in a medium, by the phase function of Henyey and Greenstein (1941).

It stands in for a BSDF whose normal is `outgoing`. The colour is the albedo, and `alpha` is g, the mean cosine.
"""

import taichi as ti
from taichi.math import pi

from kernels.materials.bsdf import Scattering
from kernels.sampling import circle
from kernels.types import Ref, vec2, vec3
from kernels.vectors import safe_sqrt


@ti.func
def henyey_greenstein(g: float, incoming: vec3) -> float:
    # This is 1 + g^2 + 2 g z, in a form that does not cancel at the peak.
    spread = incoming.xy.norm_sqr() + (incoming.z + g) ** 2
    return (1.0 - g * g) / (4.0 * pi * spread * ti.sqrt(spread))


@ti.func
def evaluate(code: Ref, bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    pdf = henyey_greenstein(bsdf.alpha, incoming)
    return bsdf.color * pdf, pdf


@ti.func
def sample(code: Ref, bsdf: Ref, outgoing: vec3, u_direction: vec2, u_lobe: float) -> Scattering:
    # The usual inverse of the CDF divides by g. This one is the same, and holds at 0.
    g, centered = bsdf.alpha, 2.0 * u_direction.x - 1.0
    warped = (centered + g) / (1.0 + g * centered)
    cosine = warped + 0.5 * g * (1.0 - warped * warped)
    incoming = vec3(safe_sqrt(1.0 - cosine * cosine) * circle(u_direction.y), -cosine)
    return Scattering(incoming, bsdf.color, henyey_greenstein(g, incoming))
