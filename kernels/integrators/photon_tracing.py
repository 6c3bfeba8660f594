"""Photons from the sun to the first opaque surface, and what one of them sends on to a vertex.

`kernels.lights.sun_patches` tells how paths use them.
"""

import taichi as ti
from taichi.math import mix

from kernels.bvh.traverse import trace
from kernels.guiding.layout import (
    BEAM,
    BEAM_CDF,
    BEAM_CELLS,
    BUNDLE,
    BUNDLES,
    PHOTONS,
    POOL,
    SUNS,
    Beam,
    Bundle,
    Photon,
    lane_of,
    put,
)
from kernels.guiding.steering import blur
from kernels.integrators.glazing import Passage, Walk, is_bent, is_clear_part, walk_on
from kernels.lights import environment, sun
from kernels.lights.learned import fixed_chances
from kernels.lights.records import Light, LightSample
from kernels.lights.sun_patches import (
    SHOTS,
    has_highlight,
    is_in_cone,
    lead_on_arrival,
    metal_share,
    sparkle_of,
    squared_lead,
)
from kernels.materials.dispatch import NUMBERS, evaluate_bsdf
from kernels.materials.tangents import shading_frame
from kernels.media.nesting import nest
from kernels.rays import MISS, NO_SLOT, Hit, Ray
from kernels.sampling import ALMOST_ONE, draw, make_sampler, sample_discrete
from kernels.shapes import triangle
from kernels.shapes.dispatch import point_at
from kernels.surface import facing_normal, material_at
from kernels.types import FAR, Ints, IVec4s, Ref, vec2, vec3
from kernels.vectors import largest, unit
from kernels.world import NOTHING, World

TRIES = 8
"""For a direction within the beam's cone."""
MOST_CROSSINGS = 16
LEAST_ALPHA, LEAST_MATTE = 0.02, 0.03
"""So that every photon has a chance, however little its description fits."""


@ti.func
def sample_cone_light(world: World, beam: Beam, sampler: Ref) -> LightSample:
    """One of the tries that fell in the cone. Its weight counts how many did."""
    heap = ti.static(world.heap)
    header, fixed = world.header, fixed_chances(world)
    kept, found = LightSample(), 0
    for attempt in range(TRIES):
        x, y = draw(sampler, 4 + attempt)
        sampled, u_position = LightSample(), vec2(x[0], y[0])
        if beam.group == SUNS:
            index, _, _ = sample_discrete(heap, header.light_cdf, header.light_count, x[1] * fixed.x * (1.0 - 1e-6))
            sampled = sun.sample(sun.Sun(heap, Light(heap, header.lights, index).details), u_position)
            sampled.weight *= fixed.x
        else:
            sampled = environment.sample(heap, environment.Environment(heap, header.environment), u_position)
            sampled.weight *= fixed.y
        if is_in_cone(beam, sampled.direction):
            kept, found = sampled, found + 1
    kept.weight *= found / TRIES
    return kept


@ti.func
def land(world: World, ray: Ref, flux: Ref) -> Ref:
    """Go through panes as a shadow ray would. Gives the hit, and how many surfaces lay before it."""
    walk, hit = Walk(Passage(ray.direction), most_bent_length=FAR, crossings=MOST_CROSSINGS), Hit(slot=MISS)
    while ray.t_max > 0.0:
        found, onward = trace(world, ray, False), Ray()
        if found.slot != MISS:
            if world.glass and is_clear_part(world, found):
                if ti.static(world.glass):
                    point = point_at(world, ray, found)
                    is_front = point.normal.dot(ray.direction) <= 0.0
                    bsdf, _ = material_at(world, point, -ray.direction)
                    is_invisible = nest(world, walk.within, point, bsdf, is_front)
                    onward, share = walk_on(world, walk, ray, found, point, bsdf, is_front, is_invisible)
                    flux *= share
            elif not is_bent(walk.passage):
                hit = found
        ray = onward
    return hit, MOST_CROSSINGS - walk.crossings


@ti.func
def describe(photon: Photon, bundle: Bundle, lane: int, point: Ref, bsdf: Ref) -> None:
    """For `choose_photon`: a matte part and one highlight stand for any material. Both are per unit of flux so far."""
    toward, metal, color = photon.toward, metal_share(bsdf), largest(bsdf.color)
    cosine, squared = toward.dot(point.shading_normal), ti.max(bsdf.alpha, LEAST_ALPHA) ** 2
    fresnel = mix(0.04 + (1.0 - ti.abs(cosine)) ** 5, color, metal)
    glint = ti.select(has_highlight(bsdf), fresnel / (4.0 * squared * ti.max(cosine, 0.05)), 0.0)
    put(bundle, "position", lane, point.position)
    put(bundle, "inward", lane, -point.normal)
    put(bundle, "mirror", lane, 2.0 * cosine * point.shading_normal - toward)
    put(bundle, "sharpness", lane, 0.5 / squared)
    put(bundle, "matte", lane, LEAST_MATTE + (1.0 - metal) * bsdf.color.sum() / 3.0)
    put(bundle, "glint", lane, glint)


