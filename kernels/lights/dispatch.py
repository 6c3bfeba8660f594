"""The one place that chooses among the lights."""

import taichi as ti

from kernels.guiding.layout import NEAR_LIGHTS, SKY, SUNLIT, SUNS, Lobes, cell_of, is_recording, part_of, visit_of
from kernels.guiding.lobes import sample_lobes
from kernels.lights import area, environment, glow, learned, point_and_spot, sun, sun_patches, tree
from kernels.lights.records import ENVIRONMENT, GLOW, MESH, NEAR, SPHERE, Light, LightSample
from kernels.materials.bsdf import SPECULAR
from kernels.processor import element
from kernels.sampling import ALMOST_ONE, power_heuristic, sample_discrete
from kernels.shapes import triangle
from kernels.types import Ref, vec2, vec3
from kernels.world import NOTHING, Code, Part, World

LEAST_PROBABILITY = 1e-20


@ti.func
def sample_light(world: World, position: vec3, lit_normal: vec3, u_position: vec2, u_light: float) -> LightSample:
    """Pick a light by `u_light` and a direction to it by `u_position`. There must be a light to pick.

    `lit_normal` is the normal of the side that can be lit, or zero for all sides.
    """
    heap = ti.static(world.heap)
    header = world.header
    index, probability, u_remapped = sample_discrete(heap, header.light_cdf, header.light_count, u_light)
    light = Light(heap, header.lights, index)
    sampled = LightSample()
    if light.kind == NEAR:
        number, own_probability = tree.pick(world, position, lit_normal, u_remapped)
        near, probability = Light(heap, header.near_lights, number), probability * own_probability
        if probability > LEAST_PROBABILITY:
            if near.kind == MESH:
                sampled = area.sample_mesh(
                    world, area.MeshLight(heap, near.details), position, lit_normal, u_position, probability
                )
            elif world.extras and near.kind == SPHERE:
                sampled = area.sample_sphere(world, Part(heap, near.details), position, u_position, probability)
            elif ti.static(Code.GLOW in world.code) and near.kind == GLOW:
                if ti.static(Code.GLOW in world.code):
                    sampled = glow.sample(heap, glow.Glow(heap, near.details), position, u_position, probability)
            else:
                sampled = point_and_spot.sample(point_and_spot.PointLight(heap, near.details), position, probability)
    elif light.kind == ENVIRONMENT:
        sampled = environment.sample(heap, environment.Environment(heap, light.details), u_position)
    else:
        sampled = sun.sample(sun.Sun(heap, light.details), u_position)
    return sampled


@ti.func
def sample_learned_light(
    world: World, position: vec3, lit_normal: vec3, u_position: vec2, u_light: float
) -> LightSample:
    """The same, with the chances that the guide's cell has learned, and with its lobes for the sky."""
    guide, cell, fixed = world.guide, cell_of(world.guide), learned.fixed_chances(world)
    group, chance, u_remapped = learned.pick_group(world, u_light)
    sampled, radiance, map_pdf = LightSample(), vec3(0.0), 0.0
    if guide.has_photons and group == SUNLIT:
        if ti.static(guide.has_photons):
            sampled = sun_patches.pick_photon(guide, position, lit_normal, u_position, chance)
    elif group == SKY and u_remapped < cell.sky_share:
        sampled.direction = sample_lobes(part_of(cell, "sky_lobes", Lobes), guide.offset, u_position)
        radiance, sampled.pdf = environment.evaluate(
            world.heap, environment.Environment(world.heap, world.header.environment), sampled.direction
        )
    else:
        low = element(vec3(0.0, fixed.x, fixed.x + fixed.y), group)
        u_fixed = ti.min(low + element(fixed, group) * ti.select(group == SKY, 0.5, u_remapped), ALMOST_ONE)
        sampled = sample_light(world, position, lit_normal, u_position, u_fixed)
        radiance = sampled.weight * sampled.pdf
    if group == SKY:
        sampled.pdf, map_pdf = learned.sky_pdf(world, sampled.direction, sampled.pdf)
        sampled.weight = radiance / (sampled.pdf + 1e-30)
    elif group != SUNLIT:
        boost = chance / element(fixed, group)
        sampled.weight, sampled.pdf = (
            sampled.weight / boost,
            sampled.pdf * ti.select(sampled.pdf == SPECULAR, 1.0, boost),
        )
    if ti.static(guide.has_photons):
        sampled.weight *= sun_patches.left_by_photons(guide, group, position, sampled.direction)
    if is_recording(guide):
        visit = visit_of(guide)
        visit.group = group
        visit.write("light_direction", sampled.direction)
        visit.write("light_map_pdf", map_pdf)
    return sampled


