"""Small geometry that every part of the renderer uses."""

from typing import Any

import taichi as ti
from taichi.math import pi

from kernels.records import tracer
from kernels.types import Ref, vec3

TINY_BITS = 0x21800000
"""Stands in for a zero component of a direction, so that no slab distance is infinite: 2^-60."""


@tracer
def bits(value: Any) -> Any:
    """The integers with the same bits as a float or a vector of floats."""
    return ti.bit_cast(value, ti.i32)


@ti.func
def unit(vector: vec3) -> vec3:
    """The vector at unit length; zero stays zero."""
    return vector * (1.0 / ti.sqrt(ti.max(vector.dot(vector), 1e-36)))


@ti.func
def largest(vector: vec3) -> float:
    return larger(larger(vector.x, vector.y), vector.z)


@ti.func
def smaller(a: float, b: float) -> float:
    """One instruction on x86, where `ti.min` takes three to care for NaN."""
    return ti.select(a < b, a, b)


@ti.func
def larger(a: float, b: float) -> float:
    return ti.select(a > b, a, b)


@ti.func
def away_from_zero(values: Ref) -> Ref:
    """Keeps the sign, and makes sure that the inverse is finite."""
    return ti.bit_cast(ti.max(bits(values) & 0x7FFFFFFF, TINY_BITS) | (bits(values) & -(2**31)), ti.f32)


@ti.func
def magnitude_bits(vector: vec3) -> int:
    """The bits of the largest absolute value. They order as it does, NaN last, and fast math cannot fold them away."""
    return (bits(vector) & 0x7FFFFFFF).max()


@ti.func
def safe_sqrt(value: float) -> float:
    return ti.sqrt(ti.max(value, 0.0))


@ti.func
def basis(normal: vec3) -> ti.math.mat3:
    """Rows that make an orthonormal basis with `normal` as z (Duff et al. 2017)."""
    x, y, z = normal
    sign = ti.select(z >= 0.0, 1.0, -1.0)
    a = -1.0 / (sign + z)
    b = x * y * a
    return ti.Matrix([[1.0 + sign * x * x * a, sign * b, -sign * x], [b, sign + y * y * a, -y], [x, y, z]])


@ti.func
def atan2(y: float, x: float) -> float:
    """Within 4e-7, with no call into libm, and 0 at the origin on every device (Abramowitz and Stegun 4.4.49)."""
    ratio = ti.min(ti.abs(x), ti.abs(y)) / ti.max(ti.abs(x), ti.abs(y), 1e-30)
    r = ratio * ratio
    tail = 0.1065626393 + r * (-0.0752896400 + r * (0.0429096138 + r * (-0.0161657367 + r * 0.0028662257)))
    angle = ratio * (1.0 + r * (-0.3333314528 + r * (0.1999355085 + r * (-0.1420889944 + r * tail))))
    angle = ti.select(ti.abs(y) > ti.abs(x), 0.5 * pi - angle, angle)
    angle = ti.select(x < 0.0, pi - angle, angle)
    return ti.select(y < 0.0, -angle, angle)
