"""A material's own microfacets: GGX or Beckmann, perhaps anisotropic. A kernel with neither gets `microfacet` alone.

All is that of an alpha of 1, on a surface that is stretched by the two alphas (Heitz 2014).
"""

import taichi as ti
from taichi.math import pi

from kernels.materials import microfacet
from kernels.materials.lobes import beckmann
from kernels.records import tracer
from kernels.types import Ref, vec2, vec3
from kernels.vectors import unit
from kernels.world import Code

SHAPED = Code.BECKMANN | Code.ANISOTROPY
"""With either, a Bsdf has `alphas`."""


@ti.func
def _distribution(code: Ref, bsdf: Ref, half_vector: vec3) -> float:
    spread = (half_vector.xy / bsdf.alphas).norm_sqr() + half_vector.z * half_vector.z
    density = 1.0 / ti.max(pi * bsdf.alphas.x * bsdf.alphas.y * spread * spread, 1e-20)
    if ti.static(Code.BECKMANN in code):  # noqa: SIM102
        if bsdf.is_beckmann:
            density = beckmann.distribution(half_vector, bsdf.alphas)
    return density


@ti.func
def _visibility(code: Ref, bsdf: Ref, direction: vec3, cosine: float) -> float:
    sine_squared = (direction.xy * bsdf.alphas).norm_sqr()
    visible = 1.0 / (cosine + ti.sqrt(sine_squared + cosine * cosine))
    if ti.static(Code.BECKMANN in code):  # noqa: SIM102
        if bsdf.is_beckmann:
            visible = beckmann.visibility(cosine, ti.sqrt(sine_squared))
    return visible


@ti.func
def _sample_visible_normal(code: Ref, bsdf: Ref, outgoing: vec3, u: vec2) -> vec3:
    view, normal = unit(vec3(outgoing.xy * bsdf.alphas, outgoing.z)), vec3(0.0)
    if ti.static(Code.BECKMANN in code) and bsdf.is_beckmann:
        if ti.static(Code.BECKMANN in code):
            normal = beckmann.sample_stretched_normal(view, u)
    else:
        normal = microfacet.sample_visible_normal(view, 1.0, u)
    return unit(vec3(normal.xy * bsdf.alphas, normal.z))


@tracer
def distribution(code: Code, bsdf: Ref, half_vector: Ref) -> Ref:
    """The normal distribution function (NDF), D."""
    return _distribution(code, bsdf, half_vector) if code & SHAPED else microfacet.distribution(half_vector, bsdf.alpha)


@tracer
def visibility(code: Code, bsdf: Ref, direction: Ref, cosine: Ref) -> Ref:
    """G1 over twice the cosine, which is that of `direction` on whichever side it is."""
    return _visibility(code, bsdf, direction, cosine) if code & SHAPED else microfacet.visibility(cosine, bsdf.alpha)


@tracer
def sample_visible_normal(code: Code, bsdf: Ref, outgoing: Ref, u: Ref) -> Ref:
    if code & SHAPED:
        return _sample_visible_normal(code, bsdf, outgoing, u)
    return microfacet.sample_visible_normal(outgoing, bsdf.alpha, u)
