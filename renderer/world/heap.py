"""The host's side of the heap: the one buffer that holds records, tables, vertex attributes and texels."""

import numpy as np

from renderer.core.errors import InputError

MAX_WORDS = 2**30 - 4
"""A link to a part keeps its address in 30 bits."""


class Heap:
    """Collects arrays of 32-bit values. They are not copied, so a record can be completed later."""

    def __init__(self) -> None:
        self.pieces: list[np.ndarray] = []
        self._size = 0

    def add(self, array: np.ndarray, alignment: int = 1) -> int:
        """The address that the array will have, which is a multiple of `alignment`."""
        if self._size % alignment:
            self.add(np.zeros(-self._size % alignment, np.int32))
        address = self._size
        self.pieces.append(np.ascontiguousarray(array).reshape(-1).view(np.int32))
        self._size += len(self.pieces[-1])
        if self._size > MAX_WORDS:
            raise InputError("the scene's textures and vertex attributes exceed the limit of 4 GB")
        return address

    def add_floats(self, array: np.ndarray) -> int:
        return self.add(np.asarray(array, np.float32))


def cumulative(weights: np.ndarray) -> np.ndarray:
    """The CDF for `sample_discrete`, along the last axis: from exactly 0 to exactly 1. Zero weights count as equal."""
    sums = np.cumsum(np.where(weights.any(axis=-1, keepdims=True), weights, 1), axis=-1, dtype=np.float64)
    table = np.zeros((*weights.shape[:-1], weights.shape[-1] + 1), np.float32)
    table[..., 1:] = sums / sums[..., -1:]
    return table
