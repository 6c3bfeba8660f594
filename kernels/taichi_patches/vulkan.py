"""What Taichi 1.7.4 can do with Vulkan, but does not offer in its public interface."""

from typing import Any

import numpy as np
from taichi._lib import core
from taichi.ui.utils import get_field_info


def choose_vulkan_device(index: int) -> None:
    """Before `ti.init`."""
    core.set_vulkan_visible_device(str(index))


def show_packed(canvas: Any, words: np.ndarray) -> None:
    """Give a GGUI canvas a picture of one uint32 to a pixel, as it is."""
    canvas.canvas.set_image(get_field_info(words))
