"""Ray queries in bulk, for callers outside the path tracer.

A thread takes a `run` of rays. `first_bad` gets the least number of an unusable ray.
"""

import taichi as ti

from kernels.bvh.traverse import trace
from kernels.rays import MISS, Ray
from kernels.surface import point_at
from kernels.types import BITS_OF_INFINITY, FAR, Floats, Ints, IVec4s, Ref, Vec3s, vec3
from kernels.vectors import bits, magnitude_bits, unit
from kernels.world import NOTHING, World

BITS_OF_1E15, BITS_OF_1E_MINUS_15 = 0x58635FA9, 0x26901D7D


@ti.func
def checked_ray(index: int, origin: vec3, direction: vec3, reach: float, first_bad: Ref) -> Ray:
    ray = Ray(origin, unit(direction), reach, MISS, NOTHING)
    length = magnitude_bits(direction)
    if (ti.max(magnitude_bits(origin), length) > BITS_OF_1E15) | (length < BITS_OF_1E_MINUS_15):
        ti.atomic_min(first_bad[0], index)
        ray = Ray(vec3(0.0), vec3(0.0, 0.0, 1.0), 0.0, MISS, NOTHING)
    return ray


@ti.kernel
def intersect(
    count: int,
    run: int,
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
        world = World(code, nodes, blocks, heap, cells)
        for i in range(thread * run, ti.min(thread * run + run, count)):
            ray = checked_ray(i, origins[i], directions[i], FAR, first_bad)
            hit = trace(world, ray, False)
            distance, normal = BITS_OF_INFINITY, vec3(0.0)
            if hit.slot != MISS:
                distance, normal = bits(hit.distance), point_at(world, ray, hit).normal
            distance_bits[i], normals[i] = distance, normal


@ti.kernel
def occluded(
    count: int,
    run: int,
    code: Ref,
    nodes: IVec4s,
    blocks: IVec4s,
    heap: Ints,
    cells: IVec4s,
    origins: Vec3s,
    directions: Vec3s,
    reaches: Floats,
    blocked: Ints,
    first_bad: Ints,
):
    ti.loop_config(block_dim=64)
    for thread in range((count + run - 1) // run):
        world = World(code, nodes, blocks, heap, cells)
        for i in range(thread * run, ti.min(thread * run + run, count)):
            ray = checked_ray(i, origins[i], directions[i], reaches[i], first_bad)
            blocked[i] = ti.select(trace(world, ray, True).slot != MISS, 1, 0)
