"""What depends on a surface's tangents: normal maps, bump maps, and the shading frame of an anisotropic material."""

import taichi as ti

from kernels.records import tracer
from kernels.types import Ref, vec2, vec3
from kernels.vectors import basis, unit
from kernels.world import Code


@ti.func
def along_surface(point: Ref, normal: vec3, x: float, y: float) -> vec3:
    """The vector with these components along +u, and at a right angle to that on the side of +v."""
    tangent = unit(point.dpdu - normal * normal.dot(point.dpdu))
    bitangent = normal.cross(tangent)
    return x * tangent + y * ti.select(bitangent.dot(point.dpdv) < 0.0, -bitangent, bitangent)


@ti.func
def mapped_normal(point: Ref, normal: vec3, texel: vec3, scale: float) -> vec3:
    """`normal` after a tangent-space normal map."""
    x, y, z = 2.0 * texel - 1.0
    return unit(scale * along_surface(point, normal, x, y) + ti.max(z, 1e-3) * normal)


@ti.func
def bumped_normal(point: Ref, gradient: vec2) -> vec3:
    """The shading normal of the surface raised by a height with this gradient over u and v (Blinn 1978)."""
    normal = point.shading_normal
    dpdu, dpdv = [
        tangent + normal * (gradient[k] - normal.dot(tangent))
        for k, tangent in ti.static(enumerate((point.dpdu, point.dpdv)))
    ]
    raised = unit(dpdu).cross(unit(dpdv))
    agreement = raised.dot(normal)
    return ti.select(ti.abs(agreement) > 1e-9, unit(ti.select(agreement < 0.0, -raised, raised)), normal)


@ti.func
def _aligned_frame(code: Ref, bsdf: Ref, normal: vec3) -> ti.math.mat3:
    frame = basis(normal)
    if ti.static(Code.ANISOTROPY in code):
        across = normal.cross(bsdf.tangent)
        if across.norm_sqr() > 1e-6:
            across = unit(across)
            frame = ti.Matrix.rows([across.cross(normal), across, normal])
    if ti.static(Code.CLEARCOAT in code):
        bsdf.coat_normal = ti.select(bsdf.coat_normal.norm_sqr() > 0.0, frame @ bsdf.coat_normal, vec3(0.0, 0.0, 1.0))
    return frame


@tracer
def shading_frame(code: Code, bsdf: Ref, normal: Ref) -> Ref:
    """Rows that take the world's directions to the BSDF's space. Takes the normal of its coat there too."""
    return _aligned_frame(code, bsdf, normal) if code & (Code.ANISOTROPY | Code.CLEARCOAT) else basis(normal)
