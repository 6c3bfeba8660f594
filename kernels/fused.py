"""The path tracer as one kernel: a thread takes a pixel and runs its paths through all their stages."""

import taichi as ti

from kernels.film import TILE, add_to_film, pixel_of
from kernels.path import Job, follow, start
from kernels.processor import on_cpu
from kernels.types import Ints, IVec4s, Ref, Vec4s
from kernels.world import World


@ti.kernel
def add_samples(
    count: int,
    first: int,
    first_sample: int,
    samples: int,
    code: Ref,
    nodes: IVec4s,
    blocks: IVec4s,
    heap: Ints,
    cells: IVec4s,
    settings: Ints,
    colors: Vec4s,
    features: Vec4s,
):
    """Add samples to `count` places from `first` on."""
    ti.loop_config(block_dim=2 * TILE if ti.static(on_cpu()) else TILE * TILE)
    for i in range(count):
        world, job = World(code, nodes, blocks, heap, cells), Job(settings, 0)
        world.sharpness = job.sharpness
        column, row, is_inside = pixel_of(job, first + i)
        for sample in range(first_sample, first_sample + ti.select(is_inside, samples, 0)):
            path = start(job, column, row, sample)
            follow(world, job, path, None, None)
            add_to_film(job, row * job.width + column, path, colors, features)
