"""Rows of one type that stay on the device, of which the host fetches only the few that it needs."""

from dataclasses import dataclass

import numpy as np

from renderer.device.backend import Buffer, Device

# isort: split
from kernels.sorting import pick_rows


@dataclass(eq=False)
class Rows:
    """The first `count` rows in a buffer of words. `dtype` is that of a record, or of a row of floats."""

    device: Device
    words: Buffer
    count: int
    dtype: np.dtype

    @classmethod
    def zeros(cls, device: Device, count: int, dtype: np.dtype) -> "Rows":
        return cls(device, device.zeros(count * dtype.itemsize // 4, np.int32), count, dtype)

    @classmethod
    def floats(cls, device: Device, count: int, width: int) -> "Rows":
        return cls.zeros(device, count, np.dtype((np.float32, (width,))))

    @classmethod
    def of(cls, device: Device, array: np.ndarray) -> "Rows":
        """From records, or from (N, width) floats."""
        dtype = array.dtype if array.dtype.fields else np.dtype((np.float32, array.shape[1:]))
        words = np.ascontiguousarray(array, dtype.base).reshape(-1).view(np.int32)
        return cls(device, device.upload(words), len(array), dtype)

    def __len__(self) -> int:
        return self.count

    @property
    def width(self) -> int:
        """In words."""
        return self.dtype.itemsize // 4

    def write(self, records: np.ndarray) -> None:
        """Hold these instead."""
        self.device.write(self.words, records)
        self.count = len(records)

    def download(self) -> np.ndarray:
        words = self.device.download(self.words, self.count * self.width)
        return words.view(self.dtype.base).reshape(self.count, *self.dtype.shape)

    def pick(self, numbers: np.ndarray) -> np.ndarray:
        """The rows with these numbers, on the host."""
        picked = Rows.zeros(self.device, len(numbers), self.dtype)
        given = self.device.upload(numbers.astype(np.int32)), self.words
        self.device.launch(pick_rows, len(numbers) * self.width, self.width, *given, picked.words)
        return picked.download()
