"""The running Taichi back end: starting it, moving arrays to and from it, and launching kernels on it."""

import atexit
import contextlib
import enum
import gc
import io
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

# The kernels come before Taichi, because that package prepares its import.
from kernels import frontend, shortcut
from kernels.types import Variant

# isort: split
import taichi as ti

from renderer.cache import cache_folder
from renderer.errors import InputError, notice
from renderer.timing import phase
from renderer.tracing import hardware
from renderer.tracing.hardware import Hardware

Buffer = Any
"""An array that kernels can use: a Taichi ndarray on a GPU, and on the CPU a numpy array, which spares the copy."""

_CACHE_LINE, _HUGE_PAGE = 64, 2**21
_STALE_LOCK_SECONDS = 30
_current: "Device | None" = None

frontend.accelerate()
shortcut.install()
atexit.register(ti.reset)  # which writes the cache; otherwise that is left to the garbage collector


class Device:
    """Taichi runs one back end at a time. Starting another makes this one and all its buffers invalid."""

    def __init__(self, found: Hardware) -> None:
        self.hardware = found
        self._on_host = found.backend == "cpu"
        self._compiled: set[Any] = set()
        os.environ.pop("TI_ARCH", None)  # it would override the choice in silence
        if found.backend == "vulkan":
            ti._lib.core.set_vulkan_visible_device(str(found.index))
        options = {
            "cpu_max_num_threads": hardware.cpu_threads(),
            "offline_cache_file_path": str(_cache_folder()),
            "log_level": "error",
            "unrolling_limit": 0,  # only a warning, about loops over tables that leave little code
            # Threads take small blocks as they finish, rather than one equal share each.
            "make_cpu_multithreading_loop": False,
            # LLVM and the GPU drivers do the same optimisations in a fraction of the time.
            "advanced_optimization": False,
        }
        options = {key: value for key, value in options.items() if f"TI_{key.upper()}" not in os.environ}
        with contextlib.redirect_stdout(io.StringIO()):
            ti.init(arch=getattr(ti, found.backend), enable_fallback=False, **options)
        if self._on_host:
            frontend.skip_root_fields()

    def zeros(self, count: int, dtype: Any, width: int | None = None, scattered: bool = False) -> Buffer:
        """`count` numbers, or vectors of `width` numbers, of type np.int32 or np.float32.

        A `scattered` buffer is read at random for long, so that it is worth up to 2 MB more to spare the TLB.
        """
        count = max(count, 1)  # GPUs refuse empty buffers
        if not self._on_host:
            scalar = ti.i32 if dtype == np.int32 else ti.f32
            return ti.ndarray(ti.types.vector(width, scalar) if width else scalar, count)
        words = count * (width or 1)
        # numpy asks Linux for huge pages from 4 MB on.
        alignment = _HUGE_PAGE if scattered and 4 * words > _HUGE_PAGE // 8 else _CACHE_LINE
        spacious = np.zeros(words + alignment // 2, dtype)
        start = -spacious.ctypes.data % alignment // 4
        return spacious[start : start + words].reshape((count, width) if width else count)

    def upload(self, array: np.ndarray) -> Buffer:
        """A buffer for an (N,) or (N, width) array of 32-bit numbers, or for records. It may share their memory."""
        array = np.ascontiguousarray(array.view(np.int32) if array.dtype.fields else array)
        if self._on_host and len(array):
            return array
        buffer = self.zeros(len(array), array.dtype, *array.shape[1:])
        if len(array):
            buffer.from_numpy(array)
        return buffer

    def gather(self, pieces: list[np.ndarray]) -> Buffer:
        """One buffer with the rows of several arrays, to be read at random."""
        if not self._on_host:
            return self.upload(np.concatenate(pieces))
        count = sum(map(len, pieces))
        buffer = self.zeros(count, pieces[0].dtype, pieces[0].shape[1] if pieces[0].ndim > 1 else None, scattered=True)
        np.concatenate(pieces, out=buffer[:count])
        return buffer

    def download(self, buffer: Buffer) -> np.ndarray:
        """The buffer's contents. They may share its memory."""
        return buffer if self._on_host else buffer.to_numpy()

    def launch(self, kernel: Any, count: int, *arguments: Any) -> None:
        """Run a kernel on `count` work items, compiling it first if this is its first use."""
        self.compile(kernel, *arguments)
        if count:
            kernel(count, *arguments)

    def compile(self, kernel: Any, *arguments: Any) -> None:
        """Have a kernel ready for these arguments. A bool, a flag or a `Variant` chooses among its variants."""
        variant = (kernel, *(argument for argument in arguments if isinstance(argument, bool | enum.Flag | Variant)))
        if variant in self._compiled:
            return
        collecting = gc.isenabled()
        gc.disable()  # tracing makes a great many objects and little garbage
        try:
            with phase("compile"):
                kernel(0, *arguments)
                self.wait()
        finally:
            if collecting:
                gc.enable()
        self._compiled.add(variant)

    def wait(self) -> None:
        ti.sync()


def _cache_folder() -> Path:
    """Where compiled kernels are kept, made ready for use."""
    folder = Path(os.environ.get("TI_OFFLINE_CACHE_FILE_PATH") or cache_folder("kernels"))
    # A process that is killed as it writes leaves Taichi's lock behind, which would turn the cache off for good.
    with contextlib.suppress(OSError):
        lock = folder / "ticache.lock"
        if time.time() - lock.stat().st_mtime > _STALE_LOCK_SECONDS:
            lock.unlink()
    return folder


def select_device(name: str | None = None) -> Device:
    """The device for a back end's name or "auto". None keeps the running one, and is "auto" the first time."""
    global _current
    if name is None and _current is not None:
        return _current
    *preferred, last = hardware.candidates(name or "auto")
    for found in (*preferred, last):
        if _current is not None and _current.hardware == found:
            break
        _current = None
        try:
            with phase("load"):
                _current = Device(found)
            break
        except RuntimeError as error:
            message = f"device {found} did not start: {str(error).splitlines()[0]}"
            if found is last:
                raise InputError(message) from error
            notice(message)
    assert _current is not None
    return _current
