"""The sRGB transfer curve, and the colours that mesh files store."""

import numpy as np

from renderer.core.arrays import Array, at_least, library_of


def srgb_to_linear(encoded: Array) -> Array:
    """Decode sRGB values, where 1 is white."""
    curve = srgb_power_law(at_least(encoded, 0.04045))
    return library_of(encoded).where(encoded <= 0.04045, encoded / 12.92, curve)


def srgb_power_law(encoded: Array) -> Array:
    """Decode without the straight piece near black. It is smooth and positive above -0.055."""
    return ((encoded + 0.055) / 1.055) ** 2.4


def linear_to_srgb(linear: Array) -> Array:
    """Encode linear values as sRGB. Nothing is clipped."""
    curve = 1.055 * at_least(linear, 0.0031308) ** (1 / 2.4) - 0.055
    return library_of(linear).where(linear <= 0.0031308, linear * 12.92, curve)


def decode_mesh_colors(stored: np.ndarray, white: float | None = None) -> np.ndarray:
    """(N, 4) linear RGBA from the (N, 3) or (N, 4) sRGB colours of a PLY, OBJ or OFF file.

    `white` is the value of full intensity. Where the file does not say, it is 255 if any value reaches 2, else 1.
    NaN marks a value that the file does not give, and becomes full intensity.
    """
    colors = np.ones((len(stored), 4), np.float32)
    for channels in (range(3), range(3, stored.shape[1])):
        scale = white or (255 if (stored[:, channels] >= 2).any() else 1)
        for channel in channels:
            values = np.nan_to_num(stored[:, channel].astype(np.float32) / scale, nan=1).clip(0, 1)
            colors[:, channel] = srgb_to_linear(values) if channel < 3 else values
    # Scanners that have no use for alpha leave it at zero.
    if not colors[:, 3].any():
        colors[:, 3] = 1
    return colors
