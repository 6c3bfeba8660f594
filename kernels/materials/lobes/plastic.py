"""A diffuse base under a dielectric coat, with all the light that goes to and fro between them (Jakob 2010).

The base is lit and seen through the coat, and the coat sends a share of its light back down. For a rough coat the host
integrates both, and gives the transmittance as a polynomial in the root of the cosine.
"""

import taichi as ti
from taichi.math import clamp, mix

from kernels.materials.glass import fresnel
from kernels.records import load_floats
from kernels.types import Ref

TERMS = 7
"""A row of the table has these coefficients from the highest power down, and then the internal reflectance."""


@ti.func
def prepare(heap: Ref, material: Ref, bsdf: Ref) -> None:
    """The table has one row, or if the roughness is textured, rows for a roughness from 0 to 1."""
    position = ti.sqrt(bsdf.alpha) * (material.table_rows - 1)
    row = int(position)
    low, high = [
        load_floats(heap, material.table + (TERMS + 1) * ti.min(row + k, material.table_rows - 1), (TERMS + 1,))
        for k in ti.static(range(2))
    ]
    bsdf.constants = mix(low, high, position - row)
    internal = bsdf.constants[TERMS]
    bsdf.constants[TERMS] = 1.0 / (bsdf.eta * bsdf.eta * (1.0 - internal))
    if material.is_nonlinear:  # each bounce inside the coat tints the light again
        bsdf.color *= (1.0 - internal) / (1.0 - internal * ti.min(bsdf.color, 1.0))


@ti.func
def transmittance(bsdf: Ref, cosine: float) -> float:
    """The share of light that gets through the coat from outside."""
    x, rough = 2.0 * ti.sqrt(cosine) - 1.0, 0.0
    for k in ti.static(range(TERMS)):
        rough = rough * x + bsdf.constants[k]
    reflectance, _ = fresnel(cosine, bsdf.eta)
    return ti.select(bsdf.alpha > 0.0, clamp(rough, 0.0, 1.0), 1.0 - reflectance)


@ti.func
def base_gain(bsdf: Ref) -> float:
    """What multiplies the two transmittances: 1 / eta^2 for leaving the coat, and the series of inner reflections."""
    return bsdf.constants[TERMS]
