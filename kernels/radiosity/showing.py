"""Pictures of a solution: paths that end in the shading network, at their first matte surface or their second."""

from dataclasses import dataclass

import taichi as ti

from kernels.integrators.film import TILE
from kernels.integrators.fused import Launch, sample_pixels, thread_count
from kernels.integrators.state import Hooks, Job
from kernels.materials.dispatch import is_matte
from kernels.radiosity.basis import light_at
from kernels.records import View
from kernels.types import Ints, IVec4s, Ref, Vec4s
from kernels.world import World

NETWORKS, DIRECT, GATHER = range(3)


@dataclass
class Showing(View):
    basis: Ref
    display: Ref
    gathers: Ref
    """How many matte surfaces the path still passes."""


@ti.func
def begin_path(showing: Showing, path: Ref) -> None:
    showing.gathers = ti.select(showing.display == GATHER, 1, 0)
    path.bounces += ti.min(showing.gathers, path.bounces)  # the gather costs no bounce


@ti.func
def end_in_network(showing: Showing, path: Ref, point: Ref, bsdf: Ref) -> None:
    """Where no cell covers the point, the path simply goes on."""
    if is_matte(bsdf):
        showing.gathers -= 1
        if showing.gathers < 0:
            direct, indirect, is_covered = light_at(showing.basis, point.position, point.shading_normal)
            if is_covered:
                is_alone = showing.display == NETWORKS
                path.radiance += path.throughput * bsdf.color * (indirect + direct * is_alone)
                # One more segment finds the direct light that sampling the BSDF is responsible for.
                path.bounces, path.throughput = path.bounce + 1, path.throughput * (not is_alone)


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
    basis: Ints,
    display: int,
):
    """As the path tracer's kernel of this name."""
    ti.loop_config(block_dim=TILE * TILE)
    for i in range(thread_count(count, samples)):
        world, job, gathers = World(code, nodes, blocks, heap, cells), Job(settings, 0), 0
        hooks = Hooks(end_in_network, Showing(basis, display, gathers), begin_path)
        sample_pixels(world, job, Launch(count, first, first_sample, samples, colors, features), i, hooks)
