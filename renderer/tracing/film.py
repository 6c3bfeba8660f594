"""The sums of a picture's samples, on the device, and their averages, on the host."""

import numpy as np

from renderer.tracing.device import Device

FLUSH_EVERY = 4096
"""Samples. Float32 sums stop growing truly after many more, so they move into float64 on the host."""


class Film:
    def __init__(self, device: Device, width: int, height: int, wants_features: bool) -> None:
        self._device, self._shape, self._wants_features = device, (height, width), wants_features
        self._flushed: list[np.ndarray] = []
        self.samples = 0
        self._clear()

    def _clear(self) -> None:
        pixels = self._shape[0] * self._shape[1]
        counts = (pixels, 2 * pixels if self._wants_features else 0)
        self.buffers = [self._device.zeros(count, np.float32, 4) for count in counts]

    def _sums(self, index: int) -> np.ndarray:
        sums = self._device.download(self.buffers[index])
        return sums + self._flushed[index] if self._flushed else sums

    def _means(self, index: int) -> np.ndarray:
        return (self._sums(index) / self.samples).astype(np.float32, copy=False)

    @property
    def room(self) -> int:
        """The most samples that may be added before the next call to `count`."""
        return FLUSH_EVERY - self.samples % FLUSH_EVERY

    def count(self, samples: int) -> None:
        """Note that every pixel has had this many more samples."""
        self.samples += samples
        if self.samples % FLUSH_EVERY == 0:
            self._flushed = [self._sums(index).astype(np.float64) for index in range(2)]
            self._clear()

    def develop(self, with_features: bool = True) -> dict[str, np.ndarray]:
        """Averages as (H, W, ...) float32: color and alpha, and with features also the AOVs."""
        colors = self._means(0).reshape(*self._shape, 4)
        layers = {"color": colors[..., :3], "alpha": colors[..., 3]}
        if self._wants_features and with_features:
            features = self._means(1).reshape(*self._shape, 8)
            depth = np.full(self._shape, np.inf, np.float32)
            np.divide(features[..., 3], layers["alpha"], out=depth, where=layers["alpha"] > 0)
            layers.update(depth=depth, normal=features[..., :3], albedo=features[..., 4:7], steps=features[..., 7])
        return {name: np.ascontiguousarray(layer) for name, layer in layers.items()}
