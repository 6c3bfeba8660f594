"""The built-in environment map: a photographer's studio, with three soft lamps before a grey backdrop."""

import numpy as np

# Azimuth from +Z towards +X, elevation and angular radius in degrees, then radiance.
LAMPS = (
    (-42, 44, 19, (8.6, 8.0, 7.2)),  # key
    (72, 16, 28, (0.42, 0.5, 0.62)),  # fill
    (150, 42, 15, (3.3, 3.5, 3.9)),  # rim
)
FLOOR, CEILING = (0.05, 0.053, 0.06), (0.17, 0.182, 0.21)
ROWS = 128


def _direction(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(elevation) * np.sin(azimuth), np.sin(elevation), np.cos(elevation) * np.cos(azimuth)], -1)


def _smoothstep(x: np.ndarray) -> np.ndarray:
    x = x.clip(0, 1)[..., None]
    return x * x * (3 - 2 * x)


def studio_map(axes: np.ndarray | None = None) -> np.ndarray:
    """(H, W, 3) float32 radiance, laid out as any environment map. The rows of `axes` are the studio's X, Y and Z."""
    u, v = np.meshgrid((np.arange(2 * ROWS) + 0.5) / (2 * ROWS), (np.arange(ROWS) + 0.5) / ROWS)
    directions = _direction(-2 * np.pi * u, np.pi * (0.5 - v))
    directions = directions if axes is None else directions @ axes.T
    radiance = FLOOR + np.subtract(CEILING, FLOOR) * _smoothstep((directions[..., 1] + 0.9) / 1.4)
    for azimuth, elevation, radius, color in LAMPS:
        angle = np.degrees(np.arccos((directions @ _direction(*np.radians([azimuth, elevation]))).clip(-1, 1)))
        radiance += _smoothstep((1.15 - angle / radius) / 0.3) * color
    return radiance.astype(np.float32)
