"""What distance fields and clouds share: trilinear functions in a grid of unit cells, and the steps of a ray there."""

import taichi as ti

from kernels.types import Ref, ivec3, vec3, vec4
from kernels.vectors import bits, smaller, unit

NUDGE = 2.0**-10
"""In cells, as are all lengths here. A step ends this far beyond a cell's wall, so that rounding cannot undo it."""
SEAM = 2.0**-6
"""The overlap of a ray's spans in two cells, which need only cover that nudge."""
CLEARANCE = 0.04
"""How far beyond all that might be called a hit a leaving ray starts."""
LEAST_AGREEMENT = 0.4
"""The cosine to which a stored normal is turned towards the geometry's, if it is farther off."""
ALMOST_0 = 2.0**-20
"""LLVM would simplify the lanes with 0 and 1, and then have to put the vector together again."""


@ti.func
def least(values: vec3) -> float:
    return smaller(smaller(values.x, values.y), values.z)


@ti.func
def along(low: vec4, high: vec4, start: vec3, span: vec3, fractions: vec4) -> vec4:
    """A trilinear function at four fractions of a span. Its coefficients are of 1, z, y and yz, then those times x."""
    x, y, z = [start[k] + span[k] * fractions for k in ti.static(range(3))]
    return low[0] + z * low[1] + y * (low[2] + z * low[3]) + x * (high[0] + z * high[1] + y * (high[2] + z * high[3]))


@ti.func
def at_thirds(low: vec4, high: vec4, start: vec3, span: vec3) -> vec4:
    return along(low, high, start, span, vec4(ALMOST_0, 1 / 3, 2 / 3, 1.0 - ALMOST_0))


@ti.func
def first_zero(heights: vec4) -> float:
    """For four signed distances along a span, the first positive: the fraction of it at their first zero crossing.

    It interpolates linearly, and is over 1 if there is none.
    """
    after = vec4(heights[1], heights[2], heights[3], heights[0])
    fractions = (vec4(ALMOST_0, 1.0, 2.0, 3.0) + ti.abs(heights) / (ti.abs(heights) + ti.abs(after) + 1e-6)) * (1 / 3)
    # min(fraction if after < 0 else 2), on the bits and without a branch.
    return ti.bit_cast(ti.max(bits(fractions), ~bits(after) >> 31 & bits(2.0)).min(), ti.f32)


@ti.func
def value_and_gradient(low: vec4, high: vec4, position: vec3) -> Ref:
    x, y, z = position
    plane, monomials = low + x * high, vec4(1.0, z, y, y * z)
    return plane.dot(monomials), vec3(high.dot(monomials), plane[2] + z * plane[3], plane[1] + y * plane[3])


@ti.func
def interpolate_corners(words: Ref, first: int, side: int, position: vec3) -> vec3:
    """Trilinear: words of three signed 10-bit numbers, in a lattice with this side, to values from -1 to 1."""
    total = vec3(0.0)
    for k in range(8):
        corner = (k >> ivec3(2, 1, 0)) & 1
        weights = 1.0 - ti.abs(corner - position)
        word = words[first + corner.dot(ivec3(side * side, side, 1))]
        total += weights.x * weights.y * weights.z * ((ivec3(word) << ivec3(22, 12, 2)) >> 22)
    return total * (1 / 511)


@ti.func
def agreeing(stored: vec3, normal: vec3) -> vec3:
    """A shading normal, bent towards the geometric one if it is too far off."""
    return unit(stored + ti.max(LEAST_AGREEMENT - stored.dot(normal), 0.0) * normal)
