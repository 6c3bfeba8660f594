"""The stages of a path: start, intersect, shade, connect. Each is a function over the path's record.

At every vertex the path samples a light (next-event estimation) and the BSDF, and combines the two by multiple
importance sampling (MIS) with the power heuristic (Veach 1997). Russian roulette ends paths of low throughput.
A collision in a medium is a vertex like any other, with the phase function for a BSDF.

Names that begin with `u_` are uniform random numbers in [0, 1).
"""

from dataclasses import dataclass
from typing import Any

import taichi as ti

from kernels.aovs import AOVS, FirstHit
from kernels.bvh.traverse import trace
from kernels.integrators.camera import Camera, camera_ray, filter_offset
from kernels.integrators.caustics import Targets, aimed
from kernels.lights.dispatch import escaped_radiance, mis_weight, near_light_pdf, sample_light
from kernels.materials.bsdf import SPECULAR, Bsdf
from kernels.materials.dispatch import evaluate_bsdf, is_matte, is_reflection_only, is_specular, sample_bsdf
from kernels.materials.glass import eta_squared
from kernels.materials.lobes.dispersion import disperse
from kernels.materials.tangents import shading_frame
from kernels.materials.unlit import diffuses, show_unlit
from kernels.media.transport import (
    MediumState,
    attenuate,
    begin_medium_state,
    cross_surface,
    sample_collision,
    vertex_at,
)
from kernels.processor import on_cpu
from kernels.rays import MISS, Hit, Ray
from kernels.records import Float, Int, Record, View
from kernels.sampling import Sampler, draw, make_sampler, pixel_key
from kernels.shapes.dispatch import point_at
from kernels.shapes.surface_point import SurfacePoint
from kernels.surface import facing_normal, material_at, offset_origin
from kernels.taichi_patches.expressions import tracer
from kernels.types import FAR, Ref, vec2, vec3
from kernels.vectors import largest, smaller, unit
from kernels.world import NOTHING, Code, World

ROULETTE_START = 3
"""The first bounce at which Russian roulette may end a path."""
ROULETTE_THRESHOLD = 1 / 3
"""Paths of higher throughput always survive. The usual 1 gave 10 to 35% more error in equal time on four scenes."""
LAST_SEGMENT_FACTOR = 0.25
"""Roulette is stricter before the last segment, whose light next-event estimation has mostly found already."""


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
    feature_rows = Int()
    """Those of `kernels.aovs` that the film has."""
    rays = Int()
    """Counts those of a few pixels, for the host to read. It may wrap round."""


Features: Any = ti.types.struct(
    coverage=float, **{name: vec3 if aov.channels == 3 else float for name, aov in AOVS.items()}
)
"""What the camera ray met: 1 and the AOVs, or zero if nothing."""


@tracer
def features_at(*first_hit: Any) -> Any:
    return Features(1.0, *(aov.value(FirstHit(*first_hit)) for aov in AOVS.values()))


@ti.dataclass
class Path:
    ray: Ray
    """The next segment. Its `t_max` is zero once the path has ended."""
    shadow: Ray
    """Likewise zero if there is nothing to connect."""
    unoccluded: vec3
    """The radiance that the path gains if nothing blocks the shadow ray."""
    radiance: vec3
    throughput: vec3
    eta_scale: float
    """For Russian roulette: undoes the factors of refraction (1 / eta^2) and of aiming in the throughput, which say
    nothing of how much the path matters."""
    pdf: float
    """With which the last vertex sampled `ray`, for MIS; or SPECULAR."""
    lit_normal: vec3
    """At the last vertex: the normal of the side that could be lit, or zero for all sides."""
    bounce: int
    bounces: int
    """The most that this path may have."""
    rays: int
    sampler: Sampler
    features: Features
    medium_state: MediumState
    is_diffused: int
    """Whether it has scattered diffusely, and so sees nothing of unlit surfaces."""


@dataclass
class Vertex(View):
    """Where a path scatters."""

    point: Ref
    bsdf: Ref
    frame: Ref
    """The shading frame. It takes world directions to the BSDF's space, in which `outgoing` is given."""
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
    film_position = vec2(column + 0.5 * (1 - job.width), row + 0.5 * (1 - job.height))
    film_position += filter_offset(job.filter, vec2(x[0], y[0]))
    ray = camera_ray(Camera(job.words, job.camera), film_position, vec2(x[1], y[1]))
    path = Path(ray, throughput=vec3(1.0), eta_scale=1.0, pdf=SPECULAR, bounces=job.bounces, sampler=sampler)
    path.medium_state = begin_medium_state(pixel_key(row * job.width + column, job.seed), sample, y[3])
    return path


