"""Colour separation and halftoning: from colours to shares of the five resins, and on to one resin in each voxel."""

import numpy as np

GOLDEN = (5**0.5 - 1) / 2
PLASTIC = 1.324717957244746
"""Its inverse powers spread points over a square as evenly as the golden ratio does over a line (Roberts 2018)."""


def separate(colors: np.ndarray) -> np.ndarray:
    """(..., 5) shares of cyan, magenta, yellow, black and white for linear RGB, by rule of thumb."""
    colors = colors.clip(0.01, 1)
    # By Kubelka and Munk (1931), this is the ratio of absorption to scattering (K / S) that gives a reflectance.
    ratios = (1 - colors) ** 2 / (2 * colors)
    grey = ratios.min(axis=-1, keepdims=True)
    shares = np.concatenate([(ratios - grey) * [0.25, 1.0, 0.35], 0.9 * grey, np.ones_like(grey)], axis=-1)
    return shares / shares.sum(axis=-1, keepdims=True)


def dither(shares: np.ndarray, voxels: np.ndarray, seed: int = 0) -> np.ndarray:
    """Ordered dithering in three dimensions: (N,) choices for (N, M) shares at (N, 3) voxels."""
    thresholds = (voxels @ [1 / PLASTIC, GOLDEN, 1 / PLASTIC**2] + seed * 2**0.5) % 1
    return (thresholds[:, None] >= shares.cumsum(axis=1)[:, :-1]).sum(axis=1)


def diffuse_errors(shares: np.ndarray) -> np.ndarray:
    """Error diffusion: (X, Y, Z) choices for (X, Y, Z, M) shares.

    Each voxel hands its error to the five nearest in the layer below.
    """
    choices, kinds = np.empty(shares.shape[:3], np.uint8), np.arange(shares.shape[3])
    x, z = np.ix_(np.arange(shares.shape[0]), np.arange(shares.shape[2]))
    errors = np.zeros_like(shares[:, 0])
    for layer in reversed(range(shares.shape[1])):
        wanted = shares[:, layer] + errors
        # Thresholds that vary keep an even patch from turning into whole layers of one resin.
        thresholds = (x / PLASTIC + z / PLASTIC**2 + layer * GOLDEN) % 1
        drawn = (thresholds[..., None] >= shares[:, layer].cumsum(axis=-1)[..., :-1]).sum(axis=-1)
        choices[:, layer] = (wanted + 0.9 * (drawn[..., None] == kinds)).argmax(axis=-1)
        left = np.pad(wanted - (choices[:, layer, :, None] == kinds), ((1, 1), (1, 1), (0, 0)), "edge")
        errors = 0.6 * left[1:-1, 1:-1] + 0.1 * (left[2:, 1:-1] + left[:-2, 1:-1] + left[1:-1, 2:] + left[1:-1, :-2])
    return choices
