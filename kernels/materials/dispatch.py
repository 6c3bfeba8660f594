"""The one place that chooses among the materials."""

import taichi as ti

from kernels.materials import diffuse, glass, phase, principled
from kernels.materials.bsdf import DIFFUSE, GLASS, MOSTLY_METAL, PHASE, PRINCIPLED, THIN_GLASS, Scattering
from kernels.types import Ref, vec2, vec3
from kernels.world import Code


@ti.func
def is_glass(bsdf: Ref) -> bool:
    return (bsdf.kind == GLASS) | (bsdf.kind == THIN_GLASS)


@ti.func
def is_reflection_only(bsdf: Ref) -> bool:
    """Whether it transmits nothing, so that lights behind the surface need not be sampled."""
    return bsdf.kind <= PRINCIPLED


@ti.func
def is_matte(bsdf: Ref) -> bool:
    """Whether most of its light is scattered diffusely. Even rough metal is not."""
    return (bsdf.kind == DIFFUSE) | ((bsdf.kind == PRINCIPLED) & (bsdf.metallic < MOSTLY_METAL))


@ti.func
def is_specular(bsdf: Ref) -> bool:
    """Whether light is scattered into single directions only, so that sampling a light is of no use."""
    return bsdf.alpha == 0.0 and (is_glass(bsdf) or (bsdf.kind == PRINCIPLED and bsdf.metallic == 1.0))


@ti.func
def evaluate_bsdf(code: Ref, bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    value, pdf = vec3(0.0), 0.0
    if bsdf.kind == DIFFUSE:
        value, pdf = diffuse.evaluate(bsdf, incoming)
    elif bsdf.kind == PRINCIPLED:
        value, pdf = principled.evaluate(bsdf, outgoing, incoming)
    elif ti.static(Code.MEDIA in code) and bsdf.kind == PHASE:
        if ti.static(Code.MEDIA in code):
            value, pdf = phase.evaluate(bsdf, incoming)
    elif ti.static(Code.EXTRAS in code):
        value, pdf = glass.evaluate(bsdf, outgoing, incoming)
    return value, pdf


@ti.func
def sample_bsdf(code: Ref, bsdf: Ref, outgoing: vec3, point: vec2, choice: float) -> Scattering:
    scattering = Scattering()
    if bsdf.kind == DIFFUSE:
        scattering = diffuse.sample(bsdf, point)
    elif bsdf.kind == PRINCIPLED:
        scattering = principled.sample(bsdf, outgoing, point, choice)
    elif ti.static(Code.MEDIA in code) and bsdf.kind == PHASE:
        if ti.static(Code.MEDIA in code):
            scattering = phase.sample(bsdf, point)
    elif ti.static(Code.EXTRAS in code):
        scattering = glass.sample(bsdf, outgoing, point, choice)
    return scattering
