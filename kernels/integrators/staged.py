"""The wavefront path tracer: a kernel for each stage, over a buffer of paths, so that the host can act between."""

from typing import Any

import taichi as ti

from kernels.integrators import path as stages
from kernels.integrators.film import add_to_film, pixel_of
from kernels.integrators.state import Hooks, Job, Path
from kernels.integrators.turns import connect_and_intersect
from kernels.rays import Hit
from kernels.records import tracer
from kernels.taichi_patches.expressions import assign, host_type, scalars, subscript, type_of, variable
from kernels.types import Ints, IVec4s, Ref, Vec4s
from kernels.world import Code, World


@ti.dataclass
class State:
    path: Path
    hit: Hit


STATE = host_type(State)
"""A state as the host sees it in the buffer."""


def _words_of(*names: str) -> set[int]:
    """Of a field of the path, or of a field of that."""
    kind, first = STATE, 0
    for name in ("path", *names):
        kind, offset = kind.fields[name][:2]  # type: ignore[index]
        first += offset // 4
    return set(range(first, first + kind.itemsize // 4))


def _idle_words(code: Code) -> set[int]:
    """Those that a stage need not load or store, each of which would hold a register from its start to its end.
    No shadow ray walks through a pane here, so little is left of a trail and a walk."""
    idle = _words_of("trail") | _words_of("walk")
    idle -= _words_of("trail", "length") | _words_of("walk", "within") if Code.GLASS in code else set()
    idle |= set() if code & (Code.GLASS | Code.MEDIA) else _words_of("within")
    return idle | (set() if Code.UNLIT in code else _words_of("is_diffused"))


@tracer
def copy_state(state: Any, words: Any, index: Any, to_buffer: bool, code: Code | None = None) -> None:
    idle = set() if code is None else _idle_words(Code(code))
    first = variable(index * (STATE.itemsize // 4) & 0x3FFFFFFF)  # as in a record, so that all words share one pointer
    for k, scalar in enumerate(scalars(state)):
        if k in idle:
            continue
        word = subscript(words, first + k)
        if to_buffer:
            assign(word, ti.bit_cast(scalar, ti.i32))
        else:
            assign(scalar, ti.bit_cast(word, type_of(scalar)))


@ti.kernel
def start(count: int, first: int, first_sample: int, samples: int, settings: Ints, states: Ints):
    """Paths are numbered by pixel in tile order, and then by sample."""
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
    """Trace the last vertex's shadow ray, then find the next vertex."""
    for i in range(count):
        world, state = World(code, nodes, blocks, heap, cells), State()
        world.sharpness = Job(settings, 0).sharpness
        copy_state(state, states, i, False, code)
        hit, traced = connect_and_intersect(world, state.path), state.path
        # What tracing leaves alone is read only now, so that it needs no registers until then.
        copy_state(state, states, i, False, code)
        state.hit, state.path.shadow.t_max, state.path.features.steps = hit, 0.0, traced.features.steps
        state.path.radiance, state.path.rays = traced.radiance, traced.rays
        copy_state(state, states, i, True, code)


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
        copy_state(state, states, i, False, code)
        if state.path.ray.t_max > 0.0:
            stages.shade(world, job, state.path, state.hit, Hooks())
        copy_state(state, states, i, True, code)


@ti.kernel
def finish(count: int, first: int, samples: int, settings: Ints, states: Ints, colors: Vec4s, features: Vec4s):
    for i in range(count):
        job, state = Job(settings, 0), State()
        column, row, is_inside = pixel_of(job, first + i)
        for sample in range(ti.select(is_inside, samples, 0)):
            copy_state(state, states, i * samples + sample, False)
            add_to_film(job, row * job.width + column, state.path, colors, features)
