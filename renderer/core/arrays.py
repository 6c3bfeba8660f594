"""The public API takes numpy arrays and torch tensors alike, without importing torch."""

import contextlib
import functools
import sys
from typing import Any

import numpy as np

Array = Any
"""A numpy array or a torch tensor. Results are of the same kind as the queries, and on the same torch device."""

MOST_CONSTANTS = 256
_constants: dict[tuple[Any, ...], Array] = {}
"""On GPUs, in the order of their last use."""


def is_tensor(array: Array) -> bool:
    return isinstance(array, getattr(sys.modules.get("torch"), "Tensor", ()))


def is_on_gpu(array: Array) -> bool:
    return is_tensor(array) and array.device.type != "cpu"


def on_host(array: Array) -> np.ndarray:
    return array.detach().cpu().numpy() if is_tensor(array) else array


def floats(array: Array) -> Array:
    """Where it is, without gradients, as float32 or float64. On a GPU, only float64 gives float64."""
    if not is_tensor(array):
        array = np.asarray(array)
        return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)
    is_double = array.element_size() == 8 if array.is_floating_point() else not is_on_gpu(array)
    return cast(array, np.float64 if is_double else np.float32)


def to_numpy(array: Array) -> np.ndarray:
    return on_host(floats(array))


def cast(array: Array, dtype: Any) -> Array:
    """To a numpy type, without gradients. A float that is too large becomes infinite."""
    if is_tensor(array):
        return array.detach().to(_torch_type(dtype))
    if array.dtype == dtype:
        return array
    with np.errstate(over="ignore"):
        return array.astype(dtype)


def type_of(array: Array) -> Any:
    """The 32-bit numpy type for its numbers."""
    is_float = array.is_floating_point() if is_tensor(array) else array.dtype.kind == "f"
    return np.float32 if is_float else np.int32


def _torch_type(dtype: Any) -> Any:
    return getattr(sys.modules["torch"], np.dtype(dtype).name)


def as_tensor(array: Array) -> Array:
    """Once torch is imported. It shares the array's memory, if torch can."""
    if is_tensor(array):
        return array
    is_usable = array.flags.writeable and min(array.strides, default=0) >= 0
    return sys.modules["torch"].from_numpy(array if is_usable else array.copy())


def like(model: Array, array: Array) -> Array:
    """Of the model's kind and on its device. What goes to a GPU is rounded to float32, unless the model is float64."""
    if not is_tensor(model):
        return on_host(array)
    tensor, double = as_tensor(array), _torch_type(np.float64)
    if tensor.device == model.device:
        return tensor
    is_too_wide = tensor.dtype == double != model.dtype and is_on_gpu(model)
    return (tensor.float() if is_too_wide else tensor).to(model.device)


def lasting_like(model: Array, array: np.ndarray) -> Array:
    """As `like`, for a copy that is kept: one made in torch's inference mode could not enter a later backward pass."""
    with sys.modules["torch"].inference_mode(False) if is_tensor(model) else contextlib.nullcontext():
        return like(model, array)


def constant(model: Array, array: np.ndarray) -> Array:
    """As `like`, for a few numbers that are needed again and again and never changed. A GPU gets them once."""
    if not is_on_gpu(model):
        return like(model, array)
    key = model.device, model.dtype, array.dtype, array.shape, array.tobytes()
    _constants[key] = _constants.pop(key) if key in _constants else lasting_like(model, array)
    if len(_constants) > MOST_CONSTANTS:
        del _constants[next(iter(_constants))]
    return _constants[key]


def empty(model: Array, shape: int | tuple[int, ...], dtype: Any = np.float32) -> Array:
    """Of the model's kind and on its device, as are `zeros` and `full`."""
    return model.new_empty(shape, dtype=_torch_type(dtype)) if is_tensor(model) else np.empty(shape, dtype)


def zeros(model: Array, shape: int | tuple[int, ...], dtype: Any = np.float32) -> Array:
    return model.new_zeros(shape, dtype=_torch_type(dtype)) if is_tensor(model) else np.zeros(shape, dtype)


def full(model: Array, count: int, value: float, dtype: Any = np.float32) -> Array:
    if is_tensor(model):
        return model.new_full((count,), value, dtype=_torch_type(dtype))
    return np.full(count, value, dtype)


def contiguous(array: Array) -> Array:
    return array.contiguous() if is_tensor(array) else np.ascontiguousarray(array)


def is_finite(array: Array) -> bool:
    """Whether all of it is. Of a tensor this reads one number, as a rule."""
    if not is_tensor(array):
        return bool(np.isfinite(array).all())
    return bool(array.sum().isfinite() or array.isfinite().all())