@ti.func
def trace_for(world: World, path: Ref, ray: Ref, is_shadow: Ref, hit: Ref) -> None:
    """Connect the last vertex to its light by this shadow ray, or find the `hit` of this segment."""
    steps = world.steps
    if ray.t_max > 0.0:
        path.rays += 1
        hit = trace(world, ray, is_shadow)
        if is_shadow:
            if hit.slot == MISS:
                path.radiance += path.unoccluded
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


@ti.func
def clamped(job: Job, radiance: vec3, bounces: int) -> vec3:
    """Firefly clamping of indirect light, which is biased."""
    kept = radiance
    if job.clamp < FAR and bounces > 1:
        kept *= job.clamp / ti.max(largest(radiance), job.clamp)
    return kept


@ti.func
def sample_direct_light(
    world: World, job: Job, path: Ref, hit: Ref, vertex: Vertex, u_position: vec2, u_light: float
) -> None:
    """Next-event estimation: sample a light, and set up the shadow ray and its MIS-weighted contribution."""
    light = sample_light(world, vertex.point.position, path.lit_normal, u_position, u_light)
    incoming = vertex.frame @ light.direction
    # Where the shading normal and the geometry disagree about the side, light would leak through the surface.
    if largest(light.weight) > 0.0 and incoming.z * light.direction.dot(vertex.point.normal) > 0.0:
        value, bsdf_pdf = evaluate_bsdf(world.code, vertex.bsdf, vertex.outgoing, incoming)
        if largest(value) > 0.0:
            path.unoccluded = clamped(
                job, path.throughput * value * light.weight * mis_weight(light.pdf, bsdf_pdf), path.bounce
            )
            path.shadow = Ray(offset_origin(vertex.point, light.direction), light.direction, FAR, hit.slot, hit.part)
            if light.is_near:
                offset = light.target - path.shadow.origin
                path.shadow.direction, path.shadow.t_max = unit(offset), offset.norm()
            if ti.static(world.media):
                medium_state = path.medium_state
                if incoming.z < 0.0:
                    cross_surface(world, medium_state, vertex.point, vertex.bsdf, vertex.is_front)
                path.unoccluded = attenuate(world, medium_state, path.shadow, path.unoccluded)
                path.shadow.t_max = ti.select(path.unoccluded.sum() > 0.0, path.shadow.t_max, 0.0)


@ti.func
def aim_at_targets(world: World, path: Ref, vertex: Vertex, u_direction: Ref) -> None:
    """At a matte surface that the camera sees, also through mirrors and glass. The MIS weights do not change."""
    if world.header.targets != NOTHING and path.pdf == SPECULAR and is_matte(vertex.bsdf):
        u_direction, weight = aimed(
            Targets(world.heap, world.header.targets), vertex.point.position, vertex.frame, u_direction
        )
        path.throughput *= weight
        path.eta_scale /= ti.min(weight + 1e-9, 1.0)


@ti.func
def scatter(
    world: World, path: Ref, hit: Ref, vertex: Vertex, u_direction: vec2, u_lobe: float, u_roulette: float
) -> None:
    """Sample the BSDF for the next segment, unless Russian roulette ends the path."""
    scattering = sample_bsdf(world.code, vertex.bsdf, vertex.outgoing, u_direction, u_lobe)
    direction = unit(scattering.incoming @ vertex.frame)
    path.throughput *= scattering.weight
    if ti.static(Code.UNLIT in world.code):
        path.is_diffused = ti.select(diffuses(vertex.bsdf, scattering.pdf), 1, path.is_diffused)
    path.eta_scale *= ti.select(scattering.incoming.z < 0.0, eta_squared(vertex.bsdf), 1.0)
    # Russian roulette: survive in proportion to the throughput, and divide by that probability.
    roulette_throughput = largest(path.throughput) * path.eta_scale
    is_last = (path.bounce == path.bounces) & (scattering.pdf != SPECULAR)
    survival = smaller(
        roulette_throughput * ti.select(is_last, LAST_SEGMENT_FACTOR / ROULETTE_THRESHOLD, 1.0 / ROULETTE_THRESHOLD),
        1.0,
    )
    survival = ti.select(path.bounce < ROULETTE_START, 1.0, survival)
    if (
        roulette_throughput > 0.0
        and u_roulette < survival
        and scattering.incoming.z * direction.dot(vertex.point.normal) > 0.0
    ):
        path.throughput /= survival
        path.pdf = scattering.pdf
        path.ray = Ray(offset_origin(vertex.point, direction), direction, FAR, hit.slot, hit.part)
        if ti.static(world.media):  # noqa: SIM102
            if scattering.incoming.z < 0.0:
                cross_surface(world, path.medium_state, vertex.point, vertex.bsdf, vertex.is_front)


