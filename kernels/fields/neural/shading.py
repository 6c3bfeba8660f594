"""The surface of a `neural` field at a hit: all of it is what the shader says."""

import taichi as ti
from taichi.math import clamp

from kernels.fields.finishes import COLOR, EMISSION, METALLIC, ROUGHNESS, Finish
from kernels.fields.neural.marching import REACH
from kernels.fields.neural.mlps import ask_shader
from kernels.fields.neural.storage import neural_of
from kernels.rays import NO_SLOT
from kernels.types import Ref, ivec3, vec2, vec3, vec4
from kernels.vectors import unit
from kernels.world import NOTHING, Part, World

NORMAL_AT, COLOR_AT, ROUGHNESS_AT, METALLIC_AT, EMISSION_AT, FINISHES_AT = 0, 3, 6, 7, 8, 11
"""The shader's outputs. The two colours are square roots, and the last are a logit for each finish."""
CLEARANCE = 0.45
"""In cells."""
LEAST_COSINE = 0.05
"""Between a ray and the normal of its hit."""


@ti.func
def describe_hit(world: World, part: Part, ray: Ref, hit: Ref, point: Ref) -> None:
    neural, to_object = neural_of(world, part), part.to_object
    position = ((NO_SLOT - hit.slot >> ivec3(20, 10, 0) & 1023) + 0.5) * ((1 + 2 * REACH) / 1024) - REACH
    said = ask_shader(neural, int(hit.barycentrics.x), position, unit(to_object @ ray.direction))
    normal = unit(vec3([said[NORMAL_AT + k] for k in ti.static(range(3))]) + vec3(0.0, 1e-6, 0.0)) @ to_object
    point.clearance += CLEARANCE * ti.abs(hit.barycentrics.y) / normal.norm()

    # Where the two networks differ about the side, as within a thin wall, the marcher knows better. Then the normal
    # is turned round if it is far off, and otherwise only bent to face the ray.
    side, normal = ti.select(hit.barycentrics.y > 0.0, 1.0, -1.0), unit(normal)
    normal *= ti.select(side * normal.dot(ray.direction) > 0.4, -1.0, 1.0)
    point.normal = unit(normal - side * ti.max(side * normal.dot(ray.direction) + LEAST_COSINE, 0.0) * ray.direction)
    point.shading_normal = point.normal

    chosen = 0
    for number in range(1, neural.finish_count):
        chosen = ti.select(said[FINISHES_AT + number] > said[FINISHES_AT + chosen], number, chosen)
    finish = Finish(world.heap, neural.finishes, chosen)
    color, emission = [
        clamp(vec3([said[first + k] for k in ti.static(range(3))]), 0.0, 1.0) ** 2
        for first in ti.static((COLOR_AT, EMISSION_AT))
    ]
    point.color = vec4(finish.color * ti.select(finish.learned & COLOR, color, 1.0), 1.0)
    if finish.material != NOTHING:
        is_learned = (finish.learned & ti.Vector([ROUGHNESS, METALLIC])) != 0
        point.material, point.glow = finish.material, ti.select(finish.learned & EMISSION, emission, 1.0)
        point.texels = ti.select(is_learned, clamp(vec2(said[ROUGHNESS_AT], said[METALLIC_AT]), 0.0, 1.0), 1.0)
