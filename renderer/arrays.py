"""The public API takes numpy arrays and torch tensors alike, without importing torch."""

import functools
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


def library_of(array: Array) -> Any:
    """numpy or torch, for code that needs only what they have in common."""
    return sys.modules["torch"] if is_tensor(array) else np


def rectified(array: Array) -> Array:
    """Changes its argument."""
    return array.relu_() if is_tensor(array) else np.maximum(array, 0, out=array)


def rows_of(table: Array, numbers: np.ndarray) -> Array:
    """`table[numbers]` for a table with two axes, in the way that is quickest, also for the gradient."""
    if not is_tensor(table):
        return table.take(numbers, axis=0)
    rows = _blend_function().apply(table, like(table, numbers.reshape(-1, 1)), None)
    return rows.reshape(*numbers.shape, table.shape[1])


def blend_rows(table: Array, numbers: np.ndarray, weights: Array) -> Array:
    """(N, C): sums of (N, K) rows of a table, times their weights."""
    if not is_tensor(table):
        from scipy.sparse import csr_array

        starts = np.arange(0, numbers.size + 1, numbers.shape[1], dtype=numbers.dtype)
        return csr_array((weights.ravel(), numbers.ravel(), starts), (len(numbers), len(table))) @ table
    weights = weights if is_tensor(weights) else like(table, weights)
    if weights.requires_grad:
        return (rows_of(table, numbers) * weights[..., None]).sum(1)
    return _blend_function().apply(table, like(table, numbers), weights)


@functools.cache
def _blend_function() -> Any:
    import torch

    class Blend(torch.autograd.Function):
        """The gradients of torch's own gathers take five times as long as a sparse product."""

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
            numbers = numbers.cpu().numpy()
            starts = np.arange(0, numbers.size + 1, numbers.shape[1], dtype=numbers.dtype)
            factors = np.ones(numbers.size, np.float32) if weights is None else to_numpy(weights).ravel()
            spread = csc_array((factors, numbers.ravel(), starts), (rows, len(numbers)))
            return like(gradient, spread @ to_numpy(gradient)), None, None

    return Blend


def unit(vectors: np.ndarray) -> np.ndarray:
    """At length 1 along the last axis. Zero stays zero."""
    lengths = np.sqrt(np.einsum("...k,...k", vectors, vectors))
    return vectors / np.maximum(lengths, 1e-30 if lengths.dtype == np.float32 else 1e-300)[..., None]
