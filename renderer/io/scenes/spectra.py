"""Spectra as linear sRGB. Colours outside its gamut have a negative channel, which callers clip.

The CIE 1931 observer is the fit by Wyman, Sloan and Shirley (2013): a few Gaussians, each with a width for either side.
"""

import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from renderer.core.errors import InputError
from renderer.core.problems import quote
from renderer.io.files import decode_text, read_bytes

MAX_SPD_BYTES = 2**22
WAVELENGTHS = np.arange(360.0, 831.0)
"""In nanometres. Integrals are sums over these."""
LOBES = (
    ((0.362, 442.0, 0.0624, 0.0374), (1.056, 599.8, 0.0264, 0.0323), (-0.065, 501.1, 0.0490, 0.0382)),
    ((0.821, 568.8, 0.0213, 0.0247), (0.286, 530.9, 0.0613, 0.0322)),
    ((1.217, 437.0, 0.0845, 0.0278), (0.681, 459.0, 0.0385, 0.0725)),
)
"""Of x, y and z: the height, the centre, and one over the width below and above it."""
XYZ_TO_RGB = np.array(
    [[3.240479, -1.537150, -0.498535], [-0.969256, 1.875991, 0.041556], [0.055648, -0.204043, 1.057311]]
)
LUMINANCE = np.linalg.inv(XYZ_TO_RGB)[1]
"""`rgb @ LUMINANCE` is Y."""
# fmt: off
D65 = np.interp(WAVELENGTHS, np.arange(360, 831, 10), [
    0.4711, 0.5262, 0.5048, 0.5520, 0.8359, 0.9241, 0.9438, 0.8756, 1.0593, 1.1819, 1.1901, 1.1602,
    1.1710, 1.0991, 1.1046, 1.0889, 1.0585, 1.0878, 1.0546, 1.0510, 1.0101, 0.9731, 0.9676, 0.8958,
    0.9092, 0.9051, 0.8859, 0.8413, 0.8455, 0.8084, 0.8103, 0.8311, 0.7908, 0.7043, 0.7233, 0.7510,
    0.6223, 0.7059, 0.7585, 0.6424, 0.4689, 0.6748, 0.6402, 0.6496, 0.6005, 0.5249, 0.5802, 0.6092,
])
# fmt: on
"""The CIE's daylight, which is the white of sRGB, at a luminance of 1."""
FIRST_RADIATION_CONSTANT, SECOND_RADIATION_CONSTANT = 1.191042972e20, 1.438776877e7
"""2 h c^2 in W nm^4 / (m^2 sr), and h c / k in nm K."""
WIEN_CONSTANT = 2.897771955e6
"""In nm K: the wavelength of a black body's peak, times its temperature."""


def _response() -> np.ndarray:
    """(wavelengths, 3): what each adds to red, green and blue."""
    observer = np.zeros((len(WAVELENGTHS), 3))
    for axis, lobes in enumerate(LOBES):
        for height, centre, below, above in lobes:
            offset = WAVELENGTHS - centre
            observer[:, axis] += height * np.exp(-0.5 * (offset * np.where(offset < 0, below, above)) ** 2)
    response = observer @ XYZ_TO_RGB.T
    # This takes out the fit's error at white, which is a few thousandths.
    return response / (D65 @ response)


RESPONSE = _response()


def spectrum_to_rgb(
    wavelengths_nm: ArrayLike, values: ArrayLike, is_reflectance: bool, extend: bool = False
) -> np.ndarray:
    """The colour of a spectrum that is linear between rising wavelengths.

    Beyond its ends it is zero, or with `extend` it keeps its last values. A reflectance is seen under D65, so a
    constant gives that grey. Light of a constant 1 has a luminance of 1, and is slightly pink.
    """
    beyond = None if extend else 0.0
    sampled = np.interp(WAVELENGTHS, np.asarray(wavelengths_nm, float), np.asarray(values, float), beyond, beyond)
    return (sampled * D65 if is_reflectance else sampled) @ RESPONSE


def planck(wavelength_nm: ArrayLike, kelvin: ArrayLike) -> np.ndarray:
    """A black body's spectral radiance, in W / (m^2 sr nm). Zero at 0 K and below."""
    wavelength = np.asarray(wavelength_nm, float)
    exponent = SECOND_RADIATION_CONSTANT / (wavelength * np.maximum(np.asarray(kelvin, float), 1e-9))
    return FIRST_RADIATION_CONSTANT / wavelength**5 * np.exp(-exponent) / -np.expm1(-exponent)


def blackbody(kelvin: ArrayLike, normalize: str | None = None) -> np.ndarray:
    """(..., 3) colours, with no negative channel, for temperatures of any shape.

    The unit is W / (m^2 sr nm): the luminance is the mean of Planck's radiance, weighted by the observer's y, as in
    Mitsuba. With `normalize` as "luminance" that is 1 instead; with "peak" the spectrum's highest value is, as in pbrt.
    """
    kelvin = np.maximum(np.asarray(kelvin, float), 1.0)
    knots = np.unique(kelvin)
    if is_tabulated := len(knots) > 2048:
        # By Wien's approximation the logarithm is nearly linear in 1 / T, so a grid of them needs only a table.
        knots = np.geomspace(max(knots[0], min(100.0, knots[-1] / 2)), knots[-1], 2048)
    colors = planck(WAVELENGTHS, knots[:, None]) @ RESPONSE
    if normalize:
        unit = {"luminance": colors @ LUMINANCE, "peak": planck(WIEN_CONSTANT / knots, knots)}[normalize]
        colors = colors / np.maximum(unit, 1e-300)[:, None]
    colors = colors.clip(0)
    if not is_tabulated:
        return colors[np.searchsorted(knots, kelvin)]
    logarithms = np.log(colors.clip(1e-300)).T
    return np.exp(np.stack([np.interp(-1 / kelvin, -1 / knots, channel) for channel in logarithms], axis=-1))


def read_spd(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The rising wavelengths in nanometres, and the values, of a text file with pairs of them. # begins a comment."""
    if len(data := read_bytes(path, limit=MAX_SPD_BYTES + 1)) > MAX_SPD_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_SPD_BYTES:,} bytes for a spectrum")
    numbers: list[float] = []
    for line, text in enumerate(decode_text(data).split("\n"), 1):
        for word in re.findall(r"[^\s,]+", text.partition("#")[0]):
            try:
                number = float(word)
            except ValueError:
                number = np.nan
            if not abs(number) < 1e30:
                raise InputError(f"{path}, line {line}: {quote(word)} is not a usable number")
            if numbers and len(numbers) % 2 == 0 and number < numbers[-2]:
                raise InputError(f"{path}, line {line}: the wavelengths should rise")
            numbers.append(number)
    if not numbers or len(numbers) % 2:
        raise InputError(f"{path}: a spectrum needs pairs of a wavelength and a value")
    return np.array(numbers[::2]), np.array(numbers[1::2])
