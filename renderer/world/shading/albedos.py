"""Tables of how much light a plastic's coat and a sheen reflect, by quadrature."""

import functools

import numpy as np

from kernels.materials.bsdf import MIRROR_ALPHA
from kernels.materials.lobes import plastic, sheen

TEXTURED_ROWS = 33
"""Of a plastic whose roughness varies."""
INTERNAL_COSINES = 64
"""Mitsuba takes the plain mean over this many from 0 to 1. Its rule is kept, so that the values agree."""
POLAR_NODES, AZIMUTH_NODES = 48, 16


def _midpoints(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


def _fresnel(cosine: np.ndarray, eta: float) -> tuple[np.ndarray, np.ndarray]:
    refracted = np.sqrt(np.maximum(1 - (1 - cosine**2) / eta**2, 0))
    ratios = (
        (cosine - eta * refracted) / (cosine + eta * refracted),
        (eta * cosine - refracted) / (eta * cosine + refracted),
    )
    return (ratios[0] ** 2 + ratios[1] ** 2) / 2, refracted


def _masking(cosine: np.ndarray, alpha: float, is_beckmann: bool) -> np.ndarray:
    """Smith's G1, and zero below the horizon. Beckmann's is the rational fit of Walter et al. (2007)."""
    cosine = cosine.clip(0, 1)
    a = cosine / (alpha * np.sqrt(1 - cosine**2) + 1e-9)
    if is_beckmann:
        return np.where(a < 1.6, (3.535 * a + 2.181 * a**2) / (1 + 2.276 * a + 2.577 * a**2), 1)
    return 2 * a / (a + np.sqrt(1 + a**2))


def _rough_albedos(cosines: np.ndarray, alpha: float, eta: float, is_beckmann: bool) -> tuple[np.ndarray, np.ndarray]:
    """What a rough boundary reflects and what it transmits: means over the microfacets that each direction sees."""
    rest = _midpoints(POLAR_NODES)[:, None]  # the root of 1 - CDF, which gives the long tail more nodes
    tangents = alpha * np.sqrt(-2 * np.log(rest) if is_beckmann else 1 / rest**2 - 1)
    height, view = 1 / np.sqrt(1 + tangents**2), cosines[:, None, None]
    seen = np.maximum(view + np.sqrt(1 - view**2) * tangents * np.cos(np.pi * _midpoints(AZIMUTH_NODES)), 1e-9)
    weights, cosine = seen * rest, seen * height
    reflectance, refracted = _fresnel(cosine, eta)
    up, down = 2 * cosine * height - view, view / eta - (cosine / eta - refracted) * height
    reflected, transmitted = (
        (weights * share * _masking(z, alpha, is_beckmann)).sum(axis=(1, 2)) / weights.sum(axis=(1, 2))
        for share, z in ((reflectance, up), (1 - reflectance, down))
    )
    return reflected, transmitted


@functools.lru_cache(1024)
def plastic_row(alpha: float, eta: float, is_beckmann: bool) -> np.ndarray:
    """As `kernels.materials.lobes.plastic` reads it."""
    nodes = np.cos(np.pi * _midpoints(3 * plastic.TERMS))
    transmitted = _rough_albedos(((nodes + 1) / 2) ** 2, max(alpha, MIRROR_ALPHA), eta, is_beckmann)[1]
    if alpha < MIRROR_ALPHA:
        cosines = _midpoints(4096)
        internal = _fresnel(cosines, 1 / eta)[0]
    else:
        cosines = np.linspace(0, 1, INTERNAL_COSINES).clip(1e-6)
        internal = _rough_albedos(cosines, alpha, 1 / eta, is_beckmann)[0]
    # Grazing light counts for less, and so does an error there.
    curve = np.polyfit(nodes, transmitted, plastic.TERMS - 1, w=nodes + 1.3)
    return np.append(curve, 2 * (internal * cosines).mean())


@functools.cache
def sheen_albedos() -> np.ndarray:
    """As `kernels.materials.lobes.sheen` reads it."""
    view = (np.linspace(0, 1, sheen.SIDE) ** 2).clip(1e-4)[:, None, None]
    # The nodes crowd towards the horizon, where a smooth sheen has its peak.
    roots, turns = _midpoints(POLAR_NODES)[:, None], _midpoints(AZIMUTH_NODES + 8)
    light, weights = roots**2, 2 * roots * 2 * np.pi / (len(roots) * len(turns))
    cosine = view * light + np.sqrt((1 - view**2) * (1 - light**2)) * np.cos(np.pi * turns)
    log_sines = np.log(np.maximum(1 - (view + light) ** 2 / (2 + 2 * cosine), 1e-12))
    rows = []
    for alpha in np.linspace(sheen.SMOOTHEST, 1, sheen.SIDE) ** 2:
        density = (2 + 1 / alpha) * np.exp(log_sines * (0.5 / alpha)) / (2 * np.pi)
        masking = 1 + _sheen_lambda(view, alpha) + _sheen_lambda(light, alpha)
        rows.append((density * weights / (4 * view * masking)).sum(axis=(1, 2)))
    return np.array(rows)


def _sheen_lambda(cosine: np.ndarray, alpha: float) -> np.ndarray:
    a, b, c, d, e = sheen.ROUGH_FIT + np.subtract(sheen.SMOOTH_FIT, sheen.ROUGH_FIT) * (1 - alpha) ** 2
    fitted, middle = (a / (1 + b * x**c) + d * x + e for x in (np.minimum(cosine, 1 - cosine), 0.5))
    return np.exp(np.where(cosine < 0.5, fitted, 2 * middle - fitted))
