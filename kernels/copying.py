"""Copying and clearing buffers on Vulkan and Metal, where Taichi gives the host no other way to reach them.

The host's side of a copy is a flat array, whatever the width of the buffer's rows.
"""

from typing import Any

import taichi as ti

from kernels.types import Ref

Rows: Any = ti.types.ndarray(ndim=1)
"""Of numbers or vectors of any type. `width` is 0 for numbers."""


@ti.kernel
def write_rows(count: int, first: int, width: Ref, flat: Rows, buffer: Rows):
    for i in range(count):
        if ti.static(width):
            buffer[first + i] = ti.Vector([flat[i * width + k] for k in ti.static(range(width))])
        else:
            buffer[first + i] = flat[i]


@ti.kernel
def read_rows(count: int, first: int, width: Ref, flat: Rows, buffer: Rows):
    for i in range(count):
        if ti.static(width):
            for k in ti.static(range(width)):
                flat[i * width + k] = buffer[first + i][k]
        else:
            flat[i] = buffer[first + i]


@ti.kernel
def clear_rows(count: int, buffer: Rows):
    for i in range(count):
        buffer[i] = 0
