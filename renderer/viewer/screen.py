"""Developing a film on its device, so that only three bytes of each pixel come to the host."""

import numpy as np

from kernels.aovs import AOVS, SCALARS, row_of
from kernels.integrators import display as kernels
from renderer.device.backend import Buffer, Device
from renderer.integrators.frame import BLEACH, SHOULDER
from renderer.integrators.tracer import Tracer
from renderer.scene.description import Image
from renderer.viewer.display import SCALED, scaling_of

SURVEYED, LEAST_STRIDE = 2**13, 5
"""The most pixels from which a layer's range is chosen, and how far apart they are at least."""


class Screen:
    """Keeps its buffers from picture to picture."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._words, self._survey = device.zeros(0, np.int32), device.zeros(SURVEYED, np.float32)
        self._settings = device.zeros(kernels.Layer.size, np.int32)
        self._earlier: tuple[list[np.ndarray], list[Buffer]] = [], []
        """A film's earlier sums, and their copy on the device."""

    def pixels(self, tracer: Tracer, image: Image, layer: str, exposure: float) -> np.ndarray:
        """As `display.pixels_of`, but for rounding. The film may be in the middle of a pass."""
        device, film, count = self.device, tracer.film, image.width * image.height
        if film.earlier is not self._earlier[0]:
            self._earlier = film.earlier, [device.upload(sums.astype(np.float32)) for sums in film.earlier]
        earlier = [*self._earlier[1], *film.buffers[len(film.earlier) :]]
        aov, (passed, more) = AOVS.get(layer), tracer.progress
        settings = kernels.Layer.pack(
            meaning=aov.meaning if aov else kernels.RADIANCE,
            rows=film.feature_rows,
            row=row_of(layer) if aov else 0,
            is_scalar=layer in SCALARS,
            width=image.width,
            samples=film.samples,
            passed=passed,
            more=more,
            has_earlier=len(film.earlier),
        )
        device.write(self._settings, settings.view(np.int32))
        sums = (self._settings, *film.buffers, *earlier)
        gain, offset = 1.0 if aov else 2.0**exposure, 0.0
        if aov and aov.meaning in SCALED:
            stride = max(-(-count // SURVEYED), LEAST_STRIDE) | 1
            device.launch(kernels.survey, surveyed := -(-count // stride), stride, self._survey, *sums)
            gain, offset = scaling_of(aov.meaning, device.download(self._survey, surveyed))
        if (words := 3 * -(-count // 4)) > len(self._words):
            self._words = device.zeros(words, np.int32)
        tone = (gain, offset, SHOULDER * (image.tonemap == "soft"), BLEACH, int(image.transparent))
        device.launch(kernels.develop, count, *tone, self._words, *sums)
        pixels = device.download(self._words, words).view(np.uint8)[: 3 * count].reshape(image.height, image.width, 3)
        return pixels.copy() if device.is_cpu else pixels
