"""A device's buffers: making them, moving arrays to and from them, and freeing them.

A buffer belongs to whoever holds it, and its memory is freed when the last reference goes. It is never a numpy array on
a GPU, where Taichi would copy that both ways at every launch.
"""

import gc
import sys
import threading
import weakref
from collections import deque
from typing import Any

import numpy as np

from kernels import copying
from kernels.taichi_patches import ndarrays
from kernels.taichi_patches.ndarrays import DeviceArray

# isort: split
import taichi as ti

from renderer.core.errors import DeviceError
from renderer.device import cuda
from renderer.device.hardware import Hardware

Buffer = Any
"""Rows of 32-bit numbers that kernels can use. It has `len` and `nbytes`. On the CPU it is a numpy array."""

CACHE_LINE, HUGE_PAGE = 64, 2**21
STAGED_BYTES = 2**26
"""In one copy on Vulkan and Metal, which needs as much again on the device."""
TRIFLE = 2**20
"""Bytes. A smaller buffer is worth no question to the driver, and so many dropped ones are worth no wait."""


def in_units(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 1):.0f} MB"


class HostMemory:
    """The CPU's. Kernels use numpy arrays in place."""

    def zeros(self, count: int, dtype: Any, width: int | None, scattered: bool) -> Buffer:
        words = count * (width or 1)
        # numpy asks Linux for huge pages from 4 MB on.
        alignment = HUGE_PAGE if scattered and 4 * words > HUGE_PAGE // 8 else CACHE_LINE
        spacious = np.zeros(words + alignment // 2, dtype)
        start = -spacious.ctypes.data % alignment // 4
        return spacious[start : start + words].reshape((count, width) if width else count)

    def write(self, buffer: Buffer, rows: np.ndarray, first: int) -> None:
        buffer[first : first + len(rows)] = rows

    def read(self, buffer: Buffer, count: int, first: int) -> np.ndarray:
        return buffer[first : first + count]

    def clear(self, buffer: Buffer, count: int) -> None:
        buffer[:count] = 0

    def note_launch(self) -> None:
        pass

    def wait(self) -> None:
        ti.sync()

    def close(self) -> None:
        pass


class GpuMemory:
    """That of Vulkan and Metal, where kernels do the copying."""

    def __init__(self, hardware: Hardware) -> None:
        self._hardware, self._thread = hardware, threading.get_ident()
        self._dropped: deque[tuple[Any, int]] = deque()
        """Handles and sizes of buffers that a launch may still use, or that another thread has let go of."""
        self._is_busy, self._is_open, self._held = False, True, 0

    def zeros(self, count: int, dtype: Any, width: int | None, scattered: bool) -> Buffer:
        size = 4 * count * (width or 1)
        if size > (limit := self._hardware.largest_buffer):
            cause = f"this job needs a buffer of {in_units(size)}, and the device allows {in_units(limit)}"
            raise DeviceError(self._hardware, cause)
        if self._dropped and size + sum(dropped for _, dropped in self._dropped.copy()) > TRIFLE:
            self.wait()
        if (buffer := self._allocated(count, dtype, width)) is None:
            self._make_room()
            if (buffer := self._allocated(count, dtype, width)) is None:
                raise DeviceError(self._hardware, self.shortage(size), is_shortage=True)
        self._held += size
        weakref.finalize(buffer, self._drop, buffer.handle, size).atexit = False
        return buffer

    def _allocated(self, count: int, dtype: Any, width: int | None) -> DeviceArray | None:
        try:
            return DeviceArray(count, dtype, width)
        except RuntimeError:
            return None

    def _make_room(self) -> None:
        gc.collect()
        self.wait()

    def shortage(self, size: int) -> str:
        """In words, why `size` more bytes are not to be had. It is 0 if the driver did not say how many it wanted."""
        wanted = f"{in_units(size)} more" if size else "more"
        return f"its memory is too small for this job, which holds {in_units(self._held)} there and needs {wanted}"

    def _drop(self, handle: Any, size: int) -> None:
        self._dropped.append((handle, size))
        if not self._is_busy and threading.get_ident() == self._thread:
            self._free_dropped()

    def _free_dropped(self) -> None:
        while self._dropped and self._is_open:
            handle, size = self._dropped.popleft()
            ndarrays.free(handle)
            self._held -= size

    def _copy(self, kernel: Any, buffer: DeviceArray, rows: np.ndarray, first: int) -> None:
        step = STAGED_BYTES // buffer.row_bytes
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            self.note_launch()
            kernel(len(some), first + start, buffer.width or 0, some.reshape(-1), buffer)
            self.wait()

    def write(self, buffer: Buffer, rows: np.ndarray, first: int) -> None:
        self._copy(copying.write_rows, buffer, rows, first)

    def read(self, buffer: Buffer, count: int, first: int) -> np.ndarray:
        rows = np.empty((count, buffer.width) if buffer.width else count, buffer.host_type)
        self._fill_from(buffer, rows, first)
        return rows

    def _fill_from(self, buffer: DeviceArray, rows: np.ndarray, first: int) -> None:
        self._copy(copying.read_rows, buffer, rows, first)

    def clear(self, buffer: Buffer, count: int) -> None:
        self.note_launch()
        copying.clear_rows(count, buffer)

    def note_launch(self) -> None:
        self._is_busy = True

    def wait(self) -> None:
        ti.sync()
        self._is_busy = False
        self._free_dropped()

    def close(self) -> None:
        """Before Taichi is reset, which frees all."""
        self._is_open = False


class CudaMemory(GpuMemory):
    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware)
        self._context = cuda.Context()

    def _allocated(self, count: int, dtype: Any, width: int | None) -> DeviceArray | None:
        size = 4 * count * (width or 1)
        return None if size > TRIFLE and size > self._context.memory()[0] else super()._allocated(count, dtype, width)

    def _make_room(self) -> None:
        super()._make_room()
        if torch := sys.modules.get("torch"):
            torch.cuda.empty_cache()

    def shortage(self, size: int) -> str:
        free, total = self._context.memory()
        return f"{super().shortage(size)}, with {in_units(free)} of {in_units(total)} free"

    def write(self, buffer: Buffer, rows: np.ndarray, first: int) -> None:
        self._context.to_device(buffer.address + first * buffer.row_bytes, rows.ctypes.data, rows.nbytes)

    def _fill_from(self, buffer: DeviceArray, rows: np.ndarray, first: int) -> None:
        self._context.to_host(rows.ctypes.data, buffer.address + first * buffer.row_bytes, rows.nbytes)

    def clear(self, buffer: Buffer, count: int) -> None:
        self._context.clear(buffer.address, count * buffer.row_bytes // 4)

    def note_launch(self) -> None:
        """The driver frees a buffer only after the launches before it, so none has to be kept for them."""


def memory_of(hardware: Hardware) -> HostMemory | GpuMemory:
    """Once Taichi runs on it."""
    if hardware.backend == "cpu":
        return HostMemory()
    return CudaMemory(hardware) if hardware.backend == "cuda" else GpuMemory(hardware)
