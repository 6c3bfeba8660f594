"""Which devices this machine has. Asks the drivers directly: Taichi cannot tell a GPU from a software device."""

import ctypes
import functools
import os
import platform
import sys
from dataclasses import dataclass
from pathlib import Path

from renderer.errors import InputError

BACKENDS = ("cuda", "metal", "vulkan", "cpu")
"""In the order that `auto` prefers them."""

_VULKAN_INTEGRATED, _VULKAN_DISCRETE, _VULKAN_VIRTUAL = 1, 2, 3
_VULKAN_RANK = {_VULKAN_DISCRETE: 0, _VULKAN_INTEGRATED: 1, _VULKAN_VIRTUAL: 2}


@dataclass(frozen=True)
class Hardware:
    backend: str
    name: str
    index: int = 0
    software: bool = False
    """A GPU interface emulated on the CPU, several times slower than the CPU back end."""

    def __str__(self) -> str:
        return f"{self.backend} ({self.name})"


def cpu_threads() -> int:
    """The cores this process may use, unless Taichi's TI_CPU_MAX_NUM_THREADS says otherwise."""
    asked = os.environ.get("TI_CPU_MAX_NUM_THREADS", "")
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _library(*names: str) -> ctypes.CDLL | None:
    for name in names:
        try:
            return ctypes.CDLL(name)
        except OSError:
            continue
    return None


def _find_cpu() -> list[Hardware]:
    name = platform.machine()
    if (info := Path("/proc/cpuinfo")).is_file():
        models = [line.partition(":")[2].strip() for line in info.read_text().splitlines() if "model name" in line]
        name = models[0] if models else name
    threads = cpu_threads()
    return [Hardware("cpu", f"{name}, {threads} thread{'s' * (threads != 1)}")]


def _find_cuda() -> list[Hardware]:
    driver = _library("libcuda.so.1", "libcuda.so", "nvcuda.dll")
    handle, name = ctypes.c_int(), ctypes.create_string_buffer(256)
    if driver is None or driver.cuInit(0) or driver.cuDeviceGet(ctypes.byref(handle), 0):
        return []
    driver.cuDeviceGetName(name, len(name), handle)
    return [Hardware("cuda", name.value.decode(errors="replace"))]


def _find_metal() -> list[Hardware]:
    return [Hardware("metal", "the system's default GPU")] if sys.platform == "darwin" else []


class _VulkanInstanceInfo(ctypes.Structure):
    _fields_ = (("type", ctypes.c_uint32), ("unused", ctypes.c_void_p * 7))


class _VulkanProperties(ctypes.Structure):
    _fields_ = (
        ("versions_and_ids", ctypes.c_uint32 * 4),
        ("type", ctypes.c_uint32),
        ("name", ctypes.c_char * 256),
        ("unused", ctypes.c_uint64 * 256),
    )


def _find_vulkan() -> list[Hardware]:
    loader = _library("libvulkan.so.1", "vulkan-1.dll", "libvulkan.1.dylib")
    instance = ctypes.c_void_p()
    if loader is None or loader.vkCreateInstance(ctypes.byref(_VulkanInstanceInfo(1)), None, ctypes.byref(instance)):
        return []
    count, handles = ctypes.c_uint32(32), (ctypes.c_void_p * 32)()
    if loader.vkEnumeratePhysicalDevices(instance, ctypes.byref(count), handles) < 0:
        count.value = 0
    ranked = []
    for index in range(count.value):
        properties = _VulkanProperties()
        loader.vkGetPhysicalDeviceProperties(ctypes.c_void_p(handles[index]), ctypes.byref(properties))
        found = Hardware("vulkan", properties.name.decode(errors="replace"), index, properties.type not in _VULKAN_RANK)
        ranked.append((_VULKAN_RANK.get(properties.type, len(_VULKAN_RANK)), index, found))
    loader.vkDestroyInstance(instance, None)
    return [found for *_, found in sorted(ranked)]


@functools.cache
def find(backend: str) -> list[Hardware]:
    """The devices of one back end, the best first."""
    return {"cpu": _find_cpu, "cuda": _find_cuda, "metal": _find_metal, "vulkan": _find_vulkan}[backend]()


def candidates(name: str) -> list[Hardware]:
    """The devices to try, in order, for a back end's name or for "auto"."""
    if name == "auto":
        return [found for backend in BACKENDS for found in find(backend)[:1] if not found.software]
    if name not in BACKENDS:
        raise InputError(f"unknown device '{name}': choose auto, {', '.join(sorted(BACKENDS))}")
    if not find(name):
        raise InputError(f"device '{name}' is not available on this machine; `render devices` lists those that are")
    return find(name)[:1]
