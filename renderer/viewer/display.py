"""From a film's layers to the pixels on the screen."""

import numpy as np

from renderer.formats.color import linear_to_srgb
from renderer.frame import Frame

CHECKER = 12
"""Squares along the height of a transparent background."""


def pixels_of(frame: Frame, layer: str) -> np.ndarray:
    """(H, W, 3) uint8. Colour is as in a PNG; the AOVs are scaled to be seen."""
    if layer == "color":
        pixels = frame.to_srgb()
        if frame.alpha is None:
            return pixels
        squares = (np.indices(frame.alpha.shape) * CHECKER // len(pixels)).sum(axis=0) % 2
        behind, alpha = (110 + 30 * squares)[..., None], frame.alpha[..., None]
        return (pixels[..., :3] * alpha + behind * (1 - alpha) + 0.5).astype(np.uint8)
    values = getattr(frame, layer)
    if layer == "normal":
        values = 0.5 + 0.5 * values
    elif layer == "albedo":
        values = linear_to_srgb(values)
    elif layer == "depth":
        # Nearness, which spends the greys on the foreground however far a floor goes on.
        nearness = 1 / np.maximum(values, 1e-30)
        low, high = np.percentile(nearness[nearness > 0], (1, 99)) if nearness.any() else (0, 1)
        values = np.where(nearness > 0, 0.1 + 0.9 * (nearness - low) / max(high - low, 1e-30), 0)[..., None] * np.ones(
            3
        )
    else:
        values = 3 * values[..., None] / max(np.percentile(values, 99.5), 1) - np.arange(3)
    return (values.clip(0, 1) * 255 + 0.5).astype(np.uint8)
