"""The order in which a path traces its rays and shades their hits, which differs between a CPU and a GPU."""

import taichi as ti

from kernels.bvh.traverse import trace
from kernels.guiding.layout import is_recording, visit_of
from kernels.integrators.glazing import is_bent, is_clear_part
from kernels.integrators.path import shade
from kernels.integrators.state import Hooks, Job
from kernels.media.transport import filling_transmittance
from kernels.processor import on_cpu
from kernels.rays import MISS, Hit, Ray
from kernels.types import Ref, vec3
from kernels.world import World


@ti.func
def connect(world: World, path: Ref, shadow: Ref) -> None:
    """Add the light that a shadow ray has reached."""
    if not (world.glass and is_bent(path.walk.passage)):
        light = path.unoccluded
        if ti.static(world.glass):
            light *= filling_transmittance(world, path.walk.within, shadow.t_max)
        path.radiance += light
        if ti.static(world.is_guided):  # noqa: SIM102
            if is_recording(world.guide):
                visit_of(world.guide).write("light", light.sum())


@ti.func
def trace_for(world: World, path: Ref, ray: Ref, is_shadow: Ref, hit: Ref) -> None:
    """Connect the last vertex to its light by this shadow ray, or find the `hit` of this segment."""
    steps = world.steps
    if ray.t_max > 0.0:
        path.rays += 1
        hit = trace(world, ray, is_shadow)
        if is_shadow:
            if hit.slot == MISS:
                connect(world, path, ray)
        elif (world.fields or world.clouds) and path.bounce == 0:
            path.features.steps = world.steps - steps


@ti.func
def trace_one(world: World, path: Ref, is_shadow: Ref, hit: Ref) -> None:
    """The same for the path's own shadow ray or segment."""
    ray = path.ray
    if is_shadow:
        ray, path.shadow.t_max = path.shadow, 0.0
    trace_for(world, path, ray, is_shadow, hit)


@ti.func
def connect_and_intersect(world: World, path: Ref) -> Hit:
    """Trace the shadow ray of the last vertex and then the next segment, if there are any.

    They share one copy of the traversal, since a driver compiles for a time out of proportion to a kernel's size.
    """
    hit = Hit()
    for turn in range(ti.select(path.shadow.t_max > 0.0, 0, 1), 2):
        trace_one(world, path, turn == 0, hit)
    return hit


def is_true(value: Ref) -> bool:
    """Whether that is known when the kernel is compiled."""
    return value is True


@ti.func
def turn_among_glass(world: World, job: Job, path: Ref, any_hit: Ref, hooks: Hooks) -> None:
    """Trace the shadow ray, or the segment if there is none. A shadow ray stays as long as it meets clear parts."""
    ray, is_shadow, steps = path.ray, path.shadow.t_max > 0.0, world.steps
    if is_shadow:
        ray = path.shadow
    hit = trace(world, ray, any_hit)
    path.rays += 1
    if (world.fields or world.clouds) and path.bounce == 0:
        path.features.steps += world.steps - steps
    if is_shadow:
        if hit.slot == MISS:
            connect(world, path, ray)
        if hit.slot == MISS or not is_clear_part(world, hit):
            path.shadow.t_max = 0.0
        path.walk.needs_closest_hit = True
    if ti.static(not is_true(any_hit)):  # noqa: SIM102
        if not any_hit and (path.shadow.t_max > 0.0) == is_shadow:
            shade(world, job, path, hit, hooks)


@ti.func
def wants_any_hit(path: Ref) -> bool:
    return (path.shadow.t_max > 0.0) & (path.walk.needs_closest_hit == 0)


@ti.func
def take_turn(world: World, job: Job, path: Ref, ray: Ref, is_shadow: Ref, hooks: Hooks) -> None:
    """On a GPU: trace `ray`, shade its hit if it is a segment, and replace it with the ray of the other kind.

    The lanes of a warp trace their segments together and then their shadow rays, with one copy of the traversal.
    """
    if ti.static(world.glass):
        any_hit = wants_any_hit(path)
        turn_among_glass(world, job, path, any_hit, hooks)
        ray, is_shadow = path.ray, path.shadow.t_max > 0.0
    else:
        hit = Hit()
        trace_for(world, path, ray, is_shadow, hit)
        # What is assigned anew in every turn needs no registers during the traversal.
        path.shadow, path.unoccluded = Ray(), vec3(0.0)
        if ti.static(not hooks.at_vertex):
            path.bounces = job.bounces
        if is_shadow:
            ray = path.ray
        else:
            path.ray = ray
            shade(world, job, path, hit, hooks)
            ray = path.shadow
        is_shadow = not is_shadow


@ti.func
def follow(world: World, job: Job, path: Ref, at_vertex: Ref, state: Ref) -> None:
    """Take a path through the stages to its end. The last two arguments are those of `Hooks`."""
    if ti.static(not on_cpu()):
        ray, is_shadow = path.ray, False
        while is_shadow or ray.t_max > 0.0:
            take_turn(world, job, path, ray, is_shadow, Hooks(at_vertex, state))
    elif ti.static(world.glass):
        while path.ray.t_max > 0.0 or path.shadow.t_max > 0.0:
            turn_among_glass(world, job, path, False, Hooks(at_vertex, state))
            if wants_any_hit(path):
                turn_among_glass(world, job, path, True, Hooks())
    else:  # on a CPU this order, with two copies of the traversal, is a tenth faster
        while path.ray.t_max > 0.0:
            hit = Hit()
            trace_one(world, path, False, hit)
            shade(world, job, path, hit, Hooks(at_vertex, state))
            trace_one(world, path, True, hit)
