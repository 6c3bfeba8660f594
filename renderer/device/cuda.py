"""NVIDIA's driver, called directly: to find a card, to ask for its free memory, and to copy in one direction only."""

import contextlib
import ctypes
import functools
import os
import struct
import sys
from ctypes import byref, c_int, c_size_t, c_uint, c_void_p
from typing import Any

LIBRARY, TAICHIS_NAME = "libcuda.so.1", "libcuda.so"


@functools.cache
def driver() -> ctypes.CDLL | None:
    """None if there is none. Loading it does not start it."""
    for name in (LIBRARY, TAICHIS_NAME, "nvcuda.dll"):
        with contextlib.suppress(OSError):
            found = ctypes.CDLL(name)
            if name == LIBRARY and sys.platform == "linux":
                _load_alias(TAICHIS_NAME, LIBRARY)
            return found
    return None


def _load_alias(name: str, target: str) -> None:
    """Taichi asks for the driver by a name that WSL and most containers lack, and a process cannot add to its search
    path. But the loader first looks among the libraries that it has. So it gets one of that name, which holds no code
    and only depends on the real one."""
    with contextlib.suppress(OSError):
        file = os.memfd_create(name)  # stays open, so that no other library gets its path
        os.write(file, _empty_library(name, target))
        ctypes.CDLL(f"/proc/self/fd/{file}")


def _empty_library(name: str, needed: str) -> bytes:
    """An ELF shared object for x86-64, which is the only Linux that Taichi has wheels for."""
    strings = f"\0{name}\0{needed}\0".encode()
    hashes, symbols = struct.pack("<4I", 1, 1, 0, 0), bytes(24)  # one bucket, and the null symbol
    dynamic_at, dynamic_size = 64 + 3 * 56, 8 * 16
    hashes_at = dynamic_at + dynamic_size
    symbols_at = hashes_at + len(hashes)
    strings_at = symbols_at + len(symbols)
    size = strings_at + len(strings)
    # DT_NEEDED, DT_SONAME, DT_HASH, DT_SYMTAB, DT_SYMENT, DT_STRTAB, DT_STRSZ and the end.
    tags = {1: len(name) + 2, 14: 1, 4: hashes_at, 6: symbols_at, 11: 24, 5: strings_at, 10: len(strings), 0: 0}
    # PT_LOAD, PT_DYNAMIC and PT_GNU_STACK, none of them executable: type, place, size and alignment.
    segments = [(1, 0, size, 4096), (2, dynamic_at, dynamic_size, 8), (0x6474E551, 0, 0, 16)]
    parts = [struct.pack("<16sHHIQQQI6H", b"\x7fELF\2\1\1", 3, 62, 1, 0, 64, 0, 0, 64, 56, len(segments), 0, 0, 0)]
    parts += [struct.pack("<II6Q", kind, 6, at, at, at, length, length, step) for kind, at, length, step in segments]
    parts += [struct.pack("<QQ", *entry) for entry in tags.items()]
    return b"".join([*parts, hashes, symbols, strings])


def first_card() -> tuple[str, str] | None:
    """Its name, and the version of CUDA that the driver has."""
    library, card, version, name = driver(), c_int(), c_int(), ctypes.create_string_buffer(256)
    if library is None or library.cuInit(0) or library.cuDeviceGet(byref(card), 0):
        return None
    library.cuDeviceGetName(name, len(name), card)
    library.cuDriverGetVersion(byref(version))
    return name.value.decode(errors="replace"), f"CUDA {version.value // 1000}.{version.value % 1000 // 10}"


class Context:
    """The first card's primary context, which Taichi and torch use too. Its calls keep their order with their kernels,
    since all are on the default stream. A failure is a RuntimeError, as Taichi's are."""

    def __init__(self) -> None:
        library = driver()
        assert library is not None
        self._driver = library
        card, self._context = c_int(), c_void_p()
        self._check(self._driver.cuDeviceGet(byref(card), 0))
        self._check(self._driver.cuDevicePrimaryCtxRetain(byref(self._context), card))

    def _check(self, status: int) -> None:
        if status:
            self._driver.cuGetErrorName(status, byref(name := ctypes.c_char_p(b"an unknown error")))
            raise RuntimeError(f"CUDA Error {(name.value or b'').decode()}")

    def _call(self, function: str, *arguments: Any) -> None:
        self._check(self._driver.cuCtxSetCurrent(self._context))
        self._check(getattr(self._driver, function)(*arguments))

    def memory(self) -> tuple[int, int]:
        """The bytes that are free, and all."""
        self._call("cuMemGetInfo_v2", byref(free := c_size_t()), byref(total := c_size_t()))
        return free.value, total.value

    def to_device(self, device: int, host: int, size: int) -> None:
        self._call("cuMemcpyHtoD_v2", c_void_p(device), c_void_p(host), c_size_t(size))

    def to_host(self, host: int, device: int, size: int) -> None:
        self._call("cuMemcpyDtoH_v2", c_void_p(host), c_void_p(device), c_size_t(size))

    def clear(self, device: int, words: int) -> None:
        self._call("cuMemsetD32_v2", c_void_p(device), c_uint(0), c_size_t(words))
