"""Dispersion in an RGB renderer: from the first glass that disperses, a path carries one channel and one wavelength.

The index follows Cauchy's law, which glTF fixes by the index at 588 nm and the Abbe number.
"""

import taichi as ti

from kernels.sampling import mix_bits, reverse_halves, to_unit
from kernels.types import Ref, ivec3, u32, vec3

WAVELENGTHS = (612.0, 549.0, 465.0)
"""In nanometres: the dominant ones of the sRGB primaries."""
HALF_WIDTH = 60.0
"""Of the tent about each, from which the wavelength is drawn. They overlap, so a spectrum has no gaps."""
STEPS = (0xC13FA9A9, 0x91E10DA5)
"""Of the R2 sequence (Roberts 2018), in 32-bit fractions."""


@ti.func
def disperse(bsdf: Ref, sampler: Ref, throughput: Ref) -> None:
    """Pick a channel by the throughput, which leaves no choice at a later vertex, and give the BSDF its index."""
    if bsdf.dispersion != 0.0:
        # Both numbers are the same all along a path, and stratified over a pixel's samples.
        number = reverse_halves(sampler.reversed_index)
        u_channel, u_wavelength = [
            to_unit(mix_bits(sampler.key ^ u32(step)) + number * u32(step)) for step in ti.static(STEPS)
        ]
        total = throughput.sum()
        scaled = u_channel * total * 0.99999
        channel = ti.select(scaled < throughput.x, 0, ti.select(scaled < throughput.x + throughput.y, 1, 2))
        chosen = ti.select(ivec3(0, 1, 2) == channel, 1.0, 0.0)
        throughput = chosen * total
        offset = 1.0 - ti.sqrt(2.0 * ti.min(u_wavelength, 1.0 - u_wavelength))
        wavelength = chosen.dot(vec3(WAVELENGTHS)) + HALF_WIDTH * ti.select(u_wavelength < 0.5, -offset, offset)
        factor = 1.0 + ti.abs(bsdf.dispersion) * (523655.0 / (wavelength * wavelength) - 1.5168)
        bsdf.eta *= ti.select(bsdf.dispersion > 0.0, factor, 1.0 / factor)
