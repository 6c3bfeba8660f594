"""What only a CPU needs. On a GPU these leave no code."""

from typing import Any

import taichi as ti
from taichi.lang import impl

from kernels.records import tracer
from kernels.types import vec4


@tracer
def on_cpu() -> bool:
    """While a kernel is traced. Taichi caches each back end's kernels apart."""
    return impl.current_cfg().arch == ti.cpu


@tracer
def touch(rows: Any, first: Any, count: int) -> Any:
    """Load a word of each cache line of `count` rows. Taichi has no prefetch, so the caller must store this sum."""
    first = impl.expr_init(first & 0xFFFFFFF)
    return sum(impl.subscript(None, impl.subscript(None, rows, first + row), 0) for row in range(0, count, 4))


@ti.func
def in_lanes(values: vec4, zero: int) -> vec4:
    """The same values, but computed as one vector: an index that LLVM cannot know makes it store them side by side."""
    found = values
    if ti.static(on_cpu()):
        stored = ti.Vector([values.x, values.y, values.z, values.w, 0.0])
        found = vec4([stored[zero + k] for k in ti.static(range(4))])
    return found
