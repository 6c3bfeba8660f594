"""Picks one of many near lights by what it may bring to a point (Conty Estevez and Kulla 2018).

The tree is complete and four wide, so it needs no links: node k has the children 4k + 1 to 4k + 4, and the digits of a
light's number are the way to it. A node's four children are weighed as one vector.
"""

import taichi as ti
from taichi.math import clamp

from kernels.processor import element, on_cpu
from kernels.records import Float, Record
from kernels.sampling import ALMOST_ONE
from kernels.types import Ref, ivec4, vec3, vec4
from kernels.world import World


class LightNode(Record):
    x = Float(4)
    y = Float(4)
    z = Float(4)
    radius = Float(4)
    strength = Float(4)
    """The sum of the lights' peak intensities."""
    axis_x = Float(4)
    axis_y = Float(4)
    axis_z = Float(4)
    """Their mean normal."""
    spread = Float(4)
    """The farthest that a normal is from it. A light without one has the normal 0, and counts 1 more."""
    thickness = Float(4)
    """How far the lights reach back from their centre, in products with the axis."""


@ti.func
def weights_of(node: LightNode, position: vec3, normal: vec3) -> vec4:
    """Both cosines are bounded from above, so a weight is zero only where no light can arrive."""
    x, y, z, radius = node.x - position.x, node.y - position.y, node.z - position.z, node.radius
    squared = x * x + y * y + z * z + 1e-24
    inverse = 1.0 / ti.sqrt(squared)
    facing = (normal.x * x + normal.y * y + normal.z * z + radius) * inverse + (1.0 - normal.norm_sqr())
    shining = (node.thickness + node.spread * radius - node.axis_x * x - node.axis_y * y - node.axis_z * z) * inverse
    return (
        node.strength
        * clamp(facing, 0.0, 1.0)
        * clamp(shining + node.spread, 0.0, 1.0)
        / (squared + 0.3 * radius * radius)
    )


@ti.func
def weights_at(world: World, number: int, position: vec3, normal: vec3) -> vec4:
    node, weights = LightNode(world.heap, world.header.light_tree, number), vec4(0.0)
    if ti.static(on_cpu()):
        weights = weights_of(node, position, normal)
    else:
        # One child at a time, as the first lane of a shifted record: four would be the kernel's peak of registers.
        # The count is 4, in a form that no compiler can know and unroll.
        for lane in range(4 + (world.header.light_tree >> 31)):
            weight = weights_of(LightNode(world.heap, node.address + lane), position, normal).x
            weights = ti.select(ivec4(0, 1, 2, 3) == lane, weight, weights)
    return weights


@ti.func
def pick(world: World, position: vec3, normal: vec3, sample: float) -> Ref:
    """A near light's number, and its chance; zero if none shines here. `normal` is zero where all sides count."""
    node, number, chance, left = 0, 0, 1.0, sample
    for _ in range(world.header.light_levels):
        weights = weights_at(world, node, position, normal)
        starts = vec4(0.0, weights.x, weights.x + weights.y, weights.x + weights.y + weights.z)
        total = starts.w + weights.w
        lane = ti.select((starts <= left * total) & (weights > 0.0), ti.Vector([0, 1, 2, 3]), 0).max()
        chance *= element(weights, lane) / (total + 1e-37)
        left = clamp((left * total - element(starts, lane)) / (element(weights, lane) + 1e-37), 0.0, ALMOST_ONE)
        node, number = 4 * node + lane + 1, 4 * number + lane
    return number, chance


@ti.func
def chance_of(world: World, position: vec3, normal: vec3, number: int) -> float:
    node, chance, levels = 0, 1.0, world.header.light_levels
    for level in range(levels):
        weights = weights_at(world, node, position, normal)
        lane = (number >> 2 * (levels - 1 - level)) & 3
        chance *= element(weights, lane) / (weights.sum() + 1e-37)
        node = 4 * node + lane + 1
    return chance
