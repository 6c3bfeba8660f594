"""pbrt's colour spaces and named spectra, and white balance."""

from typing import NamedTuple

import numpy as np

from renderer.io.scenes.spectra import LUMINANCE, WAVELENGTHS, XYZ_TO_RGB, blackbody, spectrum_to_rgb

Chromaticity = tuple[float, float]
D65, ACES_WHITE = (0.3127, 0.3290), (0.32168, 0.33767)
BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
"""From XYZ to the cone responses that adapt to a white (Lam 1985)."""
OBSERVER_INTEGRAL = 106.857
"""Of the CIE's y, in nanometres. A spectrum that pbrt does not normalise comes out brighter by this."""
# fmt: off
ILLUMINANTS = {"illum-acesD60": ACES_WHITE} | {f"stdillum-{name}": white for name, white in {
    "A": (0.44757, 0.40745), "D50": (0.34567, 0.35850), "D65": D65,
    "F1": (0.31310, 0.33727), "F2": (0.37208, 0.37529), "F3": (0.40910, 0.39430), "F4": (0.44018, 0.40329),
    "F5": (0.31379, 0.34531), "F6": (0.37790, 0.38835), "F7": (0.31292, 0.32933), "F8": (0.34588, 0.35875),
    "F9": (0.37417, 0.37281), "F10": (0.34609, 0.35986), "F11": (0.38052, 0.37713), "F12": (0.43695, 0.40441),
}.items()}
GLASSES = {
    "glass-BK7": (1.5168, 64.17), "glass-BAF10": (1.6700, 47.11), "glass-FK51A": (1.4866, 84.47),
    "glass-LASF9": (1.8503, 32.17), "glass-F5": (1.6727, 32.25), "glass-F10": (1.7283, 28.53),
    "glass-F11": (1.7847, 25.68),
}
"""The index at the d line, and the Abbe number, from Schott's catalogue. The last three are its SF glasses."""
METALS = {
    "Ag": ((0.127, 0.121, 0.149), (4.054, 3.292, 2.391)),
    "Al": ((1.421, 0.931, 0.59), (7.726, 6.61, 5.359)),
    "Au": ((0.016, 0.455, 1.825), (3.38, 2.508, 1.77)),
    "Cu": ((0.14, 0.954, 1.215), (3.261, 2.598, 2.369)),
    "CuZn": ((0.444, 0.527, 1.094), (3.695, 2.765, 1.829)),
    "MgO": ((1.734, 1.741, 1.754), (0.0, 0.0, 0.0)),
    "TiO2": ((2.862, 2.956, 3.186), (0.0, 0.0, 0.001)),
}
"""Eta and k: what `conductor_to_rgb` makes of the measured spectra."""
# fmt: on
FRAUNHOFER_LINES = (486.13, 587.56, 656.27)
"""F, d and C, in nanometres."""


class ColorSpace(NamedTuple):
    """Matrices to linear sRGB. Light keeps the tint of the space's white, and a white surface stays white."""

    light: np.ndarray
    surface: np.ndarray


def xyz_of(chromaticity: Chromaticity) -> np.ndarray:
    """At a luminance of 1."""
    x, y = chromaticity
    return np.array([x, y, 1 - x - y]) / y


def adaptation(white: np.ndarray) -> np.ndarray:
    """The matrix, on linear sRGB, that makes this colour white at the same luminance."""
    cones = BRADFORD @ np.linalg.inv(XYZ_TO_RGB)
    return np.linalg.inv(cones) @ np.diag(cones.sum(axis=1) / (cones @ white) * (white @ LUMINANCE)) @ cones


def color_space(red: Chromaticity, green: Chromaticity, blue: Chromaticity, white: Chromaticity) -> ColorSpace:
    primaries = np.array([(x, y, 1 - x - y) for x, y in (red, green, blue)]).T
    light = XYZ_TO_RGB @ (primaries * np.linalg.solve(primaries, xyz_of(white)))
    return ColorSpace(light, adaptation(light.sum(axis=1)) @ light)


SRGB = ColorSpace(np.eye(3), np.eye(3))
COLOR_SPACES = {
    "srgb": SRGB,
    "dci-p3": color_space((0.68, 0.32), (0.265, 0.69), (0.15, 0.06), D65),
    "rec2020": color_space((0.708, 0.292), (0.17, 0.797), (0.131, 0.046), D65),
    "aces2065-1": color_space((0.7347, 0.2653), (0.0, 1.0), (0.0001, -0.077), ACES_WHITE),
}


def daylight(kelvin: float) -> np.ndarray:
    """The colour of the CIE's D illuminant of a nominal temperature. Below 4000 K it is a black body's."""
    kelvin = min(kelvin * 1.4388 / 1.4380, 25_000)
    if kelvin < 4000:
        return blackbody(max(kelvin, 1000), "luminance")
    terms = (-4.607, 2.9678, 0.09911, 0.244063) if kelvin <= 7000 else (-2.0064, 1.9018, 0.24748, 0.23704)
    x = float(np.polyval(terms, 1000 / kelvin))
    return XYZ_TO_RGB @ xyz_of((x, -3 * x * x + 2.87 * x - 0.275))


def normal_reflectance(eta: np.ndarray, k: np.ndarray) -> np.ndarray:
    return ((eta - 1) ** 2 + k**2) / ((eta + 1) ** 2 + k**2)


def k_for(eta: np.ndarray, reflectance: np.ndarray) -> np.ndarray:
    """The inverse of `normal_reflectance`."""
    reflectance = reflectance.clip(0, 0.9999)
    return np.sqrt(((reflectance * (eta + 1) ** 2 - (eta - 1) ** 2) / (1 - reflectance)).clip(0))


def conductor_to_rgb(eta: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From spectra at WAVELENGTHS. Fresnel's term is not linear, so k is chosen to give the colour that they have."""
    color = spectrum_to_rgb(WAVELENGTHS, normal_reflectance(eta, k), True).clip(0, 0.995)
    root = np.sqrt(color)
    eta = spectrum_to_rgb(WAVELENGTHS, eta, True).clip((1 - root) / (1 + root), (1 + root) / (1 - root))
    # Near a reflectance of 1, an eta that is a little off would call for an enormous k.
    k = spectrum_to_rgb(WAVELENGTHS, k, True).clip(0)
    middle = (1 + color) / (1 - color)
    spread = np.sqrt((middle**2 - 1 - k**2).clip(0))
    eta = np.where(spread > 0, np.where(eta < middle, middle - spread, middle + spread), eta)
    return eta, k_for(eta, color)
