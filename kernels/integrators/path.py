"""How a path starts, and how it is shaded where a segment ends. `turns.py` traces its rays in between.

At every vertex the path samples a light (next-event estimation) and the BSDF, and combines the two by multiple
importance sampling (MIS) with the power heuristic (Veach 1997). Russian roulette ends paths of low throughput.
A collision in a medium is a vertex like any other, with the phase function for a BSDF. In the guided kernel,
`kernels.guiding.steering` has a say in all three.

Names that begin with `u_` are uniform random numbers in [0, 1).
"""

import taichi as ti

from kernels.guiding.layout import SUNLIT, cell_of, is_recording, visit_of
from kernels.guiding.steering import arrive, blur, count_segment, mixed_pdf, sample_guided
from kernels.integrators.camera import Camera, camera_ray, filter_offset
from kernels.integrators.caustics import Targets, aimed
from kernels.integrators.glazing import add_segment, begin_walk, extend_trail, pdf_for_near_light, walk_on
from kernels.integrators.photon_tracing import reflect_photon
from kernels.integrators.state import Hooks, Job, Path, Vertex, features_at
from kernels.lights.dispatch import escaped_radiance, mis_weight, near_light_pdf, sample_learned_light, sample_light
from kernels.lights.sun_patches import lead_on_arrival
from kernels.materials.bsdf import REFRACTION, SPECULAR, Bsdf, has_flag
from kernels.materials.dispatch import evaluate_bsdf, is_matte, is_reflection_only, is_specular, sample_bsdf
from kernels.materials.glass import eta_squared
from kernels.materials.lobes.dispersion import disperse
from kernels.materials.tangents import shading_frame
from kernels.materials.unlit import diffuses, show_unlit
from kernels.media.nesting import cross_surface, nest
from kernels.media.transport import (
    attenuate,
    begin_medium_state,
    filling_transmittance,
    renew_flight,
    sample_collision,
    vertex_at,
)
from kernels.processor import on_cpu
from kernels.rays import FROM_CAMERA, MISS, NO_SLOT, Hit, Ray
from kernels.sampling import draw, make_sampler, pixel_key
from kernels.shapes.dispatch import point_at
from kernels.shapes.surface_point import SurfacePoint, origin_behind
from kernels.surface import facing_normal, material_at
from kernels.types import FAR, Ref, vec2, vec3
from kernels.vectors import larger, largest, smaller, unit
from kernels.world import NOTHING, Code, Part, World

ROULETTE_START = 3
"""The first bounce at which Russian roulette may end a path."""
ROULETTE_THRESHOLD = 1 / 3
"""Paths of higher throughput always survive. The usual 1 gave 10 to 35% more error in equal time on four scenes."""
LAST_SEGMENT_FACTOR = 0.25
"""Roulette is stricter before the last segment, whose light next-event estimation has mostly found already."""
HOOKED_CROSSINGS = 12
"""The surfaces of glass that a shadow ray may pass in radiosity, whose solver, bake and pictures must all agree."""


@ti.func
def start(job: Job, column: int, row: int, sample: int) -> Path:
    sampler = make_sampler(row * job.width + column, sample, job.seed)
    x, y = draw(sampler, 0)
    film_position = vec2(column + 0.5 * (1 - job.width), row + 0.5 * (1 - job.height))
    film_position += filter_offset(job.filter, vec2(x[0], y[0]))
    ray = camera_ray(Camera(job.words, job.camera), film_position, vec2(x[1], y[1]))
    path = Path(ray, throughput=vec3(1.0), eta_scale=1.0, pdf=SPECULAR, bounces=job.bounces, sampler=sampler)
    path.medium_state = begin_medium_state(pixel_key(row * job.width + column, job.seed), sample, y[3])
    path.within = job.within
    return path


