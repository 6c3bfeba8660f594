"""Taichi ndarrays that are freed when their owner says so.

Taichi 1.7.4 never frees an ndarray of vectors. On Vulkan and Metal it also keeps for good any that is dropped between
a launch and the next wait, and after `ti.reset` a stale one may free a new one that has its address.
"""

from typing import Any

import numpy as np
import taichi as ti
from taichi._lib import core
from taichi.lang import impl
from taichi.lang._ndarray import Ndarray


class DeviceArray(Ndarray):
    """`count` numbers or vectors of 32 bits, zero at first. Raises RuntimeError if the device has no room."""

    def __init__(self, count: int, dtype: Any, width: int | None) -> None:
        super().__init__()
        self.dtype = self.element_type = ti.i32 if dtype == np.int32 else ti.f32
        if width:
            self.element_type = core.get_type_factory_instance().get_tensor_type((width,), self.dtype)
        layout = core.Layout.AOS if width else core.Layout.NULL
        self.arr = _program().create_ndarray(self.element_type, (count,), layout, True, core.DebugInfo())
        self.shape, self.width, self.host_type = (count,), width, np.dtype(dtype)
        self.row_bytes = 4 * (width or 1)
        self.nbytes = count * self.row_bytes

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def handle(self) -> Any:
        """For `free`. It does not keep this object alive."""
        return self.arr

    @property
    def address(self) -> int:
        """In the device's memory, on CUDA."""
        return _program().get_ndarray_data_ptr_as_int(self.arr)


def free(handle: Any) -> None:
    """The `handle` of an array of the running back end. On Vulkan and Metal, no launch may be pending."""
    _program().delete_ndarray(handle)


def _program() -> Any:
    return impl.get_runtime().prog
