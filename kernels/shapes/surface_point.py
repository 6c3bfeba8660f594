"""What any shape says about a point on it."""

import taichi as ti

from kernels.types import Ref, vec2, vec3, vec4

ROUNDING = 2.0**-21
"""Bounds the error of a hit, as a fraction of the coordinates that went into it: eight float32 roundings."""


@ti.dataclass
class SurfacePoint:
    position: vec3
    normal: vec3
    """The geometric normal, towards the front."""
    clearance: float
    """The error bound of `position`: how far along the normal a ray must start to avoid self-intersection."""
    shading_normal: vec3
    uv: vec2
    dpdu: vec3
    dpdv: vec3
    """The tangents along u and v, set only where there are texture coordinates. Bump maps need their true length."""
    color: vec4
    part: int
    second_uv: vec2
    bulge: float
    """How far in front of it the smooth surface lies that a triangle stands for, at most."""
    material: int
    """Of a field: the one that takes the place of the part's, or NOTHING."""
    texels: vec2
    glow: vec3
    """With such a material: what multiplies its roughness and its metal, and its emission."""


@ti.func
def origin_behind(point: Ref, direction: vec3) -> vec3:
    """Clear of the surface, but on the ray's own line unless it is flat. A field's clearance would shift the view."""
    cosine = -direction.dot(point.normal)
    along = ti.select(cosine > 0.0, 1.0 / ti.max(cosine, 0.4), 0.0)
    return point.position + point.clearance * (along * direction - (1.0 - along * cosine) * point.normal)
