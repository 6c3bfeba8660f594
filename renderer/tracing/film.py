"""The sums of a picture's samples, on the device."""

import numpy as np

from renderer.formats.sums import Sums
from renderer.tracing.device import Device

FLUSH_EVERY = 4096
"""Samples. Float32 sums stop growing truly after many more, so they move into float64 on the host."""


class Film:
    def __init__(self, device: Device, width: int, height: int, wants_features: bool) -> None:
        self._device, self._shape, self._wants_features = device, (height, width), wants_features
        self._flushed: list[np.ndarray] = []
        self.samples = 0
        """Also the number of the next."""
        self._clear()

    def _clear(self) -> None:
        pixels = self._shape[0] * self._shape[1]
        counts = (pixels, 2 * pixels if self._wants_features else 0)
        self.buffers = [self._device.zeros(count, np.float32, 4) for count in counts]

    def sums(self, with_features: bool = True) -> Sums:
        """They may share the film's memory."""
        count = 1 + (self._wants_features and with_features)
        return Sums(self.samples, [self._device.download(buffer) for buffer in self.buffers[:count]], self._flushed)

    def go_on_from(self, sums: Sums) -> None:
        """Before any sample. Without arrays, the samples so far are only skipped."""
        self.samples, self._flushed = sums.samples, sums.earlier
        self.buffers[: len(sums.recent)] = map(self._device.upload, sums.recent)

    @property
    def room(self) -> int:
        """The most samples that may be added before the next call to `count`."""
        return FLUSH_EVERY - self.samples % FLUSH_EVERY

    def count(self, samples: int) -> None:
        """Note that every pixel has had this many more samples."""
        self.samples += samples
        if self.samples % FLUSH_EVERY == 0:
            sums = self.sums()
            self._flushed = [sums.total(index).astype(np.float64) for index in range(len(sums.recent))]
            self._clear()

    def develop(self, with_features: bool = True) -> dict[str, np.ndarray]:
        return self.sums(with_features).develop(*self._shape, self._wants_features and with_features)
