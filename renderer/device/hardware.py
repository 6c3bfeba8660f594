"""Which devices this machine has. Asks the drivers directly: Taichi cannot tell a GPU from a software device."""

import ctypes
import functools
import os
import platform
import sys
from dataclasses import dataclass
from pathlib import Path

from renderer.core.errors import InputError
from renderer.device import cuda

BACKENDS = ("cuda", "metal", "vulkan", "cpu")
"""In the order that `auto` prefers them."""

_VULKAN_INTEGRATED, _VULKAN_DISCRETE, _VULKAN_VIRTUAL = 1, 2, 3
_VULKAN_RANK = {_VULKAN_DISCRETE: 0, _VULKAN_INTEGRATED: 1, _VULKAN_VIRTUAL: 2}
_LARGEST_SPIRV_BUFFER = 2**32 - 4
"""Taichi's code for Vulkan and Metal counts bytes with 32 bits."""


@dataclass(frozen=True)
class Hardware:
    backend: str
    name: str
    index: int = 0
    software: bool = False
    """A GPU interface emulated on the CPU, several times slower than the CPU back end."""
    driver: str = ""
    """Its version."""
    largest_buffer: int = 2**33 - 4
    """In bytes. Kernels number a buffer's words with 31 bits."""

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
    card = cuda.first_card()
    return [Hardware("cuda", card[0], driver=card[1])] if card else []


def _find_metal() -> list[Hardware]:
    if sys.platform != "darwin":
        return []
    system = f"macOS {platform.mac_ver()[0]}"
    return [Hardware("metal", "the system's default GPU", driver=system, largest_buffer=_LARGEST_SPIRV_BUFFER)]


class _VulkanInstanceInfo(ctypes.Structure):
    _fields_ = (("type", ctypes.c_uint32), ("unused", ctypes.c_void_p * 7))


class _VulkanProperties(ctypes.Structure):
    _fields_ = (
        ("api_version", ctypes.c_uint32),
        ("driver_version", ctypes.c_uint32),
        ("ids", ctypes.c_uint32 * 2),
        ("type", ctypes.c_uint32),
        ("name", ctypes.c_char * 256),
        ("cache_id_and_padding", ctypes.c_uint32 * 5),
        ("other_limits", ctypes.c_uint32 * 7),
        ("storage_buffer_range", ctypes.c_uint32),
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
        api = f"{properties.api_version >> 22 & 127}.{properties.api_version >> 12 & 1023}"
        found = Hardware(
            "vulkan",
            properties.name.decode(errors="replace"),
            index,
            software=properties.type not in _VULKAN_RANK,
            driver=f"Vulkan {api}, driver {properties.driver_version:#x}",
            largest_buffer=min(properties.storage_buffer_range, _LARGEST_SPIRV_BUFFER),
        )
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
