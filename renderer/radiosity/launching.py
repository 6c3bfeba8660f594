"""Launching a kernel on all of its items, in launches of bounded time."""

from typing import Any

from renderer.device import pacing
from renderer.device.device import Device

MOST_ITEMS = 2**20


def launch_paced(device: Device, kernel: Any, total: int, *arguments: Any, first: int = pacing.FIRST_LAUNCH) -> None:
    """For a kernel whose arguments begin with the number of its items and the first of them.

    `first` is the size of the first launch on a GPU.
    """
    for some in pacing.batches(device, total, MOST_ITEMS, first):
        device.launch(kernel, some.stop - some.start, some.start, *arguments)


def launch_light(device: Device, kernel: Any, total: int, *arguments: Any) -> None:
    """The same, for items of a few hundred instructions each, which need no trial of the GPU's speed."""
    launch_paced(device, kernel, total, *arguments, first=MOST_ITEMS)