def shifted(points: Array, origin: np.ndarray) -> Array:
    """(N, 3) floats less a float64 origin. A float32 tensor loses it in two parts, which is exact near it."""
    if not is_tensor(points) or points.element_size() == 8:
        return points - constant(points, origin)
    high = origin.astype(np.float32)
    return (points - constant(points, high)).sub_(constant(points, (origin - high).astype(np.float32)))


def library_of(array: Array) -> Any:
    """numpy or torch, for code that needs only what they have in common."""
    return sys.modules["torch"] if is_tensor(array) else np


def rectified(array: Array) -> Array:
    """Changes its argument."""
    return array.relu_() if is_tensor(array) else np.maximum(array, 0, out=array)


def taken(array: Array, numbers: Array) -> Array:
    """`array[numbers]` for (N,) numbers of its own kind, in the way that is quickest."""
    return array.index_select(0, numbers) if is_tensor(array) else array.take(numbers, axis=0)


def rows_of(table: Array, numbers: Array) -> Array:
    """`table[numbers]` for a table with two axes, in the way that is quickest, also for the gradient."""
    if not is_tensor(table):
        return table.take(numbers, axis=0)
    flat = like(table, numbers.reshape(-1))
    rows = taken(table, flat) if is_on_gpu(table) else _blend_function().apply(table, flat[:, None], None)
    return rows.reshape(*numbers.shape, table.shape[1])


def blend_rows(table: Array, numbers: Array, weights: Array) -> Array:
    """(N, C): sums of (N, K) rows of a table, times their weights."""
    if not is_tensor(table):
        from scipy.sparse import csr_array

        starts = np.arange(0, numbers.size + 1, numbers.shape[1], dtype=numbers.dtype)
        return csr_array((weights.ravel(), numbers.ravel(), starts), (len(numbers), len(table))) @ table
    weights = like(table, weights)
    if weights.requires_grad or is_on_gpu(table):
        return (rows_of(table, numbers) * weights[..., None]).sum(1)
    return _blend_function().apply(table, like(table, numbers), weights)


@functools.cache
def _blend_function() -> Any:
    import torch

    class Blend(torch.autograd.Function):
        """For the CPU, where the gradients of torch's own gathers take five times as long as a sparse product."""

        @staticmethod
        def forward(context: Any, table: Array, numbers: Array, weights: Array) -> Array:
            context.kept = len(table), numbers, weights
            if weights is None:
                return table.index_select(0, numbers[:, 0])
            return torch.nn.functional.embedding_bag(numbers, table.detach(), mode="sum", per_sample_weights=weights)

        @staticmethod
        def backward(context: Any, gradient: Array) -> Any:
            from scipy.sparse import csc_array

            rows, numbers, weights = context.kept
            numbers = numbers.numpy()
            starts = np.arange(0, numbers.size + 1, numbers.shape[1], dtype=numbers.dtype)
            factors = np.ones(numbers.size, np.float32) if weights is None else to_numpy(weights).ravel()
            spread = csc_array((factors, numbers.ravel(), starts), (rows, len(numbers)))
            return like(gradient, spread @ to_numpy(gradient)), None, None

    return Blend


def at_least(array: Array, least: float) -> Array:
    return array.clamp(min=least) if is_tensor(array) else np.maximum(array, least)


def unit(vectors: Array) -> Array:
    """Normalised along the last axis. Zero stays zero. A single vector may be any sequence of numbers."""
    if is_tensor(vectors):
        return vectors / vectors.norm(dim=-1, keepdim=True).clamp(min=1e-30)
    if np.ndim(vectors) == 1:
        return np.divide(vectors, np.linalg.norm(vectors) or 1)
    lengths = np.sqrt(np.einsum("...k,...k", vectors, vectors))  # `norm` would square them into a copy first
    return vectors / np.maximum(lengths, 1e-30 if lengths.dtype == np.float32 else 1e-300)[..., None]


def finite_unit(vectors: np.ndarray) -> np.ndarray:
    """`unit` as float32, for (N, 3) vectors from outside: they may have any length, and become zero unless finite."""
    vectors = np.where(np.isfinite(vectors).all(axis=1, keepdims=True), vectors, 0).astype(np.float64)
    return unit(vectors).astype(np.float32)


def span_in_box(bounds: np.ndarray, origins: Array, directions: Array) -> tuple[Array, Array]:
    """The slab test: where each ray enters an AABB, from 0 on, and where it leaves. On a miss the first is greater."""
    xp = library_of(origins)
    low, high = (constant(origins, bounds)[:, None] - origins) / xp.where(abs(directions) < 1e-20, 1e-20, directions)
    return at_least(xp.amax(xp.minimum(low, high), 1), 0), xp.amin(xp.maximum(low, high), 1)
