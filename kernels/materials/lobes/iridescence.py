"""Interference in a thin film (Belcour and Barla 2017), with the simplifications of glTF.

The reflectance is Airy's series over the passes through the film. Each term is a cosine over the frequency of the
light, so its colour is the Fourier transform of the eye's responses, which are fitted with Gaussians.
"""

import numpy as np
import taichi as ti
from taichi.math import clamp, mix, pi

from kernels.materials.principled import normal_reflectance, schlick_weight
from kernels.types import vec3, vec4
from kernels.vectors import safe_sqrt

ORDERS = 2
CENTERS = (1.6810e-3, 1.7953e-3, 2.2084e-3, 2.2399e-3)
VARIANCES = (4.3278e-9, 9.3046e-9, 6.6121e-9, 4.5282e-9)
"""Of the Gaussians for X, Y, Z and X's second peak, over waves per nanometre."""
_AREAS = np.array([5.4856, 4.4201, 5.2481, 0.9747]) * np.sqrt(2 * np.pi * np.array(VARIANCES)) / 1.0685e-3
_TO_RGB = [[3.2404542, -1.5371385, -0.4985314], [-0.9692660, 1.8760108, 0.0415560], [0.0556434, -0.2040259, 1.0572252]]
GAUSSIANS_TO_RGB = (np.array(_TO_RGB)[:, [0, 1, 2, 0]] * _AREAS).tolist()


@ti.func
def fresnel(cosine: float, f0: vec3, film_ior: float, thickness: float) -> vec3:
    """Of a film that is so many nanometres thick, on a base whose own reflectance at normal incidence is `f0`."""
    cos_film = safe_sqrt(1.0 - (1.0 - cosine * cosine) / (film_ior * film_ior))
    root = ti.sqrt(clamp(f0, 0.0, 0.9999))
    base_ior = (1.0 + root) / (1.0 - root)
    top = mix(normal_reflectance(film_ior), 1.0, schlick_weight(cosine))
    bottom = mix(normal_reflectance(base_ior / film_ior), 1.0, schlick_weight(cos_film))
    round_trip = clamp(top * bottom, 1e-5, 0.9999)
    inner = (1.0 - top) ** 2 * bottom / (1.0 - round_trip)
    # Reflection off a denser medium shifts the phase by pi, which is a change of sign.
    step = ti.sqrt(round_trip) * ti.select(base_ior < film_ior, 1.0, -1.0) * ti.select(film_ior < 1.0, -1.0, 1.0)
    found, amplitude = top + inner, 2.0 * (inner + top - 1.0)
    for order in range(1, ORDERS + 1):
        phase = 4.0 * pi * order * film_ior * thickness * cos_film
        amplitude *= step
        waves = ti.cos(vec4(CENTERS) * phase) * ti.exp(-ti.min(vec4(VARIANCES) * phase * phase, 80.0))
        found += amplitude * (ti.Matrix(GAUSSIANS_TO_RGB) @ waves)
    return ti.select(cos_film > 0.0, clamp(found, 0.0, 1.0), 1.0)
