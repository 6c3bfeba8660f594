"""The one place that chooses among the lights."""

import taichi as ti

from kernels.lights import area, environment, point, sun
from kernels.lights.light import ENVIRONMENT, MESH, POINT, SPHERE, Light, LightSample
from kernels.materials.bsdf import SPECULAR
from kernels.sampling import power_heuristic, sample_table
from kernels.types import vec2, vec3
from kernels.world import NOTHING, Part, World


@ti.func
def sample_light(world: World, position: vec3, place: vec2, choice: float) -> LightSample:
    """Pick a light by `choice` and a direction to it by `place`. There must be a light to pick."""
    heap = ti.static(world.heap)
    header = world.header
    index, chance, _ = sample_table(heap, header.light_cdf, header.light_count, choice)
    light = Light(heap, header.lights, index)
    drawn = LightSample()
    if light.kind == MESH:
        drawn = area.sample_mesh(world, area.MeshLight(heap, light.details), position, place)
    elif light.kind == ENVIRONMENT:
        drawn = environment.sample(heap, environment.Environment(heap, light.details), place)
    elif world.extras and light.kind == SPHERE:
        drawn = area.sample_sphere(world, Part(heap, light.details), position, place)
    elif light.kind == POINT:
        drawn = point.sample(point.PointLight(heap, light.details), position, chance)
    else:
        drawn = sun.sample(sun.Sun(heap, light.details), place)
    return drawn


@ti.func
def share(pdf: float, other_pdf: float) -> float:
    """The part of a direction's light that goes to the strategy which found it with `pdf`."""
    return ti.select(pdf == SPECULAR, 1.0, power_heuristic(pdf, other_pdf))


@ti.func
def distant_light(world: World, direction: vec3, bsdf_pdf: float) -> vec3:
    """What a ray that leaves the scene finds, less the part that light sampling has accounted for."""
    heap = ti.static(world.heap)
    header = world.header
    total = vec3(0.0)
    if header.environment != NOTHING:
        radiance, pdf = environment.evaluate(heap, environment.Environment(heap, header.environment), direction)
        total = radiance * share(bsdf_pdf, pdf)
    for k in range(header.sun_count):
        radiance, pdf = sun.evaluate(sun.Sun(heap, header.suns, k), direction)
        total += radiance * share(bsdf_pdf, pdf)
    return total
