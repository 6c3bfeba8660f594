"""The stages of a path: start, intersect, shade, connect. Each is a function over the path's record.

At every vertex the path samples a light and the BSDF, and weighs the two by the power heuristic (Veach 1997).
A collision in a medium is a vertex like any other, with the phase function for a BSDF.
"""

from dataclasses import dataclass

import taichi as ti

from kernels.bvh.traverse import trace
from kernels.integrators.aiming import Targets, aimed
from kernels.integrators.camera import Camera, camera_ray, filter_offset
from kernels.lights.dispatch import distant_light, near_density, sample_light, share
from kernels.materials.bsdf import PRINCIPLED, SPECULAR, Bsdf
from kernels.materials.dispatch import evaluate_bsdf, is_matte, is_specular, sample_bsdf
from kernels.materials.glass import spreading
from kernels.media.transport import Passage, begin_passage, collide, cross_surface, let_through, vertex_at
from kernels.processor import on_cpu
from kernels.rays import MISS, Hit, Ray
from kernels.records import Float, Int, Record, View
from kernels.sampling import Sampler, draw, make_sampler, pixel_key
from kernels.shapes.surface_point import SurfacePoint
from kernels.surface import facing_normal, leave, material_at, point_at
from kernels.types import FAR, Ref, vec2, vec3
from kernels.vectors import basis, largest, smaller, unit
from kernels.world import NOTHING, World

ROULETTE_START = 3
"""The first scattering event after which a path may be ended by chance."""
ROULETTE_WORTH = 1 / 3
"""Paths that carry more always go on. The usual 1 gave 10 to 35% more error in equal time on four test scenes."""
LAST_WORTH = 0.25
"""A path's last segment can only find light that its last vertex has mostly sampled already."""


class Job(Record):
    """What to render, apart from the world."""

    camera = Int()
    width = Int()
    height = Int()
    filter = Int()
    seed = Int()
    bounces = Int()
    clamp = Float()
    """The most that one sample of indirect light may add; FAR for no limit."""
    sharpness = Float()
    transparent = Int()
    wants_features = Int()
    rays = Int()
    """Counts those of a few pixels, for the host to read. It may wrap round."""


@ti.dataclass
class Features:
    """What the camera ray met; all zero if nothing."""

    coverage: float
    depth: float
    normal: vec3
    albedo: vec3
    steps: float
    """Of its marches through fields and clouds, hit or not."""


@ti.dataclass
class Path:
    ray: Ray
    """The next segment. Its reach is zero once the path has ended."""
    shadow: Ray
    """Likewise zero if there is nothing to connect."""
    unshadowed: vec3
    """What the path gains if the shadow ray gets through."""
    radiance: vec3
    throughput: vec3
    shrinkage: float
    """Undoes what refraction and aiming took from the throughput, which says nothing of how much the path matters."""
    pdf: float
    facing: vec3
    """At the last vertex: the normal of the side that could be lit, or zero for all sides."""
    bounce: int
    bounces: int
    """The most that this path may have."""
    rays: int
    sampler: Sampler
    features: Features
    passage: Passage


@dataclass
class Vertex(View):
    """Where a path scatters."""

    point: Ref
    bsdf: Ref
    frame: Ref
    """Takes world directions to the BSDF's space, in which `outgoing` is given."""
    outgoing: Ref
    is_front: Ref


@dataclass
class Hooks(View):
    """How an integrator steps into a path. Each function may be None."""

    at_vertex: Ref = None
    """`at_vertex(state, path, point, bsdf)` runs before the path scatters, and may change all three. It then has the
    say over where paths go, and none is aimed at a target."""
    state: Ref = None
    at_start: Ref = None
    """`at_start(state, path)` runs for each path from the camera."""
    keep_features: Ref = None
    """`keep_features(keeper, features)` takes them as soon as the camera ray has hit."""
    keeper: Ref = None


@ti.func
def start(job: Job, column: int, row: int, sample: int) -> Path:
    sampler = make_sampler(row * job.width + column, sample, job.seed)
    x, y = draw(sampler, 0)
    place = vec2(column + 0.5 * (1 - job.width), row + 0.5 * (1 - job.height))
    place += filter_offset(job.filter, vec2(x[0], y[0]))
    ray = camera_ray(Camera(job.words, job.camera), place, vec2(x[1], y[1]))
    path = Path(ray, throughput=vec3(1.0), shrinkage=1.0, pdf=SPECULAR, bounces=job.bounces, sampler=sampler)
    path.passage = begin_passage(pixel_key(row * job.width + column, job.seed), sample, y[3])
    return path