@ti.func
def clamped(job: Job, radiance: vec3, bounces: int) -> vec3:
    """Firefly clamping of indirect light, which is biased."""
    kept = radiance
    if job.clamp < FAR and bounces > 1:
        kept *= job.clamp / ti.max(largest(radiance), job.clamp)
    return kept


@ti.func
def leaving_ray(world: World, vertex: Vertex, hit: Ref, direction: vec3, incoming: vec3) -> Ray:
    """It starts on the side that the BSDF means it to, clear of the surface's rounding error.

    A shading normal can put that side's directions beneath the geometry. Such a ray starts on the smooth surface
    above, which rids a coarse mesh of the saw teeth along its shadow terminator (Hanika 2021). It skips no triangle,
    so if it meets the surface again it scatters once more: no light is lost, and none leaks through.
    """
    point, side = vertex.point, ti.select(incoming.z > 0.0, 1.0, -1.0)
    agrees = side * direction.dot(point.normal) > 0.0
    height = side * point.clearance + ti.select(agrees | (side < 0.0), 0.0, point.bulge)
    origin = point.position + point.normal * height
    if ti.static(Code.FINISHES in world.code):  # noqa: SIM102
        if side < 0.0 and point.material != NOTHING:
            origin = origin_behind(point, direction)
    return Ray(origin, direction, FAR, ti.select(agrees, hit.slot, NO_SLOT), hit.part)