@ti.func
def near_light_pdf(world: World, found: Ref, hit: Ref, ray: Ref, lit_normal: vec3) -> float:
    """For MIS: the pdf with which `sample_light` at the ray's origin finds the emissive point that the ray hit."""
    part, pdf = Part(world.heap, found.part), 0.0
    if part.light_numbers != NOTHING:
        face = 0
        if part.light_per_face:
            face = (triangle.vertices_in(world, hit.slot).x - part.first_vertex) // 3
        number = world.heap[part.light_numbers + face]
        light = Light(world.heap, world.header.near_lights, number)
        if world.extras and light.kind == SPHERE:
            pdf = area.sphere_pdf(part, ray.origin)
        elif ti.static(Code.GLOW in world.code) and light.kind == GLOW:
            if ti.static(Code.GLOW in world.code):
                pdf = glow.pdf_of(world.heap, glow.Glow(world.heap, light.details), found.position, hit.distance)
        else:
            pdf = area.mesh_pdf(
                world, area.MeshLight(world.heap, light.details), ray, lit_normal, hit.distance, found.normal
            )
        pdf *= world.header.near_probability * tree.probability_of(world, ray.origin, lit_normal, number)
        if ti.static(world.is_guided):
            pdf *= learned.boost_of(world, NEAR_LIGHTS)
    return pdf


@ti.func
def mis_weight(pdf: float, other_pdf: float) -> float:
    """The multiple importance sampling (MIS) weight of the strategy that sampled a direction with `pdf`."""
    return ti.select(pdf == SPECULAR, 1.0, power_heuristic(pdf, other_pdf))


@ti.func
def escaped_radiance(world: World, ray: Ref, bsdf_pdf: float, throughput: vec3) -> vec3:
    """What a path that leaves the scene gains, with its MIS weight against next-event estimation."""
    heap = ti.static(world.heap)
    header, direction = world.header, ray.direction
    total = vec3(0.0)
    if header.environment != NOTHING:
        radiance, pdf = environment.evaluate(heap, environment.Environment(heap, header.environment), direction)
        if ti.static(world.is_guided):  # noqa: SIM102
            if bsdf_pdf != SPECULAR:
                pdf, map_pdf = learned.sky_pdf(world, direction, pdf)
                if ti.static(world.guide.has_photons):
                    radiance *= sun_patches.left_by_photons(world.guide, SKY, ray.origin, direction)
                if is_recording(world.guide):
                    visit_of(world.guide).write("sky", throughput.dot(radiance) * mis_weight(bsdf_pdf, pdf))
                    visit_of(world.guide).write("map_pdf", map_pdf)
        total = radiance * mis_weight(bsdf_pdf, pdf)
    for k in range(header.sun_count):
        radiance, pdf = sun.evaluate(sun.Sun(heap, header.suns, k), direction)
        if ti.static(world.is_guided):  # noqa: SIM102
            if bsdf_pdf != SPECULAR:
                pdf *= learned.boost_of(world, SUNS)
                if ti.static(world.guide.has_photons):  # noqa: SIM102
                    if pdf > 0.0:
                        radiance *= sun_patches.left_by_photons(world.guide, SUNS, ray.origin, direction)
        total += radiance * mis_weight(bsdf_pdf, pdf)
    return throughput * total
