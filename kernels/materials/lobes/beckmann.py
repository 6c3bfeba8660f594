"""Beckmann's microfacets, whose slopes are Gaussian, with Smith's exact masking term (Walter et al. 2007)."""

import math

import taichi as ti
from taichi.math import clamp, pi

from kernels.records import tracer
from kernels.types import Ref, vec2, vec3
from kernels.vectors import unit

ROOT_PI = math.sqrt(math.pi)
NEWTON_STEPS = 3
CLOSE_ENOUGH = 2e-5
"""For Newton's method, in a CDF that rises to about 2."""
FLAT = 4.0
"""From here on erf is 1 in float32. A polished surface gets there at all but grazing angles."""
ERF = (1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592, 0.0)
INVERSE_NEAR = [2.81022636e-8, 3.43273939e-7, -3.5233877e-6, -4.39150654e-6, 2.1858087e-4, -1.25372503e-3]
INVERSE_NEAR += [-4.17768164e-3, 0.246640727, 1.50140941]
INVERSE_FAR = [-2.00214257e-4, 1.00950558e-4, 1.34934322e-3, -3.67342844e-3, 5.73950773e-3, -7.6224613e-3]
INVERSE_FAR += [9.43887047e-3, 1.00167406, 2.83297682]


@tracer
def polynomial(coefficients: Ref, x: Ref) -> Ref:
    """By Horner's rule, from the highest power down."""
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@ti.func
def erf_and_bell(x: float) -> Ref:
    """erf(x) within 2e-7 for x >= 0 (Abramowitz and Stegun 7.1.26), and exp(-x^2)."""
    erf, bell = 1.0, 0.0
    if x < FLAT:
        bell, t = ti.exp(-x * x), 1.0 / (1.0 + 0.3275911 * x)
        erf = 1.0 - polynomial(ERF, t) * bell
    return erf, bell


@ti.func
def inverse_erf(values: vec2) -> vec2:
    """By the two polynomials of Giles (2010)."""
    x = clamp(values, -0.999999, 0.999999)
    w = -ti.log((1.0 - x) * (1.0 + x))
    near, far = w - 2.5, ti.sqrt(ti.max(w, 0.0)) - 3.0
    return x * ti.select(w < 5.0, polynomial(INVERSE_NEAR, near), polynomial(INVERSE_FAR, far))


@ti.func
def distribution(half_vector: vec3, alphas: vec2) -> float:
    cos_squared = ti.max(half_vector.z * half_vector.z, 1e-8)
    exponent = ti.min((half_vector.xy / alphas).norm_sqr() / cos_squared, 80.0)
    return ti.exp(-exponent) / (pi * alphas.x * alphas.y * cos_squared * cos_squared)


@ti.func
def visibility(cosine: float, sine: float) -> float:
    """G1 over twice the cosine. The sine is that of the direction times alpha along it."""
    erf, bell = erf_and_bell(cosine / ti.max(sine, 1e-9))
    return 1.0 / (cosine * (1.0 + erf) + sine * bell / ROOT_PI)


@ti.func
def sample_stretched_normal(view: vec3, u: vec2) -> vec3:
    """A visible normal for an alpha of 1, of any length: Newton's method on the CDF of its slope (Jakob 2014)."""
    sine = ti.max(view.xy.norm(), 1e-9)
    tangent = sine / ti.max(view.z, 1e-9)
    highest, bell = erf_and_bell(1.0 / tangent)
    # The unknown is the erf of the slope towards the viewer. In it the CDF is nearly a line.
    u_along = clamp(u.x, 1e-6, 1.0 - 1e-6)
    unknown, wanted = 2.0 * u_along - 1.0, u_along * (1.0 + highest + tangent * bell / ROOT_PI)
    if tangent > 1.0 / FLAT:
        shortfall, _ = erf_and_bell(ti.sqrt(ti.max(-ti.log(u_along), 0.0)))
        unknown = highest - (highest + 1.0) * shortfall
    slopes = vec2(0.0)
    for _step in range(NEWTON_STEPS + 1):
        slopes = inverse_erf(vec2(unknown, 2.0 * u.y - 1.0))
        excess = 1.0 + unknown + tangent * ti.exp(-slopes.x * slopes.x) / ROOT_PI - wanted
        if ti.abs(excess) < CLOSE_ENOUGH:
            break
        unknown = ti.min(unknown - excess / ti.max(1.0 - slopes.x * tangent, 1e-6), highest)
    ahead = unit(vec3(view.x + 1e-12, view.y, 0.0))
    return vec3(-slopes.x * ahead.xy - slopes.y * vec2(-ahead.y, ahead.x), 1.0)
