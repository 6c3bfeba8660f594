"""The path tracer as a megakernel: a thread takes whole pixels, and runs their paths through all the stages."""

from dataclasses import dataclass

import taichi as ti

from kernels.guiding.steering import begin
from kernels.integrators.film import TILE, add_color, add_features, add_to_film, count_rays, pixel_of
from kernels.integrators.path import start
from kernels.integrators.state import Features, Hooks, Job, Path
from kernels.integrators.turns import follow, take_turn
from kernels.processor import on_cpu
from kernels.rays import Ray
from kernels.records import View
from kernels.types import Ints, IVec4s, Ref, Vec4s
from kernels.world import World

FEWEST_THREADS = 2**17
"""Enough to fill a large GPU twice. Only a launch with more pixels gives a thread several."""
PATHS_PER_THREAD = 16
"""So many even out the lengths of paths among the lanes of a warp."""


@dataclass
class Launch(View):
    """Samples for `count` pixels from `first` on, in tile order, and the film that they go to."""

    count: Ref
    first: Ref
    first_sample: Ref
    samples: Ref
    colors: Ref
    features: Ref


@dataclass
class FirstHits(View):
    job: Job
    pixel: Ref
    launch: Launch


@ti.func
def keep_features(target: FirstHits, found: Ref) -> None:
    target.launch.colors[target.pixel].w = target.launch.colors[target.pixel].w + found.coverage
    add_features(target.job, target.pixel, found, target.launch.features)


@ti.func
def thread_count(count: int, samples: int) -> int:
    """Thread i takes the pixels i, i + this number, and so on."""
    threads = count
    if ti.static(not on_cpu()):
        pixels_each = ti.max(ti.min(count // FEWEST_THREADS, PATHS_PER_THREAD // ti.max(samples, 1)), 1)
        threads = (count + pixels_each * TILE**2 - 1) // (pixels_each * TILE**2) * TILE**2
    return threads


@ti.func
def sample_in_order(world: World, job: Job, launch: Launch, index: int, hooks: Hooks) -> None:
    column, row, is_inside = pixel_of(job, launch.first + index)
    for sample in range(launch.first_sample, launch.first_sample + ti.select(is_inside, launch.samples, 0)):
        path = start(job, column, row, sample)
        if ti.static(world.is_guided):
            begin(world.guide, row * job.width + column)
        if ti.static(hooks.at_start):
            hooks.at_start(hooks.state, path)
        follow(world, job, path, hooks.at_vertex, hooks.state)
        add_to_film(job, row * job.width + column, path, launch.colors, launch.features)


@ti.func
def sample_regenerating(world: World, job: Job, launch: Launch, thread: int, hooks: Hooks) -> None:
    """Path regeneration (Novák et al. 2010): a lane whose path has ended starts its next at once, and does not wait
    for the longest of its warp. A pixel still gets its samples from one thread, in order."""
    path, ray, is_shadow = Path(), Ray(), False
    index, sample, pixel = thread, 0, -1
    while index < launch.count or pixel >= 0:
        if pixel < 0:
            column, row, is_inside = pixel_of(job, launch.first + index)
            rays = path.rays
            path = start(job, column, row, launch.first_sample + sample)
            path.rays = rays
            if ti.static(world.is_guided):
                begin(world.guide, row * job.width + column)
            if ti.static(hooks.at_start):
                hooks.at_start(hooks.state, path)
            ray, pixel, sample = path.ray, ti.select(is_inside, row * job.width + column, -1), sample + 1
            if sample >= launch.samples or not is_inside:
                index, sample = index + thread_count(launch.count, launch.samples), 0
        if pixel >= 0:
            is_camera_ray = path.bounce == 0 and not is_shadow
            # The features go to the film as soon as they are known, which frees their registers.
            path.features, target = Features(), FirstHits(job, pixel, launch)
            take_turn(
                world, job, path, ray, is_shadow, Hooks(hooks.at_vertex, hooks.state, None, keep_features, target)
            )
            if (world.fields or world.clouds) and is_camera_ray and path.features.coverage == 0.0:
                keep_features(target, Features(steps=path.features.steps))
            if not (is_shadow or ray.t_max > 0.0):
                path.features = Features()
                add_color(pixel, path, launch.colors)
                pixel = -1
    # Only now: an atomic in a loop makes Mesa's software device end a block's threads before their time.
    count_rays(job, launch.first + thread, path.rays)


@ti.func
def sample_pixels(world: World, job: Job, launch: Launch, thread: int, hooks: Hooks) -> None:
    """The work of one of `thread_count` threads."""
    if ti.static(on_cpu()):
        sample_in_order(world, job, launch, thread, hooks)
    else:
        sample_regenerating(world, job, launch, thread, hooks)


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
    """Add samples to `count` pixels from `first` on, in tile order."""
    ti.loop_config(block_dim=2 * TILE if ti.static(on_cpu()) else TILE * TILE)
    for i in range(thread_count(count, samples)):
        world, job = World(code, nodes, blocks, heap, cells), Job(settings, 0)
        world.sharpness = job.sharpness
        sample_pixels(world, job, Launch(count, first, first_sample, samples, colors, features), i, Hooks())
