"""The running Taichi back end: starting it, moving arrays to and from it, and launching kernels on it."""

import atexit
import contextlib
import enum
import gc
import io
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

# The kernels come before Taichi, because that package prepares its import.
from kernels.taichi_patches import booleans, cache_hits, frontend, shortcut, vulkan
from kernels.types import Variant

# isort: split
import taichi as ti

from renderer.core.cache import kernel_cache_folder, limit_of
from renderer.core.errors import DeviceError
from renderer.core.timing import phase
from renderer.device import cuda, fallback, hardware, kernel_cache
from renderer.device.hardware import Hardware
from renderer.device.memory import STAGED_BYTES, Buffer, GpuMemory, memory_of

__all__ = ["Buffer", "Device", "select_device", "start_device"]

_current: "Device | None" = None

frontend.accelerate()
shortcut.install()
booleans.install()


class Device:
    """Taichi runs one back end at a time. Starting another ends this one, and its buffers with it."""

    def __init__(self, found: Hardware) -> None:
        self.hardware, self.is_cpu = found, found.backend == "cpu"
        self.compile_seconds = 0.0
        self._compiled: set[Any] = set()
        self._has_ended = False
        self._cache_folder, self._cache_limit, self._began = _cache_folder(), limit_of("kernels"), time.time()
        os.environ.pop("TI_ARCH", None)  # it would override the choice in silence
        if found.backend == "vulkan":
            vulkan.choose_vulkan_device(found.index)
        cuda.driver()  # before Taichi looks for it, which it does only once
        options = {
            "cpu_max_num_threads": hardware.cpu_threads(),
            "offline_cache_file_path": str(self._cache_folder),
            "offline_cache_cleaning_policy": "never",  # `end` prunes it
            # A GPU's errors reach us as exceptions, which Taichi would also print.
            "log_level": "error" if self.is_cpu else "critical",
            "unrolling_limit": 0,  # only a warning, about loops over tables that leave little code
            # Threads take small blocks as they finish, rather than one equal share each.
            "make_cpu_multithreading_loop": False,
            # LLVM and the GPU drivers do the same optimisations in a fraction of the time.
            "advanced_optimization": False,
        }
        options = {key: value for key, value in options.items() if f"TI_{key.upper()}" not in os.environ}
        with contextlib.redirect_stdout(io.StringIO()):
            ti.init(arch=getattr(ti, found.backend), enable_fallback=False, **options)
        if self.is_cpu:
            frontend.skip_root_fields()
        self._memory = memory_of(found)

    def end(self) -> None:
        """Taichi writes its cache when it is reset; otherwise that is left to the garbage collector."""
        self._memory.close()
        self._has_ended = True
        if kernel_cache.is_filling(self._cache_folder, self._cache_limit):
            with contextlib.suppress(RuntimeError):  # of a driver that has failed
                cache_hits.record()
        ti.reset()
        kernel_cache.prune(self._cache_folder, self._cache_limit, since=self._began)

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        """Around all work on the device. Says in one line what a driver has failed at."""
        if self._has_ended:
            raise DeviceError(self.hardware, "another device has been started since this work began")
        try:
            yield
        except RuntimeError as error:
            if not isinstance(self._memory, GpuMemory):
                raise
            is_full = "OUT_OF_MEMORY" in str(error)
            cause = self._memory.shortage(0) if is_full else f"its driver has failed: {_gist(error)}"
            raise DeviceError(self.hardware, cause, is_full) from error

    def zeros(self, count: int, dtype: Any, width: int | None = None, scattered: bool = False) -> Buffer:
        """`count` numbers, or vectors of `width` numbers, of type np.int32 or np.float32.

        A `scattered` buffer is read at random for long, so that it is worth up to 2 MB more to spare a CPU's TLB.
        """
        with self._running():
            return self._memory.zeros(max(int(count), 1), dtype, width, scattered)  # GPUs refuse empty buffers

    def upload(self, array: np.ndarray) -> Buffer:
        """A buffer for an (N,) or (N, width) array of 32-bit numbers, or for records. It may share their memory."""
        array = _as_rows(array)
        if self.is_cpu and len(array):
            return array
        self.write(buffer := self.zeros(len(array), array.dtype, *array.shape[1:]), array)
        return buffer

    def gather(self, pieces: list[np.ndarray]) -> Buffer:
        """One buffer with the rows of several arrays, to be read at random."""
        count = sum(map(len, pieces))
        buffer = self.zeros(count, pieces[0].dtype, pieces[0].shape[1] if pieces[0].ndim > 1 else None, scattered=True)
        if self.is_cpu:
            np.concatenate(pieces, out=buffer[:count])
            return buffer
        first = 0
        for batch in _batches(pieces):
            self.write(buffer, rows := np.concatenate(batch) if len(batch) > 1 else batch[0], first)
            first += len(rows)
        return buffer

    def write(self, buffer: Buffer, array: np.ndarray, first: int = 0) -> None:
        """Replace rows from `first` on with those of an array such as `upload` takes."""
        if len(array := _as_rows(array)):
            assert first >= 0 and array.nbytes == len(array) * buffer.nbytes // len(buffer), "these are not its rows"
            assert first + len(array) <= len(buffer), "the buffer is too short"
            with self._running():
                self._memory.write(buffer, array, first)

    def download(self, buffer: Buffer, count: int | None = None, first: int = 0) -> np.ndarray:
        """The buffer's rows from `first` on, or `count` of them. They may share its memory."""
        count = len(buffer) - first if count is None else count
        assert first >= 0 and first + count <= len(buffer), "the buffer is too short"
        with self._running():
            return self._memory.read(buffer, count, first)

    def clear(self, buffer: Buffer, count: int | None = None) -> None:
        """Zero all rows, or the first `count`."""
        with self._running():
            self._memory.clear(buffer, len(buffer) if count is None else min(count, len(buffer)))

    def launch(self, kernel: Any, count: int, *arguments: Any) -> None:
        """Run a kernel on `count` work items, compiling it first if this is its first use."""
        self.compile(kernel, *arguments)
        if count:
            self._call(kernel, count, arguments)

    def _call(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        if not self.is_cpu and any(isinstance(argument, np.ndarray) for argument in arguments):
            raise TypeError(f"{kernel.__name__} was given a numpy array on a GPU; upload it")
        with self._running():
            self._memory.note_launch()
            kernel(count, *arguments)

    def compile(self, kernel: Any, *arguments: Any) -> None:
        """Have a kernel ready for these arguments. A bool, a flag or a `Variant` chooses among its variants."""
        variant = (kernel, *(argument for argument in arguments if isinstance(argument, bool | enum.Flag | Variant)))
        if variant in self._compiled:
            return
        collecting, began = gc.isenabled(), time.perf_counter()
        gc.disable()  # tracing makes a great many objects and little garbage
        try:
            with phase("compile"):
                self._call(kernel, 0, arguments)
                self.wait()
        finally:
            if collecting:
                gc.enable()
        if not self.is_cpu:
            gc.collect(0)  # the trace's cycles hold the arguments
        self._compiled.add(variant)
        self.compile_seconds += time.perf_counter() - began

    def wait(self) -> None:
        with self._running():
            self._memory.wait()


def _batches(pieces: list[np.ndarray]) -> Iterator[list[np.ndarray]]:
    """Small arrays travel together, and a large one by itself, so that the host never holds all of them twice."""
    batch: list[np.ndarray] = []
    size = 0
    for piece in pieces:
        if batch and size + piece.nbytes > STAGED_BYTES:
            yield batch
            batch, size = [], 0
        batch.append(piece)
        size += piece.nbytes
    yield batch


def _as_rows(array: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(array.view(np.int32) if array.dtype.fields else array)
    assert rows.dtype in (np.int32, np.float32) or not len(rows), f"a buffer cannot hold {rows.dtype}"
    return rows


def _gist(error: Exception) -> str:
    """The first line of one of Taichi's errors, without the place in its source."""
    return re.sub(r"^\[.*?@\d+\] ", "", (str(error).strip() or type(error).__name__).splitlines()[0])


@atexit.register
def _end_device() -> None:
    global _current
    ending, _current = _current, None
    if ending is None:
        ti.reset()  # a device that did not start may have left something
    else:
        ending.end()


def _cache_folder() -> Path:
    """Where compiled kernels are kept, made ready for use."""
    kernel_cache.free_stale_lock(folder := kernel_cache_folder())
    return folder


def start_device(found: Hardware) -> Device:
    """It replaces the running one, unless it is that."""
    global _current
    if _current is not None and _current.hardware != found:
        _end_device()
    if _current is None:
        try:
            with phase("load"):
                _current = Device(found)
        except RuntimeError as error:
            cause = _gist(error)
            raise DeviceError(found, f"it did not start: {cause}", "OUT_OF_MEMORY" in cause) from error
    return _current


def select_device(name: str | None = None) -> Device:
    """The device for a back end's name or "auto". None keeps the running one, and is "auto" the first time."""
    if name is None and _current is not None and (_current.is_cpu or not fallback.has_fallen_back()):
        return _current
    if name is not None:
        hardware.candidates(name)  # so that a wrong name is not remembered
    *gpus, last = hardware.candidates(fallback.meaning_of(name))
    for found in gpus:  # there are several only for auto, and then the last is the CPU
        from renderer.device import verdicts

        with phase("load"):
            is_trusted = verdicts.is_trusted(found)
        try:
            if is_trusted:
                return start_device(found)
        except DeviceError as error:
            verdicts.distrust(found, error.cause)
    try:
        return start_device(last)
    except DeviceError:
        fallback.meaning_of("auto")  # none is in use now
        raise
