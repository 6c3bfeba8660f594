"""The GGX (Trowbridge-Reitz) microfacet model with Smith's separable masking-shadowing (Walter et al. 2007)."""

import taichi as ti
from taichi.math import pi

from kernels.sampling import circle
from kernels.types import vec2, vec3
from kernels.vectors import safe_sqrt, unit


@ti.func
def distribution(half_vector: vec3, alpha: float) -> float:
    """The normal distribution function (NDF), D."""
    # Written with the sine from x and y, since 1 - z^2 cancels just where a narrow lobe has its peak.
    x, y, z = half_vector
    spread = (x * x + y * y) / alpha + z * z * alpha
    return 1.0 / ti.max(pi * spread * spread, 1e-20)


@ti.func
def visibility(cosine: float, alpha: float) -> float:
    """Smith's masking term G1 over twice the cosine, which stays finite at the horizon."""
    return 1.0 / (cosine + ti.sqrt(alpha * alpha + (1.0 - alpha * alpha) * cosine * cosine))


@ti.func
def sample_visible_normal(outgoing: vec3, alpha: float, u: vec2) -> vec3:
    """Sample the distribution of visible normals (VNDF), by spherical caps (Dupuy and Benyoub 2023)."""
    view = unit(vec3(outgoing.xy * alpha, outgoing.z))
    z = (1.0 - u.x) * (1.0 + view.z) - view.z
    stretched = vec3(safe_sqrt(1.0 - z * z) * circle(u.y), z) + view
    return unit(vec3(stretched.xy * alpha, ti.max(stretched.z, 1e-7)))


@ti.func
def reflect(outgoing: vec3, half_vector: vec3) -> vec3:
    return 2.0 * outgoing.dot(half_vector) * half_vector - outgoing
