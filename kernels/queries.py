"""Ray queries in bulk, for callers outside the path tracer.

A thread takes a `run` of rays, which `in_waves` is a wave of `kernels.fields.wave`.
"""

from dataclasses import dataclass

import taichi as ti

from kernels.bvh.traverse import trace
from kernels.fields.wave import Wave, approach, finish
from kernels.rays import MISS, Ray
from kernels.records import View
from kernels.shapes.dispatch import point_at
from kernels.types import BITS_OF_INFINITY, FAR, Floats, Ints, IVec4s, Ref, Vec3s, vec3
from kernels.vectors import bits, magnitude_bits, unit
from kernels.world import NOTHING, World

BITS_OF_1E15, BITS_OF_1E_MINUS_15 = 0x58635FA9, 0x26901D7D


@dataclass
class Given(View):
    origins: Ref
    directions: Ref
    t_max: Ref
    """None for no limit."""
    first_bad: Ref
    """Gets the least number of an unusable ray."""


@ti.func
def checked_ray(given: Given, index: int) -> Ray:
    origin, direction = given.origins[index], given.directions[index]
    ray = Ray(origin, unit(direction), FAR, MISS, NOTHING)
    if ti.static(given.t_max):
        ray.t_max = given.t_max[index]
    # Not finite, beyond 1e15, or a direction below 1e-15: compared as bits, which fast math cannot fold away.
    length = magnitude_bits(direction)
    if (ti.max(magnitude_bits(origin), length) > BITS_OF_1E15) | (length < BITS_OF_1E_MINUS_15):
        ti.atomic_min(given.first_bad[0], index)
        ray = Ray(vec3(0.0), vec3(0.0, 0.0, 1.0), 0.0, MISS, NOTHING)
    return ray


@ti.func
def trace_run(
    world: World, given: Given, first: int, last: int, in_waves: Ref, any_hit: Ref, report: Ref, to: Ref
) -> None:
    """Calls `report(world, index, ray, hit, to)` for each ray."""
    if ti.static(in_waves):
        wave = Wave(world)
        for i in range(first, last):
            ray = checked_ray(given, i)
            wave.rays.put(i - first, ray)
        approach(world, wave)
        for i in range(first, last):
            report(world, i, wave.rays.get(i - first), finish(world, wave, i - first, any_hit), to)
    else:
        for i in range(first, last):
            ray = checked_ray(given, i)
            report(world, i, ray, trace(world, ray, any_hit), to)


@dataclass
class Found(View):
    distance_bits: Ref
    normals: Ref


@ti.func
def report_hit(world: World, index: int, ray: Ref, hit: Ref, found: Found) -> None:
    distance, normal = BITS_OF_INFINITY, vec3(0.0)
    if hit.slot != MISS:
        distance, normal = bits(hit.distance), point_at(world, ray, hit).normal
    found.distance_bits[index], found.normals[index] = distance, normal


@ti.func
def report_blocked(world: World, index: int, ray: Ref, hit: Ref, blocked: Ref) -> None:
    blocked[index] = ti.select(hit.slot != MISS, 1, 0)


@ti.kernel
def intersect(
    count: int,
    run: int,
    in_waves: Ref,
    code: Ref,
    nodes: IVec4s,
    blocks: IVec4s,
    heap: Ints,
    cells: IVec4s,
    origins: Vec3s,
    directions: Vec3s,
    distance_bits: Ints,
    normals: Vec3s,
    first_bad: Ints,
):
    """The distance to the first hit and the normal of the geometry there; infinity and zero on a miss."""
    ti.loop_config(block_dim=64)
    for thread in range((count + run - 1) // run):
        world = World(code, nodes, blocks, heap, cells, is_query=True)
        given = Given(origins, directions, None, first_bad)
        first = thread * run
        trace_run(
            world, given, first, ti.min(first + run, count), in_waves, False, report_hit, Found(distance_bits, normals)
        )


@ti.kernel
def occluded(
    count: int,
    run: int,
    in_waves: Ref,
    code: Ref,
    nodes: IVec4s,
    blocks: IVec4s,
    heap: Ints,
    cells: IVec4s,
    origins: Vec3s,
    directions: Vec3s,
    t_max: Floats,
    blocked: Ints,
    first_bad: Ints,
):
    ti.loop_config(block_dim=64)
    for thread in range((count + run - 1) // run):
        world = World(code, nodes, blocks, heap, cells, is_query=True)
        given = Given(origins, directions, t_max, first_bad)
        first = thread * run
        trace_run(world, given, first, ti.min(first + run, count), in_waves, True, report_blocked, blocked)
