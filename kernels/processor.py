"""What is written in one way for a CPU and in another for a GPU."""

from typing import Any

import taichi as ti

from kernels.records import local_array, tracer
from kernels.taichi_patches.expressions import current_arch, literal, subscript, variable
from kernels.taichi_patches.simd import Lanes, Words, simd
from kernels.types import vec4


@tracer
def on_cpu() -> bool:
    """While a kernel is traced. Taichi caches each back end's kernels apart."""
    return current_arch() == ti.cpu


@tracer
def has_simd() -> bool:
    """Whether `@simd` functions can be used. Taichi links bitcode for no other CPU than x86."""
    return current_arch() == ti.x64


@simd
def _prefetch(words: Words, index: Lanes) -> None:
    (words + index).prefetch()


@tracer
def prefetch(buffer: Any, word: Any) -> None:
    """Start to load the cache line of a buffer's word, where the processor can. The word need not exist."""
    if has_simd():
        _prefetch(buffer, word)


@ti.func
def in_lanes(values: vec4, zero: int) -> vec4:
    """The same values, but computed as one vector: an index that LLVM cannot know makes it store them side by side."""
    found = values
    if ti.static(on_cpu()):
        stored = ti.Vector([values.x, values.y, values.z, values.w, 0.0])
        found = vec4([stored[zero + k] for k in ti.static(range(4))])
    return found


@tracer
def element(vector: Any, index: Any) -> Any:
    """`vector[index]`. An index that varies puts the vector in memory: quick on a CPU, but on a GPU it is slow, and its
    address takes two registers for the whole kernel. So a GPU selects instead."""
    if on_cpu():
        return subscript(vector, index)
    vector, index = variable(vector), variable(index)
    found = subscript(vector, 0)
    for k in range(1, vector.n):
        found = ti.select(index == k, subscript(vector, k), found)
    return found


@tracer
def stack_of(length: int, kind: Any = ti.i32) -> Any:
    """A thread's own array of integers. LLVM would clear one of zeros a byte at a time on a GPU."""
    return local_array(length, literal(0 if on_cpu() else 1, kind))
