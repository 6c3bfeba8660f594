"""Sparse matrices on the device, whose entries are RGB and a weight."""

from dataclasses import dataclass

import numpy as np

from renderer.device.backend import Buffer, Device
from renderer.device.grouping import grouped
from renderer.device.pacing import launch_light, launch_paced

# isort: split
from kernels.radiosity import sparse as kernels

FIRST_ROWS = 4096
"""In the first launch on a GPU, since a row has up to a thousand entries."""


@dataclass(eq=False)
class Matrix:
    """In compressed sparse row (CSR) form."""

    device: Device
    starts: Buffer
    columns: Buffer
    values: Buffer

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def arguments(self) -> tuple[Buffer, Buffer, Buffer]:
        return self.starts, self.columns, self.values

    def multiply_add(self, vector: Buffer, addend: Buffer, result: Buffer) -> None:
        given = *self.arguments, vector, addend
        launch_paced(self.device, kernels.multiply_add, len(self), *given, result, first=FIRST_ROWS)


@dataclass(eq=False)
class PackedTable(Matrix):
    entries: int
    rows: Buffer
    """The row of each entry."""

    def download(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The starts, the columns and the values."""
        fetch = self.device.download
        return fetch(self.starts), fetch(self.columns, self.entries), fetch(self.values, self.entries)

    def transposed(self, columns: int) -> Matrix:
        """`columns` is the number of this matrix's columns."""
        device, by_column = self.device, grouped(self.device, self.columns, self.entries, columns)
        new = device.zeros(self.entries, np.int32), device.zeros(self.entries, np.float32, 4)
        launch_light(device, kernels.transpose, self.entries, by_column.order, self.rows, self.values, *new)
        return Matrix(device, by_column.starts, *new)


class Table:
    """A matrix that kernels are still summing. Each row is a hash table of `width` slots, a power of two."""

    def __init__(self, device: Device, rows: int, width: int) -> None:
        self._device, slots = device, (device.zeros(rows * width, np.int32), device.zeros(rows * width, np.float32, 4))
        self.arguments = width, device.zeros(rows, np.int32), *slots
        """For the kernels' `Table`."""

    def packed(self) -> PackedTable:
        device, (width, lengths, *slots) = self._device, self.arguments
        ends = np.cumsum(device.download(lengths), dtype=np.int32)
        starts, entries = device.upload(np.pad(ends, (1, 0))), int(ends[-1])
        rows, columns = (device.zeros(entries, np.int32) for _ in range(2))
        values = device.zeros(entries, np.float32, 4)
        given = width, *slots, starts
        launch_paced(device, kernels.pack_rows, len(ends), *given, rows, columns, values, first=FIRST_ROWS)
        return PackedTable(device, starts, columns, values, entries, rows)