@ti.func
def sample_direct_light(
    world: World,
    job: Job,
    path: Ref,
    hit: Ref,
    vertex: Vertex,
    u_position: vec2,
    u_light: float,
    survival: Ref,
    hooks: Hooks,
) -> None:
    """Next-event estimation: sample a light, and set up the shadow ray and its MIS-weighted contribution."""
    sample = ti.static(sample_learned_light if world.is_guided else sample_light)
    light = sample(world, vertex.point.position, path.lit_normal, u_position, u_light)
    incoming = vertex.frame @ light.direction
    agrees = incoming.z * light.direction.dot(vertex.point.normal) > 0.0
    may_bulge, bounce = (incoming.z > 0.0) & (hit.slot >= 0), path.bounce
    if ti.static(world.has_photons):  # noqa: SIM102
        if world.guide.photon != NOTHING:
            may_bulge, bounce = False, 0  # it is clamped once it is complete
    if largest(light.weight) > 0.0 and agrees | may_bulge:
        value, bsdf_pdf = evaluate_bsdf(world.code, vertex.bsdf, vertex.outgoing, incoming)
        if largest(value) > 0.0:
            if ti.static(world.is_guided):
                value, bsdf_pdf = value / survival, mixed_pdf(world, light.direction, bsdf_pdf)
            if ti.static(world.has_photons):
                world.guide.photon_lead /= bsdf_pdf + 1e-30
            path.unoccluded = clamped(
                job, path.throughput * value * light.weight * mis_weight(light.pdf, bsdf_pdf), bounce
            )
            if ti.static(world.is_guided):  # noqa: SIM102
                if is_recording(world.guide):
                    visit_of(world.guide).write("unoccluded", path.unoccluded.sum())
            path.shadow = leaving_ray(world, vertex, hit, light.direction, incoming)
            if light.is_near:
                offset = light.target - path.shadow.origin
                path.shadow.direction, path.shadow.t_max = unit(offset), offset.norm()
            within = path.within
            if ti.static(world.media or world.glass):  # noqa: SIM102
                if incoming.z < 0.0:
                    cross_surface(world, within, vertex.point, vertex.bsdf, vertex.is_front)
            if ti.static(world.glass):
                # Glass costs a path a bounce, so it costs a shadow ray one too. Hooks end paths early by that limit.
                crossings = HOOKED_CROSSINGS if ti.static(hooks.at_vertex) else path.bounces - path.bounce
                path.walk = begin_walk(world, path.shadow, light, within, crossings)
            elif ti.static(world.media):
                path.unoccluded *= filling_transmittance(world, within, path.shadow.t_max)
            if ti.static(world.media):
                path.unoccluded = attenuate(world, path.medium_state, path.shadow, path.unoccluded)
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
def go_on(
    world: World, path: Ref, hit: Ref, vertex: Vertex, scattering: Ref, u_roulette: float, has_survived: Ref
) -> None:
    """Set up the next segment, unless Russian roulette ends the path. A guided one has played that already."""
    direction = unit(scattering.incoming @ vertex.frame)
    path.throughput *= scattering.weight
    if ti.static(Code.UNLIT in world.code):
        path.is_diffused = ti.select(diffuses(vertex.bsdf, scattering.pdf), 1, path.is_diffused)
    path.eta_scale *= ti.select(scattering.incoming.z < 0.0, eta_squared(vertex.bsdf), 1.0)
    if has_survived:
        # A well guided path has a low throughput. At mirrors and glass only what it loses from here counts.
        path.eta_scale = 1.0 / (largest(path.throughput) + 1e-30)
    # Russian roulette: survive in proportion to the throughput, and divide by that probability.
    roulette_throughput = largest(path.throughput) * path.eta_scale
    is_last = (path.bounce == path.bounces) & (scattering.pdf != SPECULAR)
    survival = smaller(
        roulette_throughput * ti.select(is_last, LAST_SEGMENT_FACTOR / ROULETTE_THRESHOLD, 1.0 / ROULETTE_THRESHOLD),
        1.0,
    )
    survival = ti.select((path.bounce < ROULETTE_START) | has_survived, 1.0, survival)
    is_possible = True
    if ti.static(world.fields or world.clouds):  # a march cannot start into its own surface
        is_possible = hit.slot >= 0 or scattering.incoming.z * direction.dot(vertex.point.normal) > 0.0
    if roulette_throughput > 0.0 and u_roulette < survival and is_possible:
        path.throughput /= survival
        path.pdf = scattering.pdf
        last_left, path.ray = path.ray.skip_part, leaving_ray(world, vertex, hit, direction, scattering.incoming)
        if ti.static(world.media or world.glass):  # noqa: SIM102
            if scattering.incoming.z < 0.0:
                cross_surface(world, path.within, vertex.point, vertex.bsdf, vertex.is_front)
        if ti.static(world.glass):
            path.pdf = extend_trail(world, path.trail, scattering.pdf, vertex, direction)
            is_straight = (scattering.pdf == SPECULAR) & (scattering.incoming.z < 0.0)
            if last_left == FROM_CAMERA and is_straight and not has_flag(vertex.bsdf, REFRACTION):
                path.ray.skip_part = FROM_CAMERA  # what lies behind a thin pane looks as it would without


@ti.func
def scatter_guided(world: World, job: Job, path: Ref, hit: Ref, vertex: Vertex, x: Ref, y: Ref, hooks: Hooks) -> None:
    """Sample a light and the next segment as the guide has learned to."""
    is_guided, survivals = not is_specular(vertex.bsdf), vec2(0.0, 1.0)
    if is_guided:
        survivals = arrive(world, path, vertex)
    odds = 0.0  # of a connection to a photon, against a scattered ray
    if ti.static(world.has_photons):
        odds = ti.select(is_guided, cell_of(world.guide).chances[SUNLIT] * survivals.x / survivals.y, 0.0)
        world.guide.photon, world.guide.photon_lead = NOTHING, odds
    if x[2] < survivals.x and world.guide.plan.present.sum() > 0.0:
        if is_recording(world.guide):
            visit_of(world.guide).write("light_survival", survivals.x)
        sample_direct_light(world, job, path, hit, vertex, vec2(x[0], y[0]), x[2] / survivals.x, survivals.x, hooks)
    if ti.static(not on_cpu()):  # only now, so that they take no registers while the light is sampled
        x, y = draw(path.sampler, path.bounce)
    if x[3] < survivals.y:
        scattering = sample_guided(world, path, vertex, is_guided, vec2(x[1], y[1]), y[2], survivals.y)
        scattering.weight /= survivals.y
        if ti.static(world.has_photons):
            agrees = scattering.incoming.z * (vertex.frame @ vertex.point.normal).dot(scattering.incoming) > 0.0
            world.guide.ray_lead = ti.select(agrees & (scattering.pdf > 0.0), odds / scattering.pdf, 0.0)
        go_on(world, path, hit, vertex, scattering, x[3], is_guided)
    if ti.static(world.has_photons):  # noqa: SIM102
        if world.guide.photon != NOTHING and path.shadow.t_max > 0.0:  # last, when the vertex takes no registers
            reflect_photon(world, path)
            path.unoccluded = clamped(job, path.unoccluded, path.bounce + 1)
            if is_recording(world.guide):
                visit_of(world.guide).write("unoccluded", path.unoccluded.sum())


