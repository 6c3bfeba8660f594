"""The one place that chooses among the materials. All that follows from a material's kind comes from `MATERIALS`."""

import functools
import operator
from types import ModuleType
from typing import NamedTuple

import taichi as ti

from kernels.materials import diffuse, glass, layered, phase, principled
from kernels.materials.bsdf import (
    DIFFUSE,
    EXACT_FRESNEL,
    FLAG_BITS,
    GLOSSY,
    LAYERS,
    PANE,
    REFRACTION,
    TRANSMISSION,
    Scattering,
    has_flag,
)
from kernels.records import tracer
from kernels.types import Ref, vec2, vec3
from kernels.world import LAYERED, Code

MOSTLY_METAL = 0.5
"""From this `metallic` on, a surface does not count as matte."""


class BsdfModel(NamedTuple):
    module: ModuleType
    """It has `evaluate(code, bsdf, outgoing, incoming)` and `sample(code, bsdf, outgoing, u_direction, u_lobe)`."""
    flags: int
    """Its lobes."""
    needs: Code = Code.EXTRAS
    """Kernels without any of this leave it out. Only the commonest materials belong in the plain kernel."""


MATERIALS = {
    "diffuse": BsdfModel(diffuse, DIFFUSE, needs=Code(0)),
    "principled": BsdfModel(principled, DIFFUSE | GLOSSY, needs=Code(0)),
    "metal": BsdfModel(principled, DIFFUSE | GLOSSY, needs=Code(0)),  # packed with `metallic` at 1
    "phase": BsdfModel(phase, TRANSMISSION, needs=Code.MEDIA),
    "glass": BsdfModel(glass, GLOSSY | TRANSMISSION | REFRACTION),
    "thin_glass": BsdfModel(glass, GLOSSY | TRANSMISSION),
    "pane": BsdfModel(glass, GLOSSY | TRANSMISSION | PANE),
    "conductor": BsdfModel(layered, GLOSSY | EXACT_FRESNEL, needs=Code.CONDUCTOR),
    "plastic": BsdfModel(layered, DIFFUSE | GLOSSY | EXACT_FRESNEL, needs=Code.PLASTIC),
    "coated": BsdfModel(layered, DIFFUSE | GLOSSY | LAYERS, needs=Code.CLEARCOAT | Code.SHEEN),
    "translucent": BsdfModel(layered, DIFFUSE | GLOSSY | LAYERS | TRANSMISSION, needs=Code.TRANSLUCENCY),
    "translucent_solid": BsdfModel(
        layered, DIFFUSE | GLOSSY | LAYERS | TRANSMISSION | REFRACTION, needs=Code.TRANSLUCENCY
    ),
    "unlit": BsdfModel(diffuse, DIFFUSE, needs=Code.UNLIT),  # `show_unlit` makes it black before it scatters
}
"""`renderer.world.shading.lobes.kind_of` finds a material's entry. `phase` serves the media."""

NUMBERS = {name: list(MATERIALS.values()).index(kind) << FLAG_BITS | kind.flags for name, kind in MATERIALS.items()}
"""The `kind` of a `Material` or a `Bsdf`: its first place in the table, above its flags."""


def _compiled_with(code: Code) -> list[tuple[ModuleType, list[int]]]:
    """The modules that a kernel holds, each with the numbers that it serves."""
    served: dict[ModuleType, list[int]] = {}
    for name, kind in MATERIALS.items():
        if kind.needs & code or not kind.needs:
            module = layered if kind.module is principled and code & LAYERED else kind.module
            served.setdefault(module, []).append(NUMBERS[name])
    return list(served.items())


@tracer
def is_among(bsdf: Ref, numbers: list[int]) -> Ref:
    return functools.reduce(operator.or_, [bsdf.kind == number for number in sorted(set(numbers))])


@ti.func
def is_reflection_only(bsdf: Ref) -> bool:
    """Whether it transmits nothing, so that lights behind the surface need not be sampled."""
    return not has_flag(bsdf, TRANSMISSION)


@ti.func
def is_matte(bsdf: Ref) -> bool:
    """Whether most of its light is reflected diffusely. Even rough metal is not matte."""
    lobes = bsdf.kind & (DIFFUSE | GLOSSY | TRANSMISSION)
    return (lobes == DIFFUSE) | ((lobes == DIFFUSE | GLOSSY) & (bsdf.metallic < MOSTLY_METAL))


@ti.func
def is_specular(bsdf: Ref) -> bool:
    """Whether all its lobes are delta distributions, so that next-event estimation is of no use."""
    lobes = bsdf.kind & (DIFFUSE | GLOSSY | LAYERS)
    return bsdf.alpha == 0.0 and (lobes == GLOSSY or (lobes == DIFFUSE | GLOSSY and bsdf.metallic == 1.0))


@ti.func
def evaluate_among(code: Ref, modules: Ref, bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    """The recursion is unrolled at compile time, into an `if` ladder whose `else` is the last module."""
    module, numbers = ti.static(modules[0])
    value, pdf = vec3(0.0), 0.0
    if ti.static(len(modules) == 1) or is_among(bsdf, numbers):
        value, pdf = module.evaluate(code, bsdf, outgoing, incoming)
    elif ti.static(len(modules) > 1):
        value, pdf = evaluate_among(code, ti.static(modules[1:]), bsdf, outgoing, incoming)
    return value, pdf


@ti.func
def sample_among(code: Ref, modules: Ref, bsdf: Ref, outgoing: vec3, u_direction: vec2, u_lobe: float) -> Scattering:
    module, numbers = ti.static(modules[0])
    scattering = Scattering()
    if ti.static(len(modules) == 1) or is_among(bsdf, numbers):
        scattering = module.sample(code, bsdf, outgoing, u_direction, u_lobe)
    elif ti.static(len(modules) > 1):
        scattering = sample_among(code, ti.static(modules[1:]), bsdf, outgoing, u_direction, u_lobe)
    return scattering


@ti.func
def evaluate_bsdf(code: Ref, bsdf: Ref, outgoing: vec3, incoming: vec3) -> Ref:
    """The BSDF times the cosine of `incoming`, and the pdf with which `sample_bsdf` picks that direction."""
    return evaluate_among(code, ti.static(_compiled_with(code)), bsdf, outgoing, incoming)


@ti.func
def sample_bsdf(code: Ref, bsdf: Ref, outgoing: vec3, u_direction: vec2, u_lobe: float) -> Scattering:
    return sample_among(code, ti.static(_compiled_with(code)), bsdf, outgoing, u_direction, u_lobe)