@ti.func
def trace_for(world: World, path: Ref, ray: Ref, is_shadow: Ref, hit: Ref) -> None:
    """Connect the last vertex to its light by this shadow ray, or find the `hit` of this segment."""
    steps = world.steps
    if ray.reach > 0.0:
        path.rays += 1
        hit = trace(world, ray, is_shadow)
        if is_shadow:
            if hit.slot == MISS:
                path.radiance += path.unshadowed
        elif (world.fields or world.clouds) and path.bounce == 0:
            path.features.steps = world.steps - steps


@ti.func
def trace_one(world: World, path: Ref, is_shadow: Ref, hit: Ref) -> None:
    """The same for the path's own shadow ray or segment."""
    ray = path.ray
    if is_shadow:
        ray, path.shadow.reach = path.shadow, 0.0
    trace_for(world, path, ray, is_shadow, hit)


@ti.func
def connect_and_intersect(world: World, path: Ref) -> Hit:
    """Trace the shadow ray of the last vertex and then the next segment, if there are any.

    They share one copy of the traversal, since a driver compiles for a time out of proportion to a kernel's size.
    """
    hit = Hit()
    for turn in range(ti.select(path.shadow.reach > 0.0, 0, 1), 2):
        trace_one(world, path, turn == 0, hit)
    return hit


@ti.func
def clamped(job: Job, light: vec3, bounces: int) -> vec3:
    kept = light
    if job.clamp < FAR and bounces > 1:
        kept *= job.clamp / ti.max(largest(light), job.clamp)
    return kept


@ti.func
def aim_at_light(world: World, job: Job, path: Ref, hit: Ref, vertex: Vertex, place: vec2, choice: float) -> None:
    light = sample_light(world, vertex.point.position, path.facing, place, choice)
    incoming = vertex.frame @ light.direction
    # Where the shading normal and the geometry disagree about the side, light would leak through the surface.
    if largest(light.weight) > 0.0 and incoming.z * light.direction.dot(vertex.point.normal) > 0.0:
        value, bsdf_pdf = evaluate_bsdf(world.code, vertex.bsdf, vertex.outgoing, incoming)
        if largest(value) > 0.0:
            path.unshadowed = clamped(
                job, path.throughput * value * light.weight * share(light.pdf, bsdf_pdf), path.bounce
            )
            path.shadow = Ray(leave(vertex.point, light.direction), light.direction, FAR, hit.slot, hit.part)
            if light.is_near:
                offset = light.target - path.shadow.origin
                path.shadow.direction, path.shadow.reach = unit(offset), offset.norm()
            if ti.static(world.media):
                passage = path.passage
                if incoming.z < 0.0:
                    cross_surface(world, passage, vertex.point, vertex.bsdf, vertex.is_front)
                path.unshadowed = let_through(world, passage, path.shadow, path.unshadowed)
                path.shadow.reach = ti.select(path.unshadowed.sum() > 0.0, path.shadow.reach, 0.0)


@ti.func
def aim_at_targets(world: World, path: Ref, vertex: Vertex, place: Ref) -> None:
    """At a matte surface that the camera sees, also through mirrors and glass. The heuristic is left as it is."""
    if world.header.targets != NOTHING and path.pdf == SPECULAR and is_matte(vertex.bsdf):
        place, weight = aimed(Targets(world.heap, world.header.targets), vertex.point.position, vertex.frame, place)
        path.throughput *= weight
        path.shrinkage /= ti.min(weight + 1e-9, 1.0)


@ti.func
def scatter(world: World, path: Ref, hit: Ref, vertex: Vertex, place: vec2, choice: float, luck: float) -> None:
    scattering = sample_bsdf(world.code, vertex.bsdf, vertex.outgoing, place, choice)
    direction = unit(scattering.incoming @ vertex.frame)
    path.throughput *= scattering.weight
    path.shrinkage *= ti.select(scattering.incoming.z < 0.0, spreading(vertex.bsdf), 1.0)
    worth = largest(path.throughput) * path.shrinkage
    is_last = (path.bounce == path.bounces) & (scattering.pdf != SPECULAR)
    survival = smaller(worth * ti.select(is_last, LAST_WORTH / ROULETTE_WORTH, 1.0 / ROULETTE_WORTH), 1.0)
    survival = ti.select(path.bounce < ROULETTE_START, 1.0, survival)
    if worth > 0.0 and luck < survival and scattering.incoming.z * direction.dot(vertex.point.normal) > 0.0:
        path.throughput /= survival
        path.pdf = scattering.pdf
        path.ray = Ray(leave(vertex.point, direction), direction, FAR, hit.slot, hit.part)
        if ti.static(world.media):  # noqa: SIM102
            if scattering.incoming.z < 0.0:
                cross_surface(world, path.passage, vertex.point, vertex.bsdf, vertex.is_front)


