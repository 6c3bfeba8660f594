"""A path through all the media of a scene. They may overlap, and then their coefficients add."""

import taichi as ti

from kernels.materials.bsdf import REFRACTION, Bsdf, Material, has_flag
from kernels.materials.dispatch import NUMBERS
from kernels.media.medium import Grid, Medium, value_at
from kernels.media.tracking import chance, fly, transmittance
from kernels.sampling import mix_bits
from kernels.shapes.surface_point import SurfacePoint
from kernels.types import FAR, Ref, ivec3, u32, vec3
from kernels.world import NOTHING, Part, World


@ti.dataclass
class MediumState:
    """What a path carries for the media."""

    hero: vec3
    """1 in the channel whose extinction decides the path's flights."""
    odds: vec3
    """How likely the path is with each channel as the hero, over the mean of the three."""
    u_distance: float
    """For the next flight."""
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
def media_around(world: World, medium_state: Ref, reach: float) -> int:
    """How many media a ray has to consider. One that goes on for ever cannot be inside glass."""
    return world.header.medium_count + ti.select((medium_state.within.x != NOTHING) & (reach < FAR), 1, 0)


@ti.func
def medium_number(world: World, medium_state: Ref, number: int) -> int:
    header = world.header
    return ti.select(number < header.medium_count, header.media + number * Medium.size, medium_state.within.x)


@ti.func
def sample_collision(world: World, medium_state: Ref, throughput: Ref, ray: Ref, reach: float) -> Collision:
    """The first collision before `t_max`. Weighs the path for having come that far."""
    found, odds, count = Collision(reach, NOTHING), vec3(1.0), media_around(world, medium_state, reach)
    is_shared, number = medium_state.odds.dot(1.0 - medium_state.hero) > 0.0, 0
    medium_state.seed = mix_bits(medium_state.seed + 1)
    while number < count:
        medium, state = (
            Medium(world.heap, medium_number(world, medium_state, number)),
            mix_bits(medium_state.seed + u32(number)),
        )
        # Flights through two media must be independent, so only the first gets the stratified sample.
        sample = ti.select(number == 0, medium_state.u_distance, chance(state))
        number += 1
        if medium.address != found.medium:
            flight = fly(world.heap, medium, ray, found.distance, medium_state.hero, is_shared, sample, state)
            if flight.distance < found.distance:
                # Odds from beyond this collision are void. The earlier media repeat their flights as far as here.
                number = ti.select((odds != 1.0).any(), 0, number)
                found, odds = Collision(flight.distance, medium.address, flight.albedo), vec3(1.0)
            odds *= flight.odds
    if is_shared:
        # One-sample multiple importance sampling over the three heroes, with the balance heuristic.
        odds *= 3.0 / medium_state.odds.dot(odds)
        if found.medium != NOTHING and Medium(world.heap, found.medium).parts_channels:
            odds = medium_state.hero * (3.0 / medium_state.odds.dot(medium_state.hero))
        medium_state.odds *= odds
        throughput *= odds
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
def attenuate(world: World, medium_state: Ref, ray: Ref, light: vec3) -> vec3:
    """What the media leave of the light along a shadow ray."""
    left = light
    for number in range(media_around(world, medium_state, ray.t_max)):
        medium, seed = (
            Medium(world.heap, medium_number(world, medium_state, number)),
            mix_bits(~medium_state.seed + u32(number)),
        )
        if left.sum() > 0.0:
            left *= transmittance(world.heap, medium, ray, ti.select(left > 0.0, 1.0, 0.0), seed)
    return left
