"""The light BVH: picks one of many near lights by its estimated contribution to a point (Conty Estevez and Kulla 2018).

The tree is complete and four wide, so it needs no links: node k has the children 4k + 1 to 4k + 4, and the digits of a
light's number are the way to it. A node's four children are weighed as one vector.
"""

import taichi as ti
from taichi.math import clamp

from kernels.lights.learned import lamp_factors, note_lamp
from kernels.processor import element, has_simd, on_cpu
from kernels.records import Float, Record
from kernels.sampling import ALMOST_ONE
from kernels.taichi_patches.simd import Lanes, Vector, Words, simd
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
def importance_of(node: LightNode, position: vec3, normal: vec3) -> vec4:
    """Both cosines are bounded from above, so an importance is zero only where no light can arrive."""
    x, y, z, radius = node.x - position.x, node.y - position.y, node.z - position.z, node.radius
    squared = x * x + y * y + z * z + 1e-24
    inverse = 1.0 / ti.sqrt(squared)
    cos_receiver = (normal.x * x + normal.y * y + normal.z * z + radius) * inverse + (1.0 - normal.norm_sqr())
    cos_emitter = (
        node.thickness + node.spread * radius - node.axis_x * x - node.axis_y * y - node.axis_z * z
    ) * inverse
    return (
        node.strength
        * clamp(cos_receiver, 0.0, 1.0)
        * clamp(cos_emitter + node.spread, 0.0, 1.0)
        / (squared + 0.3 * radius * radius)
    )


@simd
def importance_at_once(heap: Words, address: Lanes, position: Vector, normal: Vector) -> Vector:
    """The same for x86. Its cosines are times the distance, so that the root and the divisions overlap in time."""

    def field(name: str) -> Lanes:
        return (heap + address + LightNode.offset_of(name)).floats(4)

    x, y, z = (field(name) - own for name, own in zip("xyz", position, strict=True))
    radius, spread = field("radius"), field("spread")
    squared = x.times_plus(x, y * y) + z.times_plus(z, 1e-24)
    distance, all_round = (
        squared.sqrt(),
        (normal[0] * normal[0] + normal[1] * normal[1] + normal[2] * normal[2]) * -1.0 + 1.0,
    )
    receiver = distance.times_plus(
        all_round, x.times_plus(normal[0], y.times_plus(normal[1], z.times_plus(normal[2], radius)))
    )
    behind = x.times_plus(field("axis_x"), y.times_plus(field("axis_y"), z * field("axis_z")))
    emitter = distance.times_plus(spread, spread.times_plus(radius, field("thickness")) - behind)
    falloff, inverse = field("strength") / radius.times_plus(radius * 0.3, squared), x.alike([1.0] * 4) / squared
    found = receiver.min(distance).max(0.0) * inverse * emitter.min(distance).max(0.0) * falloff
    return tuple(found[lane] for lane in range(4))


@ti.func
def importance_at(world: World, number: int, position: vec3, normal: vec3) -> vec4:
    node, importances = LightNode(world.heap, world.header.light_tree, number), vec4(0.0)
    if ti.static(has_simd()):
        first, second, third, fourth = importance_at_once(world.heap, node.address, position, normal)
        importances = vec4(first, second, third, fourth)
    elif ti.static(on_cpu()):
        importances = importance_of(node, position, normal)
    else:
        # One child at a time, as the first lane of a shifted record: four would be the kernel's peak of registers.
        # The count is 4, in a form that no compiler can know and unroll.
        for lane in range(4 + (world.header.light_tree >> 31)):
            importance = importance_of(LightNode(world.heap, node.address + lane), position, normal).x
            importances = ti.select(ivec4(0, 1, 2, 3) == lane, importance, importances)
    if ti.static(world.is_guided):
        importances *= lamp_factors(world, number)
    return importances


@simd
def try_all_children(importances: Vector, u: Lanes) -> Vector:
    """Those that `choose_child` may take the last of, and what it gives for each."""
    first, second, third, fourth = importances
    each, cdf = u.alike(importances), u.alike([0.0, first, first + second, first + second + third])
    total = first + second + (third + fourth)
    remapped = ((u * total - cdf) / (each + 1e-37)).min(ALMOST_ONE).max(0.0)
    return ((cdf <= u * total) & (each > 0.0)).mask(), each / (total + 1e-37), remapped


@ti.func
def choose_child(importances: vec4, u: float) -> Ref:
    """Invert the CDF without a branch: the last child with any importance that starts at or below the sample.

    Gives that child, its probability, and `u` remapped.
    """
    lane, probability, u_remapped = 0, 0.0, 0.0
    if ti.static(has_simd()):
        candidates, probabilities, remapped = try_all_children(importances, u)
        lane = 31 - ti.math.clz(candidates | 1)
        probability, u_remapped = probabilities[lane], remapped[lane]
    else:
        cdf = vec4(0.0, importances.x, importances.x + importances.y, importances.x + importances.y + importances.z)
        total = cdf.w + importances.w
        lane = ti.select((cdf <= u * total) & (importances > 0.0), ti.Vector([0, 1, 2, 3]), 0).max()
        probability = element(importances, lane) / (total + 1e-37)
        u_remapped = clamp((u * total - element(cdf, lane)) / (element(importances, lane) + 1e-37), 0.0, ALMOST_ONE)
    return lane, probability, u_remapped


@ti.func
def pick(world: World, position: vec3, normal: vec3, u_light: float) -> Ref:
    """A near light's number, and its probability; zero if none shines here. `normal` is zero where all sides count."""
    node, number, probability, u_remapped = 0, 0, 1.0, u_light
    for _ in range(world.header.light_levels):
        importances = importance_at(world, node, position, normal)
        lane, share, u_remapped = choose_child(importances, u_remapped)
        probability *= share
        node, number = 4 * node + lane + 1, 4 * number + lane
    if ti.static(world.is_guided):  # noqa: SIM102
        if probability > 0.0:
            note_lamp(world, number)
    return number, probability


@ti.func
def probability_of(world: World, position: vec3, normal: vec3, number: int) -> float:
    """With which `pick` gives this number."""
    node, probability, levels = 0, 1.0, world.header.light_levels
    for level in range(levels):
        importances = importance_at(world, node, position, normal)
        lane = (number >> 2 * (levels - 1 - level)) & 3
        probability *= element(importances, lane) / (importances.sum() + 1e-37)
        node = 4 * node + lane + 1
    return probability
