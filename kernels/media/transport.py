"""A path through all the media of a scene. They may overlap, and then their coefficients add."""

import taichi as ti

from kernels.materials.bsdf import REFRACTION, Bsdf, Material, has_flag
from kernels.materials.dispatch import NUMBERS
from kernels.media.medium import Grid, Medium, value_at
from kernels.media.tracking import delta_track, next_uniform, transmittance
from kernels.sampling import mix_bits
from kernels.shapes.surface_point import SurfacePoint
from kernels.types import FAR, Ref, ivec3, u32, vec3
from kernels.world import NOTHING, Part, World


@ti.dataclass
class MediumState:
    """What a path carries for the media."""

    hero: vec3
    """1 in the channel whose sigma_t decides the path's free flights."""
    pdf_ratios: vec3
    """The path's pdf with each channel as the hero, over the mean of the three."""
    u_distance: float
    """For the next free flight."""
    seed: u32
    within: ivec3
    """The media of the glass that the path is in, the innermost first."""


@ti.dataclass
class Collision:
    distance: float
    medium: int
    """NOTHING if there is no collision."""
    albedo: vec3


@ti.func
def begin_medium_state(pixel_key: u32, sample: int, first_flight: float) -> MediumState:
    # A pixel's samples take the channels in turn, so that its colour has no noise from the choice.
    hero = (sample % 3 + ti.cast(pixel_key >> 8, ti.i32)) % 3
    seed = mix_bits(mix_bits(pixel_key) + u32(sample))
    return MediumState(ti.select(ivec3(0, 1, 2) == hero, 1.0, 0.0), vec3(1.0), first_flight, seed)


@ti.func
def media_around(world: World, medium_state: Ref, t_max: float) -> int:
    """How many media a ray has to consider. One that goes on for ever cannot be inside glass."""
    return world.header.medium_count + ti.select((medium_state.within.x != NOTHING) & (t_max < FAR), 1, 0)


@ti.func
def medium_number(world: World, medium_state: Ref, number: int) -> int:
    header = world.header
    return ti.select(number < header.medium_count, header.media + number * Medium.size, medium_state.within.x)


@ti.func
def sample_collision(world: World, medium_state: Ref, throughput: Ref, ray: Ref, t_max: float) -> Collision:
    """The first collision before `t_max`. Gives the throughput its spectral MIS weight."""
    found, pdf_ratios, count = Collision(t_max, NOTHING), vec3(1.0), media_around(world, medium_state, t_max)
    is_shared, number = medium_state.pdf_ratios.dot(1.0 - medium_state.hero) > 0.0, 0
    medium_state.seed = mix_bits(medium_state.seed + 1)
    while number < count:
        medium = Medium(world.heap, medium_number(world, medium_state, number))
        state = mix_bits(medium_state.seed + u32(number))
        # Flights through two media must be independent, so only the first gets the stratified sample.
        u_distance = ti.select(number == 0, medium_state.u_distance, next_uniform(state))
        number += 1
        if medium.address != found.medium:
            flight = delta_track(
                world.heap, medium, ray, found.distance, medium_state.hero, is_shared, u_distance, state
            )
            if flight.distance < found.distance:
                # Ratios from beyond this collision are void. The earlier media repeat their flights as far as here.
                number = ti.select((pdf_ratios != 1.0).any(), 0, number)
                found, pdf_ratios = Collision(flight.distance, medium.address, flight.albedo), vec3(1.0)
            pdf_ratios *= flight.pdf_ratios
    if is_shared:
        # One-sample multiple importance sampling over the three heroes, with the balance heuristic.
        pdf_ratios *= 3.0 / medium_state.pdf_ratios.dot(pdf_ratios)
        if found.medium != NOTHING and Medium(world.heap, found.medium).separates_channels:
            pdf_ratios = medium_state.hero * (3.0 / medium_state.pdf_ratios.dot(medium_state.hero))
        medium_state.pdf_ratios *= pdf_ratios
        throughput *= pdf_ratios
    return found


@ti.func
def vertex_at(world: World, ray: Ref, collision: Ref) -> Ref:
    """A collision as a point that faces the ray, and the phase function as its material."""
    medium, position = Medium(world.heap, collision.medium), ray.origin + collision.distance * ray.direction
    albedo = collision.albedo * medium.albedo
    if medium.albedo_grid != NOTHING:
        albedo *= value_at(world.heap, Grid(world.heap, medium.albedo_grid), medium.to_unit @ position + medium.offset)
    point = SurfacePoint(position, -ray.direction, 0.0, -ray.direction)
    return point, Bsdf(NUMBERS["phase"], albedo, medium.anisotropy, 0.0, 1.0)


@ti.func
def cross_surface(world: World, medium_state: Ref, point: Ref, bsdf: Ref, is_entering: bool) -> None:
    """Note that a path has gone through a surface."""
    if has_flag(bsdf, REFRACTION):
        inside = Material(world.heap, Part(world.heap, point.part).material).medium
        within = medium_state.within
        medium_state.within = ti.select(is_entering, ivec3(inside, within.xy), ivec3(within.yz, NOTHING))


@ti.func
def attenuate(world: World, medium_state: Ref, ray: Ref, radiance: vec3) -> vec3:
    """The radiance times the media's transmittance along a shadow ray."""
    remaining = radiance
    for number in range(media_around(world, medium_state, ray.t_max)):
        medium = Medium(world.heap, medium_number(world, medium_state, number))
        seed = mix_bits(~medium_state.seed + u32(number))
        if remaining.sum() > 0.0:
            remaining *= transmittance(world.heap, medium, ray, ti.select(remaining > 0.0, 1.0, 0.0), seed)
    return remaining
