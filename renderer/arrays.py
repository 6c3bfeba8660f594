"""The public API takes numpy arrays and torch tensors alike, without importing torch."""

import sys
from typing import Any

import numpy as np

Array = Any
"""A numpy array or a torch tensor. Results are of the same kind as the queries, and on the same torch device."""


def is_tensor(array: Array) -> bool:
    return isinstance(array, getattr(sys.modules.get("torch"), "Tensor", ()))


def to_numpy(array: Array) -> np.ndarray:
    if is_tensor(array):
        array = array.detach().cpu()
        array = (array if array.element_size() >= 4 else array.float()).numpy()
    array = np.asarray(array)
    return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)


def like(model: Array, array: np.ndarray) -> Array:
    return sys.modules["torch"].from_numpy(array).to(model.device) if is_tensor(model) else array
