"""The samples that both networks learn from: a receiver on a surface, and a ray from there to its source.

This is all that the solver sees of a scene. A probe ray finds the receiver, which counts as white and diffuse. The
path then goes on to the first matte surface that the basis covers, and takes the direct light at both.
"""

from dataclasses import dataclass

import taichi as ti

from kernels.integrators.state import Job, Path
from kernels.integrators.turns import follow
from kernels.materials.bsdf import SPECULAR
from kernels.materials.dispatch import NUMBERS, is_matte
from kernels.radiosity.basis import LEAST_SUM, Cell, visit_cells
from kernels.rays import MISS, Ray
from kernels.records import Float, Int, Record, View
from kernels.sampling import ALMOST_ONE, draw, make_sampler, sample_disc
from kernels.types import BITS_OF_INFINITY, Floats, Ints, IVec4s, Ref, vec2, vec3, vec4
from kernels.vectors import basis as frame_of
from kernels.vectors import magnitude_bits
from kernels.world import NOTHING, World

SLOTS = 16
"""The most basis functions that are kept for a receiver. If more cover it, the weakest are left out."""
UNCOVERED, NOWHERE = -1, -2


class Probe(Record):
    """Rays from a disc around the origin, along its direction."""

    origin = Float(3)
    direction = Float(3)
    radius = Float()
    t_max = Float()


class Sample(Record):
    """Light is the radiance of a white surface."""

    receiver = Float(3)
    receiver_normal = Float(3)
    source = Float(3)
    source_normal = Float(3)
    receiver_cell = Int()
    source_cell = Int()
    """One basis function, drawn by its weight; or UNCOVERED; or NOWHERE if there is no such point."""
    color = Float(3)
    emission = Float(3)
    direct = Float(3)
    indirect = Float(3)
    """These four are at the receiver. The last is what the basis holds so far."""
    reflectance = Float(3)
    """From the light that falls on the source to what the ray brings."""
    first_bounce = Float(3)
    """What the ray brings that does not come out of the basis: mostly the source's direct light."""
    later_bounces = Float(3)
    """What it brings from the basis so far."""


@dataclass
class Cover(View):
    """The basis functions at a point."""

    numbers: Ref
    weights: Ref
    first: Ref
    """The first of its slots in those two buffers, or negative to keep nothing."""
    count: Ref
    light: Ref
    """The weighted sum of the indirect coefficients, and that of the weights."""
    drawn: Ref
    u_cell: Ref


@ti.func
def add_cell(cover: Cover, cell: Cell, number: int, weight: float) -> None:
    cover.light += weight * vec4(cell.indirect, 1.0)
    # Reservoir sampling, with one random number that is remapped after each choice.
    probability = weight / ti.max(cover.light.w, 1e-30)
    cover.drawn = ti.select(cover.u_cell < probability, number, cover.drawn)
    u_remapped = ti.select(cover.u_cell < probability, cover.u_cell, cover.u_cell - probability) / ti.select(
        cover.u_cell < probability, probability, 1 - probability
    )
    cover.u_cell = ti.min(u_remapped, ALMOST_ONE)
    if cover.first >= 0:
        slot = cover.first + ti.min(cover.count, SLOTS - 1)
        if cover.count >= SLOTS:
            for other in range(cover.first, cover.first + SLOTS - 1):
                slot = ti.select(cover.weights[other] < cover.weights[slot], other, slot)
        if cover.count < SLOTS or weight > cover.weights[slot]:
            cover.numbers[slot], cover.weights[slot] = number, weight
        cover.count += 1


@dataclass
class Sampling(View):
    basis: Ref
    sample: Ref
    numbers: Ref
    weights: Ref
    first_slot: Ref
    """As `Cover.first`, for the receiver."""
    u_cell: Ref
    direct: Ref


