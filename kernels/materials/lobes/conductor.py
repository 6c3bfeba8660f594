"""The exact Fresnel reflectance of a metal, from its complex index of refraction eta + i k."""

import taichi as ti

from kernels.types import Ref, vec3, vec8


@ti.func
def prepare(material: Ref, bsdf: Ref) -> None:
    """The colour becomes the tint, and leaves its place to the albedo."""
    bsdf.constants, bsdf.tint = vec8(material.index, material.extinction, 0.0, 0.0), bsdf.color
    bsdf.color *= material.conductor_f0


@ti.func
def fresnel(bsdf: Ref, cosine: float) -> vec3:
    """For unpolarised light. With a + i b the root of (eta + i k)^2 - sin^2, `modulus` is a^2 + b^2."""
    eta, k = [vec3([bsdf.constants[first + c] for c in ti.static(range(3))]) for first in ti.static((0, 3))]
    cos_squared = ti.min(cosine * cosine, 1.0)
    sin_squared, real = 1.0 - cos_squared, eta * eta - k * k - (1.0 - cos_squared)
    modulus = ti.sqrt(real * real + 4.0 * (eta * k) ** 2)
    cross = cosine * ti.sqrt(ti.max(2.0 * (modulus + real), 0.0))
    perpendicular = (modulus + cos_squared - cross) / (modulus + cos_squared + cross + 1e-20)
    even, odd = modulus * cos_squared + sin_squared * sin_squared, cross * sin_squared
    return 0.5 * perpendicular * (1.0 + (even - odd + 1e-20) / (even + odd + 1e-20))
