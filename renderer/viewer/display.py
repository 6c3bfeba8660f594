"""From a frame's layers to pixels, on the host. `screen.py` does the same for a film on its device."""

import numpy as np

from kernels.aovs import AOVS, Meaning
from kernels.integrators.display import CHECKER
from renderer.core.color import linear_to_srgb
from renderer.integrators.frame import Frame

SCALED = (Meaning.DISTANCE, Meaning.AMOUNT)
"""The AOVs whose range is chosen from their values."""


def scaling_of(meaning: Meaning, values: np.ndarray) -> tuple[float, float]:
    """The gain and the offset that show these amounts, or these inverse distances.

    Inverse depth spends the greys on the foreground, however far a floor goes on.
    """
    if meaning == Meaning.AMOUNT:
        return 3 / max(float(np.percentile(values, 99.5)), 1), 0.0
    low, high = map(float, np.percentile(values[values > 0], (1, 99)) if values.any() else (0, 1))
    gain = 0.9 / max(high - low, 1e-4 * high)
    return gain, 0.1 - gain * low


def pixels_of(frame: Frame, layer: str) -> np.ndarray:
    """(H, W, 3) uint8. Colour is as in a PNG; the AOVs are scaled to be seen."""
    if layer == "color":
        pixels = frame.to_srgb()
        if frame.alpha is None:
            return pixels
        squares = (np.indices(frame.alpha.shape) * CHECKER // len(pixels)).sum(axis=0) % 2
        behind, alpha = (110 + 30 * squares)[..., None], frame.alpha[..., None]
        return (pixels[..., :3] * alpha + behind * (1 - alpha) + 0.5).astype(np.uint8)
    values, meaning = np.atleast_3d(getattr(frame, layer)), AOVS[layer].meaning
    if meaning == Meaning.DIRECTION:
        values = 0.5 + 0.5 * values
    elif meaning == Meaning.COLOR:
        values = linear_to_srgb(values)
    elif meaning == Meaning.DISTANCE:
        nearness = 1 / np.maximum(values, 1e-30)
        gain, offset = scaling_of(meaning, nearness[..., 0])
        values = np.where(nearness > 0, gain * nearness + offset, 0).repeat(3, axis=2)
    else:
        values = scaling_of(meaning, values[..., 0])[0] * values - np.arange(3)
    return (values.clip(0, 1) * 255 + 0.5).astype(np.uint8)


def as_columns(pixels: np.ndarray) -> np.ndarray:
    """(W, H) words of opaque RGBA, each column from the bottom, as GGUI takes them."""
    height, width, _ = pixels.shape
    # Each pixel is read as one word, whose last byte is its neighbour's. That is far quicker than byte by byte.
    words = np.ndarray((height, width), "<u4", np.append(pixels, np.uint8(0)), strides=(3 * width, 3))
    columns = words[::-1].T.copy()
    columns |= np.uint32(0xFF000000)
    return columns