@ti.func
def shade(world: World, job: Job, path: Ref, hit: Ref, hooks: Hooks) -> None:
    """Add the emission that the segment found, and set up the shadow ray and the next segment."""
    ray = path.ray
    path.ray = Ray()
    point, bsdf, emission, is_front, has_collided = SurfacePoint(), Bsdf(), vec3(0.0), True, False
    if ti.static(world.media):
        collision = sample_collision(world, path.medium_state, path.throughput, ray, hit.distance)
        has_collided = collision.medium != NOTHING
        if has_collided:
            hit = Hit(collision.distance, vec2(0.0), MISS, NOTHING)
            point, bsdf = vertex_at(world, ray, collision)
    if hit.slot == MISS and not has_collided:
        if path.bounce > 0 or not job.transparent:
            path.radiance += clamped(
                job, path.throughput * escaped_radiance(world, ray.direction, path.pdf), path.bounce
            )
    else:
        x, y = draw(path.sampler, path.bounce + 1)  # early, to overlap with the cache misses of `point_at`
        if not has_collided:
            point = point_at(world, ray, hit)
            is_front = point.normal.dot(ray.direction) <= 0.0
            bsdf, emission = material_at(world, point, -ray.direction)
        if path.bounce == 0:
            path.features = features_at(path, ray, hit, point, bsdf)
            if ti.static(hooks.keep_features):
                hooks.keep_features(hooks.keeper, path.features)
        if ti.static(Code.UNLIT in world.code):
            show_unlit(path, bsdf)
        if largest(emission) > 0.0:
            # MIS: next-event estimation at the last vertex could have sampled this point too.
            light_pdf = 0.0
            if path.pdf != SPECULAR:
                light_pdf = near_light_pdf(world, point, hit, ray, path.lit_normal)
            path.radiance += clamped(job, path.throughput * emission * mis_weight(path.pdf, light_pdf), path.bounce)
        if path.bounce < path.bounces:
            if ti.static(hooks.at_vertex):
                hooks.at_vertex(hooks.state, path, point, bsdf)
            path.bounce += 1
            if ti.static(Code.DISPERSION in world.code):
                disperse(bsdf, path.sampler, path.throughput)
            frame = shading_frame(world.code, bsdf, facing_normal(point, bsdf, -ray.direction))
            outgoing = -(frame @ ray.direction)
            outgoing.z = ti.max(outgoing.z, 1e-6)
            vertex = Vertex(point, bsdf, frame, outgoing, is_front)
            path.medium_state.u_distance = y[3]
            path.lit_normal = ti.select(is_reflection_only(bsdf), frame[2, :], 0.0)
            if world.header.light_count > 0 and not is_specular(bsdf):
                sample_direct_light(world, job, path, hit, vertex, vec2(x[0], y[0]), x[2])
            if ti.static(not on_cpu()):  # only now, so that they take no registers while the light is sampled
                x, y = draw(path.sampler, path.bounce)
            u_direction = vec2(x[1], y[1])
            if ti.static(not hooks.at_vertex):
                aim_at_targets(world, path, vertex, u_direction)
            scatter(world, path, hit, vertex, u_direction, y[2], x[3])


@ti.func
def take_turn(world: World, job: Job, path: Ref, ray: Ref, is_shadow: Ref, hooks: Hooks) -> None:
    """On a GPU: trace `ray`, shade its hit if it is a segment, and replace it with the ray of the other kind.

    The lanes of a warp trace their segments together and then their shadow rays, with one copy of the traversal.
    """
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
    if ti.static(on_cpu()):  # where this order, with two copies of the traversal, is a tenth faster
        while path.ray.t_max > 0.0:
            hit = Hit()
            trace_one(world, path, False, hit)
            shade(world, job, path, hit, Hooks(at_vertex, state))
            trace_one(world, path, True, hit)
    else:
        ray, is_shadow = path.ray, False
        while is_shadow or ray.t_max > 0.0:
            take_turn(world, job, path, ray, is_shadow, Hooks(at_vertex, state))
