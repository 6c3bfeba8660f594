"""The path tracer as one kernel: a thread takes a pixel and runs its paths through all their stages."""

import taichi as ti

from kernels.path import Job, connect, intersect, shade, start
from kernels.types import Ints, IVec4s, Ref, Vec4s, vec4
from kernels.vectors import magnitude_bits
from kernels.world import World

TILE = 8
"""Neighbouring threads take a square of pixels, whose rays visit the same nodes."""
BITS_OF_INFINITY = 0x7F800000


@ti.kernel
def add_samples(
    count: int,
    first: int,
    first_sample: int,
    samples: int,
    extras: Ref,
    nodes: IVec4s,
    blocks: IVec4s,
    heap: Ints,
    settings: Ints,
    colors: Vec4s,
    features: Vec4s,
):
    """Add samples to `count` places from `first` on, numbered tile by tile.

    `colors` sums radiance and coverage. `features` has two rows to a pixel: normal and depth, then albedo.
    Samples are added one at a time, so the sums do not depend on how the work is cut into launches.
    """
    ti.loop_config(block_dim=TILE * TILE)
    for i in range(count):
        world, job = World(extras, nodes, blocks, heap), Job(settings, 0)
        tile, within = (first + i) // (TILE * TILE), (first + i) % (TILE * TILE)
        tiles_across = (job.width + TILE - 1) // TILE
        column, row = tile % tiles_across * TILE + within % TILE, tile // tiles_across * TILE + within // TILE
        pixel = row * job.width + column
        for sample in range(
            first_sample, first_sample + ti.select((column < job.width) & (row < job.height), samples, 0)
        ):
            path = start(job, column, row, sample)
            while path.ray.reach > 0.0:
                hit = intersect(world, path)
                shade(world, job, path, hit)
                connect(world, path)
            found = path.features
            radiance = ti.select(magnitude_bits(path.radiance) < BITS_OF_INFINITY, path.radiance, 0.0)
            colors[pixel] = colors[pixel] + vec4(radiance, found.coverage)
            if job.wants_features:
                features[2 * pixel] = features[2 * pixel] + vec4(found.normal, found.depth)
                features[2 * pixel + 1] = features[2 * pixel + 1] + vec4(found.albedo, 0.0)
