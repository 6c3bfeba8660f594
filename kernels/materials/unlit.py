"""A surface that shows its colour whatever the light, and lights nothing.

The camera sees it, also in mirrors and through glass, rough or not. To a path that has scattered diffusely it is black.
"""

import taichi as ti

from kernels.materials.bsdf import DIFFUSE, SPECULAR, Bsdf, has_flag
from kernels.materials.dispatch import MOSTLY_METAL, NUMBERS
from kernels.types import Ref, vec3


@ti.func
def show_unlit(path: Ref, bsdf: Ref) -> None:
    if bsdf.kind == NUMBERS["unlit"]:
        path.radiance += ti.select(path.is_diffused, vec3(0.0), path.throughput * bsdf.color)
        bsdf = Bsdf(NUMBERS["diffuse"])


@ti.func
def diffuses(bsdf: Ref, pdf: float) -> bool:
    """Whether a direction that was sampled with `pdf` gathers light for a surface or a medium, not a picture."""
    is_wide = has_flag(bsdf, DIFFUSE) & (bsdf.metallic < MOSTLY_METAL)
    return (pdf != SPECULAR) & (is_wide | (bsdf.kind == NUMBERS["phase"]))
