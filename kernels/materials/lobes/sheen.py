"""The sheen of cloth, as glTF has it: the "Charlie" microfacets of Conty Estevez and Kulla (2017).

What lies below gets the light that the sheen does not reflect towards the viewer. The host tabulates that albedo.
"""

import taichi as ti
from taichi.math import clamp, mix, pi

from kernels.records import load_floats
from kernels.types import Ref, vec3
from kernels.vectors import unit

SMOOTHEST = 0.07
"""The fit of the masking term holds from this roughness on."""
ROUGH_FIT = (21.5473, 3.82987, 0.19823, -1.97760, -4.32054)
SMOOTH_FIT = (25.3245, 3.32435, 0.16801, -1.27393, -4.85967)
SIDE = 32
"""Of the table. Its rows go from SMOOTHEST to 1, and its columns by the root of the cosine."""


@ti.func
def albedo(heap: Ref, table: int, cosine: float, roughness: float) -> float:
    """Of a white sheen. At grazing angles that of a smooth one is above 1."""
    across = clamp(ti.sqrt(cosine), 0.0, 0.9999) * (SIDE - 1)
    down = clamp((roughness - SMOOTHEST) / (1.0 - SMOOTHEST), 0.0, 0.9999) * (SIDE - 1)
    corner = table + int(down) * SIDE + int(across)
    pair = mix(load_floats(heap, corner, (2,)), load_floats(heap, corner + SIDE, (2,)), down - int(down))
    return mix(pair.x, pair.y, across - int(across))


@ti.func
def evaluate(alpha: float, outgoing: vec3, incoming: vec3) -> float:
    """The BRDF of a white sheen times the cosine of `incoming`."""
    sine_squared = ti.max(unit(outgoing + incoming).xy.norm_sqr(), 1e-12)
    density = (2.0 + 1.0 / alpha) * sine_squared ** (0.5 / alpha) / (2.0 * pi)
    a, b, c, d, e = mix(ti.Vector(ROUGH_FIT), ti.Vector(SMOOTH_FIT), (1.0 - alpha) ** 2)
    # The logarithm of Smith's lambda is fitted up to a cosine of 1/2, and turned about that point beyond it.
    cosines = vec3(outgoing.z, incoming.z, 0.5)
    x = ti.max(ti.min(cosines, 1.0 - cosines), 1e-9)
    fitted = a / (1.0 + b * x**c) + d * x + e
    lambdas = ti.exp(ti.select(cosines.xy < 0.5, fitted.xy, 2.0 * fitted.z - fitted.xy))
    return density / (4.0 * outgoing.z * (1.0 + lambdas.sum()))
