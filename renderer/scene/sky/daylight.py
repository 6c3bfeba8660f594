"""A clear sky and its sun, by the analytic models of Hosek and Wilkie (2012, 2013), as a map and a distant disc.

Their coefficients were fitted to spectral simulations of the atmosphere. hosek_wilkie.npz has those for linear sRGB:

- `sky` is (10 turbidities, ground albedos 0 and 1, 6 control points, RGB, 10): a Bezier curve over the cube root of the
  sun's elevation, for each of the nine parameters of the sky's pattern and for its radiance.
- `sun` is (10 turbidities, 45 pieces, RGB, 4): cubics in the elevation, for the mean radiance of the disc.
"""

import functools
import math
from pathlib import Path

import numpy as np

from renderer.core.arrays import unit
from renderer.scene.description.lighting import SkyLight, SunLight
from renderer.scene.sky.directions import directions_at
from renderer.scene.values import LARGEST

ROWS = 512
SKY_UNIT = 1 / 106.7502593994140625
"""One over the integral of the CIE's y, so that a spectral radiance of 1 W / (m^2 sr nm) has a luminance of 1."""
SUN_UNIT = 467.069280386 * SKY_UNIT
"""The sun's coefficients come in a unit of their own."""
SUN_SOLID_ANGLE = 2 * np.pi * (1 - np.cos(np.radians(0.5358) / 2))
TWILIGHT_FADE = 0.8
"""Per degree. The models end at sunset. In the 6 degrees of civil twilight, daylight falls to about a hundredth."""


@functools.cache
def _coefficients() -> dict[str, np.ndarray]:
    with np.load(Path(__file__).with_name("hosek_wilkie.npz")) as tables:
        return dict(tables)


def _at_turbidity(name: str, turbidity: float) -> np.ndarray:
    weights = np.maximum(1 - abs(np.arange(1, 11) - turbidity), 0)
    return np.tensordot(weights, _coefficients()[name], 1)


def elevation_of(light: SkyLight) -> float:
    """Of its sun, in radians."""
    return float(np.arcsin(np.clip(unit(light.sun) @ unit(light.up), -1, 1)))


def sky_map(light: SkyLight) -> np.ndarray:
    """(H, W, 3) float32 radiance, without the sun and before `sky_scale`. It is black below the horizon."""
    elevation = elevation_of(light)
    directions = directions_at(np.arange(2 * ROWS) + 0.5, np.arange(ROWS)[:, None] + 0.5, ROWS, 2 * ROWS)
    heights = directions @ unit(light.up).astype(np.float32)
    # The share of each texel that is above the horizon, which is smooth however that is tilted.
    shares = (0.5 + heights * (ROWS / np.pi)).clip(0, 1)
    is_above = shares > 1e-3
    cos_theta = heights[is_above].clip(min=0)
    cos_gamma = (directions[is_above] @ unit(light.sun).astype(np.float32)).clip(-1, 1)

    x, albedo = np.cbrt(max(elevation, 0) / (np.pi / 2)), np.array(light.ground_albedo)[:, None]
    bernstein = [math.comb(5, k) * x**k * (1 - x) ** (5 - k) for k in range(6)]
    black, white = np.tensordot(bernstein, _at_turbidity("sky", light.turbidity), (0, 1))
    # The paper's letters, each a column of red, green and blue.
    a, b, c, d, e, f, g, i, h, radiance = (black + albedo * (white - black)).T[..., None].astype(np.float32)
    aureole = (1 + cos_gamma**2) / (1 + h * h - 2 * h * cos_gamma) ** 1.5
    pattern = c + d * np.exp(e * np.arccos(cos_gamma)) + f * cos_gamma**2 + g * aureole + i * np.sqrt(cos_theta)
    pattern *= 1 + a * np.exp(b / (cos_theta + 0.01))

    pixels = np.zeros_like(directions)
    scale = SKY_UNIT * math.exp(TWILIGHT_FADE * min(math.degrees(elevation), 0))
    pixels[is_above] = (pattern * radiance * scale * shares[is_above]).T.clip(min=0)
    return pixels


def sun_of(light: SkyLight) -> SunLight | None:
    """None if it has set. A wider disc is dimmer, so that its radiance times its solid angle stays the same."""
    toward, up = unit(light.sun), unit(light.up)
    elevation, radius = elevation_of(light), math.radians(light.angle) / 2
    if elevation <= -radius or not light.sun_scale:
        return None
    strength = light.sun_scale * SUN_SOLID_ANGLE * _sun_radiance(max(elevation, 0), light.turbidity)
    if elevation < radius:
        # What is left above the horizon becomes the largest disc that fits in it.
        cut = elevation / radius
        strength *= 0.5 + (math.asin(cut) + cut * math.sqrt(1 - cut * cut)) / np.pi
        radius = (elevation + radius) / 2
        toward = math.cos(radius) * unit(toward - (toward @ up) * up) + math.sin(radius) * up
    irradiance = (strength * (1 + math.cos(radius)) / 2).clip(0, LARGEST)
    return SunLight(
        type="sun", direction=(-toward).tolist(), irradiance=irradiance.tolist(), angle=2 * math.degrees(radius)
    )


def _sun_radiance(elevation: float, turbidity: float) -> np.ndarray:
    cubics = _at_turbidity("sun", turbidity)
    starts = np.pi / 2 * (np.arange(len(cubics)) / len(cubics)) ** 3
    piece = starts.searchsorted(elevation, "right") - 1
    return SUN_UNIT * cubics[piece] @ (elevation - starts[piece]) ** np.arange(4)
