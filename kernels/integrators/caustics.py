"""Sends more of a matte surface's rays towards mirrors and glass, as Jensen's (1995) projection maps do for photons.

Next-event estimation cannot find what they pass on, so without this a caustic is a few rare, bright samples. Up to four
spheres stand for such objects. They need not bound anything: whatever they are, the estimate stays unbiased.

Aiming is importance sampling in primary sample space: it warps the random numbers before the material does, so the
materials know nothing of it.
"""

import taichi as ti
from taichi.math import fract, pi

from kernels.processor import element
from kernels.records import Float, Record
from kernels.sampling import ALMOST_ONE, sample_cone, sample_cosine
from kernels.types import Ref, ivec4, vec2, vec3, vec4
from kernels.vectors import atan2, basis

NARROWEST = 1e-5
"""The squared sine of the narrowest cone that is aimed at."""
MOST_AIMED = 1.5
"""Rays that are aimed, for each one that is not."""


class Targets(Record):
    """A lane for each. Those that are not used have no radius."""

    x = Float(4)
    y = Float(4)
    z = Float(4)
    squared_radius = Float(4)
    boost = Float()
    """The pdf within a target's cone is raised by this many times the cosine's at its centre."""


@ti.func
def aimed(targets: Targets, position: vec3, frame: Ref, u_direction: vec2) -> Ref:
    """Warped numbers for `sample_cosine` in the shading frame, and their weight: one over their pdf."""
    x, y, z = targets.x - position.x, targets.y - position.y, targets.z - position.z
    inverse = 1.0 / ti.sqrt(x * x + y * y + z * z + 1e-30)
    x, y, z = [(frame[k, 0] * x + frame[k, 1] * y + frame[k, 2] * z) * inverse for k in ti.static(range(3))]
    squared_sines = ti.min(targets.squared_radius * inverse * inverse, 1.0)
    one_minus_cos = squared_sines / (1.0 + ti.sqrt(1.0 - squared_sines))
    boosts = ti.select((squared_sines > NARROWEST) & (squared_sines < 1.0) & (z > 0.0), targets.boost * z, 0.0)
    boosts *= MOST_AIMED / (MOST_AIMED + 2.0 * one_minus_cos.dot(boosts))
    masses = 2.0 * one_minus_cos * boosts
    cdf = 1.0 + vec4(0.0, masses.x, masses.x + masses.y, masses.x + masses.y + masses.z)
    # The mixture is the cosine lobe, of mass 1, and the four cones.
    # One number picks the cone and the direction in it, which keeps the samples of each stratified.
    total = cdf.w + masses.w
    scaled, warped = u_direction.x * total, u_direction
    incoming, lane = vec3(0.0), ti.select((cdf <= scaled) & (masses > 0.0), ivec4(0, 1, 2, 3), -1).max()
    if lane < 0:
        warped.x = ti.min(scaled, ALMOST_ONE)
        incoming = sample_cosine(warped)
    else:
        u_cone = vec2(ti.min((scaled - element(cdf, lane)) / element(masses, lane), ALMOST_ONE), u_direction.y)
        incoming = sample_cone(u_cone, element(one_minus_cos, lane)) @ basis(
            vec3(element(x, lane), element(y, lane), element(z, lane))
        )
        warped = ti.min(vec2(incoming.xy.norm_sqr(), fract(atan2(incoming.y, incoming.x) / (2.0 * pi))), ALMOST_ONE)
    chords = (x - incoming.x) ** 2 + (y - incoming.y) ** 2 + (z - incoming.z) ** 2
    raised = ti.select((chords <= 2.0 * one_minus_cos) | (ivec4(0, 1, 2, 3) == lane), boosts, 0.0).sum()
    cosine = ti.max(incoming.z, 0.0)
    return warped, total * cosine / (cosine + raised + 1e-20)
