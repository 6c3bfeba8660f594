"""The host's side of the heap: the one buffer that holds records, tables, vertex attributes and texels."""

import gc
from contextlib import suppress

import numpy as np

from renderer.core.errors import InputError
from renderer.core.model import Texture
from renderer.device.backend import Buffer, Device

MAX_WORDS = 2**30 - 4
"""A link to a part keeps its address in 30 bits."""
WORTH_MOVING = 2**25
"""In bytes. Fewer texels are copied into the heap, and stay where they were as well."""


class Heap:
    """Collects arrays of 32-bit values. They are not copied, so a record can be completed later."""

    def __init__(self) -> None:
        self.pieces: list[np.ndarray] = []
        self._size = 0
        self._addresses: dict[int, int] = {}
        self._textures: dict[int, list[Texture]] = {}
        """Those that show the texels at each address."""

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

    def add_texels(self, texture: Texture) -> int:
        """Each image is added once."""
        if (key := id(texture.pixels)) not in self._addresses:
            self._addresses[key] = self.add(texture.pixels)
        self._textures.setdefault(self._addresses[key], []).append(texture)
        return self._addresses[key]

    def hand_over(self, device: Device) -> Buffer:
        """Ends the heap. On the CPU, large textures then have their pixels in the buffer, and not a second time."""
        if not device.is_cpu or sum(group[0].pixels.nbytes for group in self._textures.values()) < WORTH_MOVING:
            return device.gather(self.pieces)
        gc.collect()  # the cycles of a reader may still hold its images
        buffer, address = device.zeros(self._size, np.int32, scattered=True), 0
        self.pieces.reverse()
        while self.pieces:
            words = buffer[address : address + len(self.pieces[-1])]
            if len(words) and address in self._textures:
                self.pieces.pop()
                _move(self._textures[address], words)
            else:
                words[:] = self.pieces.pop()
            address += len(words)
        return buffer


def _move(textures: list[Texture], words: np.ndarray) -> None:
    """From the last rows up, freeing them on the way, so that even a single large image is never there twice."""
    pixels = textures[0].pixels
    target, rows = words.view(pixels.dtype).reshape(pixels.shape), WORTH_MOVING // pixels[0].nbytes + 1
    try:
        for texture in textures:
            texture.pixels = target
        with suppress(ValueError):  # numpy refuses to shrink an array that anything else refers to
            while (left := len(pixels) - rows) > 0:
                target[left : len(pixels)] = pixels[left:]
                pixels.resize((left, *pixels.shape[1:]))
    finally:  # also after Ctrl-C, which must leave the scene whole
        target[: len(pixels)] = pixels


def cumulative(weights: np.ndarray) -> np.ndarray:
    """The CDF for `sample_discrete`, along the last axis: from exactly 0 to exactly 1. Zero weights count as equal."""
    sums = np.cumsum(np.where(weights.any(axis=-1, keepdims=True), weights, 1), axis=-1, dtype=np.float64)
    table = np.zeros((*weights.shape[:-1], weights.shape[-1] + 1), np.float32)
    table[..., 1:] = sums / sums[..., -1:]
    return table
