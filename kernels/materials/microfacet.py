"""The GGX distribution with Smith's separable shadowing (Walter et al. 2007)."""

import taichi as ti
from taichi.math import pi

from kernels.sampling import circle
from kernels.types import vec2, vec3
from kernels.vectors import safe_sqrt, unit


@ti.func
def distribution(facet: vec3, alpha: float) -> float:
    # Written with the sine from x and y, since 1 - z^2 cancels just where a narrow lobe has its peak.
    spread = (facet.x * facet.x + facet.y * facet.y) / alpha + facet.z * facet.z * alpha
    return 1.0 / ti.max(pi * spread * spread, 1e-20)


@ti.func
def visibility(cosine: float, alpha: float) -> float:
    """Smith's masking term over twice the cosine, which stays finite at the horizon."""
    return 1.0 / (cosine + ti.sqrt(alpha * alpha + (1.0 - alpha * alpha) * cosine * cosine))


@ti.func
def sample_facet(outgoing: vec3, alpha: float, sample: vec2) -> vec3:
    """A facet normal in proportion to its area as seen from `outgoing` (Dupuy and Benyoub 2023)."""
    view = unit(vec3(outgoing.xy * alpha, outgoing.z))
    z = (1.0 - sample.x) * (1.0 + view.z) - view.z
    halfway = vec3(safe_sqrt(1.0 - z * z) * circle(sample.y), z) + view
    return unit(vec3(halfway.xy * alpha, ti.max(halfway.z, 1e-7)))


@ti.func
def reflect(outgoing: vec3, facet: vec3) -> vec3:
    return 2.0 * outgoing.dot(facet) * facet - outgoing
