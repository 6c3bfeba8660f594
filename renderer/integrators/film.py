"""The sums of a picture's samples, on the device."""

import numpy as np

from renderer.device.backend import Buffer, Device
from renderer.integrators.layers import Layers, means_of
from renderer.io.stored.checkpoint import Sums

FLUSH_EVERY = 4096
"""Samples. Float32 sums stop growing truly after many more, so they move into float64 on the host."""


class Film:
    def __init__(self, device: Device, width: int, height: int, feature_rows: int, spare: "Film | None" = None) -> None:
        """It takes over the buffers of a `spare` film on the same device, where they are large enough."""
        self._device, self._shape, self.feature_rows = device, (height, width), feature_rows
        self._rows = width * height, width * height * feature_rows
        self.earlier: list[np.ndarray] = []
        """The float64 sums of the samples that are no longer in the buffers."""
        self.samples = 0
        """Also the number of the next."""
        self.buffers: list[Buffer] = [
            self._cleared(rows, spare.buffers[index] if spare else None) for index, rows in enumerate(self._rows)
        ]

    def _cleared(self, rows: int, buffer: Buffer | None) -> Buffer:
        if buffer is None or len(buffer) < rows:
            return self._device.zeros(rows, np.float32, 4)
        if rows:
            self._device.clear(buffer, rows)
        return buffer

    def sums(self, with_features: bool = True) -> Sums:
        """They may share the film's memory."""
        count = 1 + (self.feature_rows > 0 and with_features)
        return Sums(self.samples, list(map(self._device.download, self.buffers[:count], self._rows)), self.earlier)

    def go_on_from(self, sums: Sums) -> None:
        """Before any sample. Without arrays, the samples so far are only skipped."""
        self.samples, self.earlier = sums.samples, sums.earlier
        for buffer, recent in zip(self.buffers, sums.recent, strict=False):
            self._device.write(buffer, recent)

    @property
    def room(self) -> int:
        """The most samples that may be added before the next call to `count`."""
        return FLUSH_EVERY - self.samples % FLUSH_EVERY

    def count(self, samples: int) -> None:
        """Note that every pixel has had this many more samples."""
        self.samples += samples
        if self.samples % FLUSH_EVERY == 0:
            sums = self.sums()
            self.earlier = [sums.total(index).astype(np.float64) for index in range(len(sums.recent))]
            self.buffers = list(map(self._cleared, self._rows, self.buffers))

    def means(self, *aovs: str) -> Layers:
        return means_of(self.sums(bool(aovs)), *self._shape, aovs)
