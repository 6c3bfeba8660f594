"""The megakernel of `fused.py` with a guide. It renders, or if the guide's plan says so, records training paths."""

import taichi as ti

from kernels.guiding.layout import Guide
from kernels.integrators.film import TILE
from kernels.integrators.fused import Launch, sample_pixels, thread_count
from kernels.integrators.state import Hooks, Job
from kernels.processor import on_cpu
from kernels.types import Ints, IVec4s, Ref, Vec4s
from kernels.world import World


@ti.kernel
def add_guided_samples(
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
    guide: Ints,
    visits: Ints,
    has_photons: Ref,
):
    ti.loop_config(block_dim=2 * TILE if ti.static(on_cpu()) else TILE * TILE)
    for i in range(thread_count(count, samples)):
        world, job = World(code, nodes, blocks, heap, cells, guide=Guide(guide, visits, has_photons)), Job(settings, 0)
        world.sharpness = job.sharpness
        sample_pixels(world, job, Launch(count, first, first_sample, samples, colors, features), i, Hooks())
