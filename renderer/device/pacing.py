"""Cutting work into launches that end long before a display driver would reset the GPU."""

import time
from collections.abc import Iterator
from typing import Any

from renderer.device.backend import Device

LAUNCH_SECONDS = 0.05
"""Far below the two seconds after which a display driver resets a GPU, since the items of a job differ in cost."""
FIRST_LAUNCH, GROWTH = 2**14, 4
"""Items, and the most that a launch may grow over the last."""
MOST_ITEMS = 2**20
"""In one launch of `launch_paced`."""
WARP = 32
SOFTWARE_LAUNCH = 2**17
"""The threads of any launch on Vulkan. On Mesa's software device they cost time even if they have no work, and their
loops end after 65,535 rounds in all. So there every thread gets one item."""


def batches(device: Device, total: int, most: int, first: int = FIRST_LAUNCH) -> Iterator[slice]:
    """Slices of at most `most` that cover `total` items, for a loop that launches kernels on each.

    On a GPU the first has `first` items, and each of the others is sized by the time of the last.
    """
    is_timed = not (device.is_cpu or device.hardware.software)
    start, count = 0, min(most, first if is_timed else most if device.is_cpu else SOFTWARE_LAUNCH)
    while start < total:
        began, compiling = time.perf_counter(), device.compile_seconds
        yield slice(start, start := min(start + count, total))
        if is_timed and start < total:
            device.wait()
            seconds = time.perf_counter() - began - (device.compile_seconds - compiling)
            affordable = int(count * min(LAUNCH_SECONDS / max(seconds, 1e-9), GROWTH))
            # Fewer threads than a GPU runs at once take no less time, so launches do not shrink without end.
            count = min(max(affordable // WARP * WARP or affordable, first // 16, 1), most)


def launch_paced(device: Device, kernel: Any, total: int, *arguments: Any, first: int = FIRST_LAUNCH) -> None:
    """For a kernel whose arguments begin with the number of its items and the first of them.

    `first` is the size of the first launch on a GPU.
    """
    for some in batches(device, total, MOST_ITEMS, first):
        device.launch(kernel, some.stop - some.start, some.start, *arguments)


def launch_light(device: Device, kernel: Any, total: int, *arguments: Any) -> None:
    """The same, for items of a few hundred instructions each, which need no trial of the GPU's speed."""
    launch_paced(device, kernel, total, *arguments, first=MOST_ITEMS)