@ti.kernel
def shoot_photons(
    count: int, seed: int, code: Ref, nodes: IVec4s, blocks: IVec4s, heap: Ints, cells: IVec4s, words: Ints
):
    """Fill the pool. The shots of a photon, and the photons of a bundle, are spread over the whole beam."""
    for number in range(count):
        world, beam, total = World(code, nodes, blocks, heap, cells), Beam(words, BEAM), 0.0
        lane, bundle = number // BUNDLES, Bundle(words, POOL, number % BUNDLES)
        photon = Photon(words, PHOTONS, number % BUNDLES * BUNDLE + lane)
        for shot in range(SHOTS + (seed >> 31)):
            sampler = make_sampler(shot, number, seed)
            light = sample_cone_light(world, beam, sampler)
            x, y = draw(sampler, 0)
            u_cell = ti.min((shot + (number + x[2]) / count) / SHOTS, ALMOST_ONE)
            cell, chance, _u_rest = sample_discrete(words, BEAM_CDF, BEAM_CELLS**2, u_cell)
            place = vec2(cell % BEAM_CELLS + x[3], cell // BEAM_CELLS + y[3]) * beam.cell_size
            origin = beam.corner + vec3(place, 0.0) @ beam.frame + beam.distance * light.direction
            flux = light.weight * (light.direction.dot(beam.frame[2, :]) * beam.cell_size.x * beam.cell_size.y / chance)
            ray = Ray(origin, -light.direction, ti.select(flux.sum() > 0.0, FAR, 0.0), NO_SLOT, NOTHING)
            hit, crossings = land(world, ray, flux)
            if hit.slot >= 0:
                point = triangle.point_at(world, hit.slot, hit.part, hit.barycentrics)
                bsdf, _ = material_at(world, point, light.direction)
                sparkle = sparkle_of(beam, bsdf)
                total += sparkle
                if y[2] * total <= sparkle:
                    photon.slot, photon.part, photon.crossings = hit.slot, hit.part, crossings
                    photon.write("barycentrics", hit.barycentrics)
                    photon.write("toward", light.direction)
                    photon.write("flux", flux / sparkle)
                    describe(photon, bundle, lane, point, bsdf)
        photon.write("flux", photon.flux * (total / SHOTS))
        photon.write("sparkle", total / SHOTS)
        for name in ti.static(("matte", "glint")):
            put(bundle, name, lane, lane_of(bundle, name, lane) * photon.flux.sum())


@ti.func
def reflect_photon(world: World, path: Ref) -> None:
    """Complete the connection that a vertex has begun: shade the photon's point as a path from there would."""
    guide, shadow = world.guide, path.shadow
    photon, factor = Photon(guide.words, guide.photon), vec3(0.0)
    point, toward = triangle.point_at(world, photon.slot, photon.part, photon.barycentrics), photon.toward
    offset = point.position - shadow.origin
    cos_vertex, cos_sun = -point.normal.dot(shadow.direction), point.normal.dot(toward)
    if cos_vertex * cos_sun > 1e-9 and path.bounce + photon.crossings < path.bounces:
        bsdf, _ = material_at(world, point, -shadow.direction)
        blur(world, point, bsdf)
        lead = lead_on_arrival(world, guide.photon_lead, point, bsdf, shadow, Hit(offset.norm(), slot=photon.slot))
        squared = squared_lead(guide, lead, point.position, toward)
        if squared > 0.0 and bsdf.kind != ti.static(NUMBERS["unlit"]):
            frame = shading_frame(world.code, bsdf, facing_normal(point, bsdf, -shadow.direction))
            outgoing = -(frame @ shadow.direction)
            outgoing.z = ti.max(outgoing.z, 1e-6)
            value, _pdf = evaluate_bsdf(world.code, bsdf, outgoing, frame @ toward)
            factor = photon.flux * value * (cos_vertex / cos_sun * squared / (1.0 + squared))
    offset += point.normal * point.clearance
    path.unoccluded *= factor
    path.shadow.direction = unit(offset)
    path.shadow.t_max = ti.select(factor.sum() > 0.0, offset.norm() * (1.0 - 1e-5), 0.0)
    if ti.static(world.glass):
        path.walk.crossings = -1  # a ray that has passed a pane has no lead
