"""What any shape says about a point on it."""

import taichi as ti

from kernels.types import vec2, vec3, vec4

ROUNDING = 2.0**-21
"""Bounds the error of a hit, as a share of the coordinates that went into it: eight float32 roundings."""


@ti.dataclass
class SurfacePoint:
    position: vec3
    normal: vec3
    """Of the geometry, towards its front."""
    clearance: float
    """How far along the normal a ray must start to be sure that it is off the surface."""
    shading_normal: vec3
    uv: vec2
    along_u: vec3
    along_v: vec3
    """The directions in which u and v grow, of any length. Set only where there are texture coordinates."""
    color: vec4
    part: int
