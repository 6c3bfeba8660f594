"""Developing a film on its device, so that only three bytes of each pixel come to the host."""

import numpy as np

from kernels.integrators import display as kernels
from renderer.device.device import Buffer, Device
from renderer.integrators.frame import BLEACH, SHOULDER
from renderer.integrators.tracer import PathTracer
from renderer.scene.description import Image
from renderer.viewer.display import scaling_of

LAYERS = {
    "color": kernels.COLOR,
    "depth": kernels.DEPTH,
    "normal": kernels.NORMAL,
    "albedo": kernels.ALBEDO,
    "steps": kernels.STEPS,
}
SURVEYED, LEAST_STRIDE = 2**13, 5
"""The most pixels from which a layer's range is chosen, and how far apart they are at least."""


class Screen:
    """Keeps its buffers from picture to picture."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._words, self._survey = device.zeros(0, np.int32), device.zeros(SURVEYED, np.float32)
        self._earlier: tuple[list[np.ndarray], list[Buffer]] = [], []
        """A film's earlier sums, and their copy on the device."""

    def pixels(self, tracer: PathTracer, image: Image, layer: str, exposure: float) -> np.ndarray:
        """As `display.pixels_of`, but for rounding. The film may be in the middle of a pass."""
        device, film, count = self.device, tracer.film, image.width * image.height
        if film.earlier is not self._earlier[0]:
            self._earlier = film.earlier, [device.upload(sums.astype(np.float32)) for sums in film.earlier]
        earlier = [*self._earlier[1], *film.buffers[len(film.earlier) :]]
        sums = (image.width, film.samples, *tracer.progress, len(film.earlier), *film.buffers, *earlier)
        gain, offset = 2.0**exposure if layer == "color" else 1.0, 0.0
        if layer in ("depth", "steps"):
            stride = max(-(-count // SURVEYED), LEAST_STRIDE) | 1
            device.launch(kernels.survey, surveyed := -(-count // stride), stride, LAYERS[layer], self._survey, *sums)
            gain, offset = scaling_of(layer, device.download(self._survey, surveyed))
        if (words := 3 * -(-count // 4)) > len(self._words):
            self._words = device.zeros(words, np.int32)
        tone = (gain, offset, SHOULDER * (image.tonemap == "soft"), BLEACH, int(image.transparent))
        device.launch(kernels.develop, count, LAYERS[layer], *tone, self._words, *sums)
        pixels = device.download(self._words, words).view(np.uint8)[: 3 * count].reshape(image.height, image.width, 3)
        return pixels.copy() if device.is_cpu else pixels