@ti.func
def note_vertex(state: Sampling, path: Ref, point: Ref, bsdf: Ref) -> None:
    sample, is_receiver = state.sample, path.bounce == 0
    if path.bounce == 1:  # all that the path has found so far is direct light
        state.direct, path.radiance = path.radiance, vec3(0.0)
    if is_receiver or is_matte(bsdf):
        first, count, light, drawn = ti.select(is_receiver, state.first_slot, -1), 0, vec4(0.0), UNCOVERED
        u_cell = ti.select(is_receiver, state.u_cell.x, state.u_cell.y)
        cover = Cover(state.numbers, state.weights, first, count, light, drawn, u_cell)
        visit_cells(state.basis, point.position, point.shading_normal, add_cell, cover)
        is_covered, indirect = light.w > LEAST_SUM, ti.max(light.xyz, 0.0) / ti.max(light.w, LEAST_SUM)
        drawn = ti.select(is_covered, drawn, UNCOVERED)
        if is_receiver:
            if first >= 0 and count < SLOTS:
                state.numbers[first + count] = UNCOVERED
            sample.receiver_cell = drawn
            sample.write("receiver", point.position)
            sample.write("receiver_normal", point.shading_normal)
            sample.write("color", bsdf.color)
            sample.write("emission", path.radiance)
            sample.write("indirect", indirect)
            bsdf.kind, bsdf.color, path.radiance = NUMBERS["diffuse"], vec3(1.0), vec3(0.0)
        elif is_covered:
            path.bounces, sample.source_cell = path.bounce + 1, drawn
            sample.write("reflectance", path.throughput * bsdf.color)
            sample.write("later_bounces", path.throughput * bsdf.color * indirect)
    if path.bounce == 1:
        sample.source_cell = ti.max(sample.source_cell, UNCOVERED)
        sample.write("source", point.position)
        sample.write("source_normal", point.shading_normal)


@ti.func
def finite(light: vec3) -> vec3:
    return ti.select(magnitude_bits(light) < BITS_OF_INFINITY, light, 0.0)


@ti.kernel
def take_samples(
    count: int,
    first: int,
    each: int,
    first_sample: int,
    first_record: int,
    keeps_covers: int,
    code: Ref,
    nodes: IVec4s,
    blocks: IVec4s,
    heap: Ints,
    cells: IVec4s,
    settings: Ints,
    basis: Ints,
    probes: Ints,
    samples: Ints,
    numbers: Ints,
    weights: Floats,
):
    """`each` samples for every probe, into records from `first_record` on. If it keeps covers, `numbers` and `weights`
    get SLOTS for each receiver."""
    ti.loop_config(block_dim=64)
    for item in range(count):
        i, record = first + item, first_record + first + item
        world, job, probe = World(code, nodes, blocks, heap, cells), Job(settings, 0), Probe(probes, 0, i // each)
        sampler, sample = make_sampler(i // each, first_sample + i % each, job.seed), Sample(samples, 0, record)
        for word in ti.static(range(Sample.size)):
            samples[record * Sample.size + word] = 0
        x, y = draw(sampler, 0)
        origin = probe.origin + vec3(probe.radius * sample_disc(vec2(x[0], y[0])), 0.0) @ frame_of(probe.direction)
        ray = Ray(origin, probe.direction, probe.t_max, MISS, NOTHING)
        path = Path(ray, throughput=vec3(1.0), eta_scale=1.0, pdf=SPECULAR, bounces=job.bounces, sampler=sampler)
        sample.receiver_cell, sample.source_cell = NOWHERE, NOWHERE
        u_cell, direct, first_slot = vec2(x[1], y[1]), vec3(0.0), ti.select(keeps_covers, record * SLOTS, -1)
        follow(world, job, path, note_vertex, Sampling(basis, sample, numbers, weights, first_slot, u_cell, direct))
        has_source = sample.source_cell != NOWHERE
        sample.write("direct", finite(ti.select(has_source, direct, path.radiance)))
        sample.write("first_bounce", finite(path.radiance * has_source))