@ti.func
def add_emission(world: World, job: Job, path: Ref, ray: Ref, hit: Ref, point: Ref, emission: vec3) -> None:
    """With its MIS weight, since next-event estimation at the last vertex could have sampled this point too."""
    pdf, light_pdf, whole_ray, whole_hit = path.pdf, 0.0, ray, hit
    if ti.static(world.glass):
        pdf, whole_hit.distance = pdf_for_near_light(path.trail, pdf), path.trail.length
        whole_ray.origin -= ray.direction * (path.trail.length - hit.distance)
    if pdf != SPECULAR and (not world.media or point.part != NOTHING):  # what fills a solid is no part, and no light
        light_pdf = near_light_pdf(world, point, whole_hit, whole_ray, path.lit_normal)
    path.radiance += clamped(job, path.throughput * emission * mis_weight(pdf, light_pdf), path.bounce)


@ti.func
def pass_boundary(world: World, path: Ref, ray: Ref, hit: Ref, point: Ref, bsdf: Ref, is_front: bool) -> None:
    """Go through an invisible surface. Only the solids that the path is in change."""
    cross_surface(world, path.within, point, bsdf, is_front)
    renew_flight(path.medium_state)
    if ti.static(world.has_photons):
        world.guide.ray_lead = 0.0
    left = ti.select(ray.skip_part == FROM_CAMERA, FROM_CAMERA, hit.part)
    path.ray = Ray(point.position - point.normal * point.clearance, ray.direction, FAR, hit.slot, left)
    if not Part(world.heap, point.part).is_clear:
        path.pdf, path.trail.pdf = SPECULAR, SPECULAR


@ti.func
def shade_vertex(
    world: World,
    job: Job,
    path: Ref,
    ray: Ref,
    hit: Ref,
    point: Ref,
    bsdf: Ref,
    is_front: bool,
    x: Ref,
    y: Ref,
    hooks: Hooks,
) -> None:
    """Set up the shadow ray and the next segment. `x` and `y` are the vertex's random numbers."""
    if ti.static(hooks.at_vertex):
        hooks.at_vertex(hooks.state, path, point, bsdf)
    path.bounce += 1
    if ti.static(world.is_guided):
        blur(world, point, bsdf)
    if ti.static(world.has_photons):  # noqa: SIM102
        if not is_specular(bsdf):  # behind a pane, MIS needs that of the vertex before it
            world.guide.lead = lead_on_arrival(world, world.guide.ray_lead, point, bsdf, ray, hit)
    point.bulge = larger(ti.select(is_front, point.bulge, -point.bulge), 0.0)
    if ti.static(Code.DISPERSION in world.code):
        disperse(bsdf, path.sampler, path.throughput)
    frame = shading_frame(world.code, bsdf, facing_normal(point, bsdf, -ray.direction))
    outgoing = -(frame @ ray.direction)
    outgoing.z = ti.max(outgoing.z, 1e-6)
    vertex = Vertex(point, bsdf, frame, outgoing, is_front)
    path.medium_state.u_distance = y[3]
    if not (world.glass and is_specular(bsdf)):  # behind a pane, MIS needs that of the vertex before it
        path.lit_normal = ti.select(is_reflection_only(bsdf), frame[2, :], 0.0)
    if ti.static(world.is_guided):
        scatter_guided(world, job, path, hit, vertex, x, y, hooks)
    else:
        if world.header.light_count > 0 and not is_specular(bsdf):
            sample_direct_light(world, job, path, hit, vertex, vec2(x[0], y[0]), x[2], 1.0, hooks)
        if ti.static(not on_cpu()):  # only now, so that they take no registers while the light is sampled
            x, y = draw(path.sampler, path.bounce)
        u_direction = vec2(x[1], y[1])
        if ti.static(not hooks.at_vertex):
            aim_at_targets(world, path, vertex, u_direction)
        scattering = sample_bsdf(world.code, bsdf, outgoing, u_direction, y[2])
        go_on(world, path, hit, vertex, scattering, x[3], False)


