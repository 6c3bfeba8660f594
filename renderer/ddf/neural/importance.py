"""How much an error at a point of the surface would show in a picture. It steers both memory and training."""

import numpy as np

from renderer.core.model import Material
from renderer.scene.materials import has_glass

TEXELS = np.array([1.5, 1.5, 1.5, 0.7, 0.7, 1.0, 1.0, 1.0], np.float32)
"""For colour, roughness, metal and emission, beside a normal that counts in full."""
DULL, SHARP = 0.4, 0.3
"""What a normal counts on a surface that mirrors nothing, and the roughness below which it counts no more."""


def colors_of(finishes: list[tuple[Material, int]], numbers: np.ndarray, texels: np.ndarray) -> np.ndarray:
    """(N, 3) square roots, at points with these finishes and texels."""
    colors = np.array([material.simplified().color for material, _ in finishes], np.float32)
    return np.sqrt(colors.clip(0, 1))[numbers] * texels[:, :3]


def normal_weights(finishes: list[tuple[Material, int]], numbers: np.ndarray, texels: np.ndarray) -> np.ndarray:
    """(N,) from DULL to 1: a smooth, bright metal or a glass shows a wrong normal most."""
    plain = [material.simplified() for material, _ in finishes]
    rows = [(1 if each.kind == "diffuse" else each.roughness, each.metallic or each.kind == "metal") for each in plain]
    roughness, metallic = (np.array(rows, np.float32)[numbers] * texels[:, 3:5]).T
    mirrored = 0.3 + metallic * (colors_of(finishes, numbers, texels)[:, 1] - 0.3)
    mirrored[np.array([has_glass(each) and not each.is_thin for each in plain])[numbers]] = 1
    return DULL + (1 - DULL) * mirrored * SHARP / np.maximum(roughness, SHARP)
