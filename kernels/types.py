"""The types that kernel signatures use, and the finite stand-in for infinity."""

from typing import Any

import taichi as ti

Ref: Any = ti.template()
"""An argument passed by reference, or one whose value is known when the kernel is compiled."""


class Variant(int):
    """A number that a kernel is compiled for."""


vec2: Any = ti.math.vec2
vec3: Any = ti.math.vec3
vec4: Any = ti.math.vec4
vec8: Any = ti.types.vector(8, ti.f32)
ivec3: Any = ti.math.ivec3
ivec4: Any = ti.math.ivec4
uvec4: Any = ti.math.uvec4
u32: Any = ti.u32

Ints: Any = ti.types.ndarray(ti.i32, 1)
Floats: Any = ti.types.ndarray(ti.f32, 1)
Vec2s: Any = ti.types.ndarray(vec2, 1)
Vec3s: Any = ti.types.ndarray(vec3, 1)
Vec4s: Any = ti.types.ndarray(vec4, 1)
Vec8s: Any = ti.types.ndarray(vec8, 1)
IVec4s: Any = ti.types.ndarray(ivec4, 1)

FAR = 1e30
"""Fast math assumes that no value is infinite."""
BITS_OF_INFINITY = 0x7F800000
