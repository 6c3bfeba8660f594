"""The path tracer as a kernel for each stage, over a wave of paths in a buffer, so that the host can act between."""

from typing import Any

import numpy as np
import taichi as ti
from taichi.lang.impl import subscript
from taichi.lang.matrix import MatrixType
from taichi.lang.struct import StructType

from kernels.integrators import path as stages
from kernels.integrators.film import add_to_film, pixel_of
from kernels.integrators.path import Job, Path
from kernels.rays import Hit
from kernels.records import tracer
from kernels.types import Ints, IVec4s, Ref, Vec4s
from kernels.world import World


@ti.dataclass
class State:
    path: Path
    hit: Hit


def _host_type(kind: Any) -> Any:
    if isinstance(kind, StructType):
        return np.dtype([(name, _host_type(member)) for name, member in kind.members.items()])
    if isinstance(kind, MatrixType):
        return np.dtype((np.float32, kind.n))
    return np.dtype(np.float32 if kind in (float, ti.f32) else np.int32)


STATE = _host_type(State)
"""A state as the host sees it in the buffer."""


def _scalars(value: Any, layout: np.dtype) -> list[Any]:
    if layout.names:
        return [scalar for name in layout.names for scalar in _scalars(getattr(value, name), layout[name])]
    return [subscript(None, value, k) for k in range(layout.shape[0])] if layout.shape else [value]


@tracer
def copy_state(state: Any, words: Any, index: Any, to_buffer: bool) -> None:
    for k, scalar in enumerate(_scalars(state, STATE)):
        word = subscript(None, words, index * (STATE.itemsize // 4) + k)
        if to_buffer:
            word._assign(ti.bit_cast(scalar, ti.i32))
        else:
            scalar._assign(ti.bit_cast(word, scalar.ptr.get_rvalue_type()))


@ti.kernel
def start(count: int, first: int, first_sample: int, samples: int, settings: Ints, states: Ints):
    """Paths are numbered by place, as in `fused.py`, and then by sample."""
    for i in range(count):
        job, state = Job(settings, 0), State()
        column, row, is_inside = pixel_of(job, first + i // samples)
        if is_inside:
            state.path = stages.start(job, column, row, first_sample + i % samples)
        copy_state(state, states, i, True)


@ti.kernel
def intersect(
    count: int, code: Ref, nodes: IVec4s, blocks: IVec4s, heap: Ints, cells: IVec4s, settings: Ints, states: Ints
):
    """Connect the last vertex, then find the next."""
    for i in range(count):
        world, state = World(code, nodes, blocks, heap, cells), State()
        world.sharpness = Job(settings, 0).sharpness
        copy_state(state, states, i, False)
        hit, traced = stages.connect_and_intersect(world, state.path), state.path
        # What tracing leaves alone is read only now, so that it needs no registers until then.
        copy_state(state, states, i, False)
        state.hit, state.path.shadow.reach, state.path.features.steps = hit, 0.0, traced.features.steps
        state.path.radiance, state.path.rays = traced.radiance, traced.rays
        copy_state(state, states, i, True)


@ti.kernel
def shade(
    count: int,
    code: Ref,
    nodes: IVec4s,
    blocks: IVec4s,
    heap: Ints,
    cells: IVec4s,
    settings: Ints,
    states: Ints,
):
    for i in range(count):
        world, job, state = World(code, nodes, blocks, heap, cells), Job(settings, 0), State()
        world.sharpness = job.sharpness
        copy_state(state, states, i, False)
        if state.path.ray.reach > 0.0:
            stages.shade(world, job, state.path, state.hit, stages.Hooks())
        copy_state(state, states, i, True)


@ti.kernel
def finish(count: int, first: int, samples: int, settings: Ints, states: Ints, colors: Vec4s, features: Vec4s):
    for i in range(count):
        job, state = Job(settings, 0), State()
        column, row, is_inside = pixel_of(job, first + i)
        for sample in range(ti.select(is_inside, samples, 0)):
            copy_state(state, states, i * samples + sample, False)
            add_to_film(job, row * job.width + column, state.path, colors, features)
