"""What the guide changes in the choice of lights: how often each group is sampled, and where in the sky."""

import taichi as ti

from kernels.guiding.layout import Cell, Lobes, cell_of, is_recording, part_of, visit_of
from kernels.guiding.lobes import lobes_pdf
from kernels.lights.environment import Environment
from kernels.processor import element
from kernels.records import load_floats
from kernels.sampling import ALMOST_ONE
from kernels.types import Ref, ivec4, vec3, vec4
from kernels.world import NOTHING, World


@ti.func
def fixed_chances(world: World) -> vec3:
    """Of the suns, the sky and the near lights, which stand in that order in the header's CDF."""
    sky, near = 0.0, world.header.near_probability
    if world.header.environment != NOTHING:
        sky = Environment(world.heap, world.header.environment).probability
    return vec3(ti.select(world.header.light_count > 0, 1.0 - sky - near, 0.0), sky, near)


@ti.func
def pick_group(world: World, u_light: float) -> Ref:
    """A group of lights, its chance, and `u_light` remapped."""
    chances = cell_of(world.guide).chances
    cdf = vec4(0.0, chances.x, chances.x + chances.y, chances.x + chances.y + chances.z)
    group = ti.select((cdf <= u_light) & (chances > 0.0), ivec4(0, 1, 2, 3), 0).max()
    low, chance = element(cdf, group), element(chances, group)
    return group, chance, ti.min((u_light - low) / chance, ALMOST_ONE)


@ti.func
def boost_of(world: World, group: Ref) -> float:
    """By which the cell multiplies the pdfs of the suns, or of the near lights."""
    return cell_of(world.guide).chances[group] / ti.max(fixed_chances(world)[group], 1e-6)


@ti.func
def sky_pdf(world: World, direction: vec3, fixed_pdf: float) -> Ref:
    """The pdf of a direction to the sky, and that of the map alone once the sky has been picked."""
    cell, map_pdf = cell_of(world.guide), fixed_pdf / ti.max(fixed_chances(world).y, 1e-6)
    learned = lobes_pdf(part_of(cell, "sky_lobes", Lobes), world.guide.offset, direction)
    return cell.chances.y * ti.math.mix(map_pdf, learned, cell.sky_share), map_pdf


@ti.func
def lamp_factors(world: World, node: int) -> vec4:
    """For the children of a node of the light BVH: how much more or less they bring than it estimates."""
    factors = vec4(1.0)
    if node < 5:
        factors = load_floats(
            world.guide.words, world.guide.cell + ti.static(Cell.offset_of("lamp_factors")) + 4 * node, (4,)
        )
    return factors


@ti.func
def note_lamp(world: World, number: int) -> None:
    """Records the first two digits of a near light's number."""
    if is_recording(world.guide):
        visit_of(world.guide).lamp = (number << 4) >> 2 * world.header.light_levels
