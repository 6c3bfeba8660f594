"""Items grouped by their keys with a stable radix sort on the device, and kernels that walk through each group."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from renderer.device import pacing
from renderer.device.backend import Buffer, Device
from renderer.device.rows import Rows

# isort: split
from kernels.sorting import DIGIT_BITS, DIGITS, find_starts, sort_by_digit

LONGEST_RUN = 512
"""The most members of a group that one thread takes in a launch."""


@dataclass(eq=False)
class Groups:
    """The members of a group are `order[starts[group] : starts[group + 1]]`, in their own order."""

    device: Device
    count: int
    starts: Buffer
    order: Buffer
    largest: int
    """The size of the largest group."""

    def __len__(self) -> int:
        return self.count

    @cached_property
    def _starts(self) -> np.ndarray:
        return self.device.download(self.starts, self.count + 1)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self._starts)

    def members(self, groups: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """Flat: the items at these ranks within these groups."""
        order = Rows(self.device, self.order, len(self.order), np.dtype(np.int32))
        return order.pick((self._starts[groups] + ranks).ravel())

    def walk(self, kernel: Any, threads: int, *arguments: Any) -> None:
        """Launch a kernel on one run of all groups' members after another. Its arguments begin with the number of
        threads, the two ends of the run, `starts` and `order`."""
        for run in pacing.batches(self.device, self.largest, LONGEST_RUN, LONGEST_RUN):
            self.device.launch(kernel, threads, run.start, run.stop, self.starts, self.order, *arguments)


class Sorter:
    """The buffers for sorting up to so many items into so many groups. Each result lasts until the next sort."""

    def __init__(self, device: Device, items: int, groups: int) -> None:
        assert groups < DIGITS**2, "a key has two digits"
        # With as many chunks as a chunk has items, no thread takes more steps than that.
        self._device, self._chunk = device, max(math.isqrt(items), DIGITS)
        self._tallies = device.zeros((math.ceil(items / self._chunk) + 1) * DIGITS, np.int32)
        self._half_sorted, self._order = (device.zeros(items, np.int32) for _ in range(2))
        self._starts, self._largest = device.zeros(groups + 1, np.int32), device.zeros(1, np.int32)

    @property
    def bytes(self) -> int:
        return sum(buffer.nbytes for buffer in (self._tallies, self._half_sorted, self._order, self._starts))

    def sort(self, keys: Buffer, items: int, groups: int) -> Groups:
        """An item's key is the number of its group, or negative if it is in none."""
        assert items <= len(self._order) and groups < len(self._starts), "the sorter is too small"
        device, chunks = self._device, (math.ceil(items / self._chunk), self._chunk)
        passes = (0, self._order, self._half_sorted), (DIGIT_BITS, self._half_sorted, self._order)
        for shift, before, after in passes:
            device.launch(sort_by_digit, *chunks, items, shift, keys, before, self._tallies, after)
        device.clear(self._largest)
        device.launch(find_starts, groups, items, keys, self._order, self._starts, self._largest)
        return Groups(device, groups, self._starts, self._order, int(device.download(self._largest)[0]))


def grouped(device: Device, keys: Buffer, items: int, groups: int) -> Groups:
    """As `Sorter.sort`, with buffers of its own."""
    return Sorter(device, items, groups).sort(keys, items, groups)