@ti.func
def shade(world: World, job: Job, path: Ref, hit: Ref, hooks: Hooks) -> None:
    """Gather the light that the segment found, and set up the shadow ray and the next segment."""
    ray = path.ray
    path.ray = Ray()
    point, bsdf, emission, is_front, has_collided = SurfacePoint(), Bsdf(), vec3(0.0), True, False
    if ti.static(world.media):
        collision = collide(world, path.passage, path.throughput, ray, hit.distance)
        has_collided = collision.medium != NOTHING
        if has_collided:
            hit = Hit(collision.distance, vec2(0.0), MISS, NOTHING)
            point, bsdf = vertex_at(world, ray, collision)
    if hit.slot == MISS and not has_collided:
        if path.bounce > 0 or not job.transparent:
            path.radiance += clamped(job, path.throughput * distant_light(world, ray.direction, path.pdf), path.bounce)
    else:
        x, y = draw(path.sampler, path.bounce + 1)  # early, to overlap with the long wait for the point
        if not has_collided:
            point = point_at(world, ray, hit)
            is_front = point.normal.dot(ray.direction) <= 0.0
            bsdf, emission = material_at(world, point, -ray.direction)
        if path.bounce == 0:
            path.features = Features(1.0, hit.distance, point.shading_normal, bsdf.color, path.features.steps)
            if ti.static(hooks.keep_features):
                hooks.keep_features(hooks.keeper, path.features)
        if largest(emission) > 0.0:
            light_pdf = 0.0
            if path.pdf != SPECULAR:
                light_pdf = near_density(world, point, hit, ray, path.facing)
            path.radiance += clamped(job, path.throughput * emission * share(path.pdf, light_pdf), path.bounce)
        if path.bounce < path.bounces:
            if ti.static(hooks.at_vertex):
                hooks.at_vertex(hooks.state, path, point, bsdf)
            path.bounce += 1
            frame = basis(facing_normal(point, bsdf, -ray.direction))
            outgoing = -(frame @ ray.direction)
            outgoing.z = ti.max(outgoing.z, 1e-6)
            vertex = Vertex(point, bsdf, frame, outgoing, is_front)
            path.passage.sample = y[3]
            path.facing = ti.select(bsdf.kind <= PRINCIPLED, frame[2, :], 0.0)
            if world.header.light_count > 0 and not is_specular(bsdf):
                aim_at_light(world, job, path, hit, vertex, vec2(x[0], y[0]), x[2])
            if ti.static(not on_cpu()):  # only now, so that they take no registers while the light is sampled
                x, y = draw(path.sampler, path.bounce)
            place = vec2(x[1], y[1])
            if ti.static(not hooks.at_vertex):
                aim_at_targets(world, path, vertex, place)
            scatter(world, path, hit, vertex, place, y[2], x[3])


@ti.func
def take_turn(world: World, job: Job, path: Ref, ray: Ref, is_shadow: Ref, hooks: Hooks) -> None:
    """On a GPU: trace `ray`, shade its hit if it is a segment, and replace it with the ray of the other kind.

    The lanes of a warp trace their segments together and then their shadow rays, with one copy of the traversal.
    """
    hit = Hit()
    trace_for(world, path, ray, is_shadow, hit)
    # What is assigned anew in every turn needs no registers during the traversal.
    path.shadow, path.unshadowed = Ray(), vec3(0.0)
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
    if ti.static(on_cpu()):  # where this order, with two copies of the traversal, is a tenth faster
        while path.ray.reach > 0.0:
            hit = Hit()
            trace_one(world, path, False, hit)
            shade(world, job, path, hit, Hooks(at_vertex, state))
            trace_one(world, path, True, hit)
    else:
        ray, is_shadow = path.ray, False
        while is_shadow or ray.reach > 0.0:
            take_turn(world, job, path, ray, is_shadow, Hooks(at_vertex, state))