@ti.func
def shade(world: World, job: Job, path: Ref, hit: Ref, hooks: Hooks) -> None:
    """Add the emission that the segment found, and go on from its end.

    A shadow ray that has hit a clear part comes here too, so that a kernel holds one copy of `material_at`.
    """
    ray, is_walk = path.ray, world.glass and path.shadow.t_max > 0.0
    if is_walk:
        ray = path.shadow
    else:
        path.ray = Ray(skip_part=ray.skip_part if ti.static(world.glass) else 0)
        if ti.static(world.is_guided):
            count_segment(world.guide)
    point, bsdf, emission, is_front, has_collided = SurfacePoint(), Bsdf(), vec3(0.0), True, False
    if ti.static(world.media):  # noqa: SIM102
        if not is_walk:
            collision = sample_collision(world, path.medium_state, path.within, path.throughput, ray, hit.distance)
            has_collided = collision.medium != NOTHING
            if has_collided:
                hit = Hit(collision.distance, vec2(0.0), MISS, NOTHING)
                point, bsdf, emission = vertex_at(world, ray, collision)
    if hit.slot == MISS and not has_collided:
        if path.bounce > 0 or not job.transparent:
            path.radiance += clamped(job, escaped_radiance(world, ray, path.pdf, path.throughput), path.bounce)
    else:
        x, y = draw(path.sampler, path.bounce + 1)  # early, to overlap with the cache misses of `point_at`
        is_invisible = False
        if not has_collided:
            point = point_at(world, ray, hit)
            is_front = point.normal.dot(ray.direction) <= 0.0
            bsdf, emission = material_at(world, point, -ray.direction)
            if ti.static(world.glass):
                is_invisible = nest(world, ti.select(is_walk, path.walk.within, path.within), point, bsdf, is_front)
        if is_walk:
            if ti.static(world.glass):
                path.shadow, share = walk_on(world, path.walk, ray, hit, point, bsdf, is_front, is_invisible)
                path.unoccluded *= share
        else:
            seen = hit
            if ti.static(world.glass):
                add_segment(path.trail, hit.distance)
                seen.distance = path.trail.length
            if path.bounce == 0 and not is_invisible:
                path.features = features_at(path, ray, seen, point, bsdf)
                if ti.static(hooks.keep_features):
                    hooks.keep_features(hooks.keeper, path.features)
            if ti.static(Code.UNLIT in world.code):
                show_unlit(path, bsdf)
            if largest(emission) > 0.0:
                add_emission(world, job, path, ray, hit, point, emission)
            if is_invisible:
                if ti.static(world.glass):
                    pass_boundary(world, path, ray, hit, point, bsdf, is_front)
            elif path.bounce < path.bounces:
                shade_vertex(world, job, path, ray, hit, point, bsdf, is_front, x, y, hooks)
