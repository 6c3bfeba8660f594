"""The steps of traversal through nodes of four children, in plain Taichi: for GPUs, and for CPUs other than x86.

A child's result is a key: the bits of its distance with its lane in the lowest two, so that sorting keys sorts lanes.
"""

import taichi as ti

from kernels.bvh.accepting import NO_KEY, accepts_hit, hit_key
from kernels.bvh.layout import BLOCK_WIDTH, LINKS, float_lanes, float_row
from kernels.bvh.local_ray import SLACK, SLACK_STEPS, back_margin
from kernels.processor import element, on_cpu
from kernels.rays import MISS, Hit
from kernels.types import Ref, ivec4, vec2
from kernels.vectors import bits
from kernels.world import World


@ti.func
def lane_keys(hits: Ref, distance_bits: ivec4) -> ivec4:
    """Each lane's distance with its number in the low bits, or NO_KEY for a miss: the least key is the argmin.

    Lane 0 is written as 4. With 0 to 3, LLVM would simplify the first and the last, and so split the vector.
    """
    return ti.select(hits, (distance_bits & ~7) | ivec4(4, 1, 2, 3), NO_KEY)


@ti.func
def slab_test(nodes: Ref, node: int, local: Ref, t_max: float) -> Ref:
    """Which of a node's four AABBs the ray enters before `t_max`, and the bits of the distances at which it does."""
    # Positive floats order as their bits do, and an integer minimum is one instruction where a float one is three.
    t_near, t_far = ivec4(0), ivec4(bits(t_max))
    for axis in ti.static(range(3)):
        t_low = bits((float_row(nodes, node + 2 * axis) - local.low_origin[axis]) * local.inverse_direction[axis])
        t_high = bits((float_row(nodes, node + 2 * axis + 1) - local.high_origin[axis]) * local.inverse_direction[axis])
        t_near, t_far = ti.max(t_near, ti.min(t_low, t_high)), ti.min(t_far, ti.max(t_low, t_high))
    return t_near - SLACK_STEPS <= t_far, t_near


@ti.func
def sheared_corners(blocks: Ref, row: int, local: Ref, lane: Ref) -> Ref:
    """One corner of a block's four triangles, or of one `lane`, in a space where the ray runs from zero along z."""
    z = float_lanes(blocks, row + local.axes.z, lane) - local.permuted_origin.z
    x = float_lanes(blocks, row + local.axes.x, lane) - local.permuted_origin.x - local.shear.x * z
    y = float_lanes(blocks, row + local.axes.y, lane) - local.permuted_origin.y - local.shear.y * z
    return x, y, z


@ti.func
def edge_test(blocks: Ref, row: int, local: Ref, lane: Ref) -> Ref:
    """The watertight test of Woop, Benthin and Wald (2013), on all four triangles if `lane` is None.

    Gives whether the ray's line passes inside, whether it meets the back, the three edge functions (unnormalised
    barycentrics), and the corners' depths.
    """
    ax, ay, az = sheared_corners(blocks, row, local, lane)
    bx, by, bz = sheared_corners(blocks, row + 3, local, lane)
    cx, cy, cz = sheared_corners(blocks, row + 6, local, lane)
    # An edge's two products are compared, not subtracted: a fused multiply-add would round only one of them, and
    # the two triangles at that edge could then both turn the ray away.
    a0, a1, b0, b1, c0, c1 = cx * by, cy * bx, ax * cy, ay * cx, bx * ay, by * ax
    is_clockwise = (a0 >= a1) & (b0 >= b1) & (c0 >= c1)
    inside, is_back = is_clockwise != ((a0 <= a1) & (b0 <= b1) & (c0 <= c1)), is_clockwise != (local.shear.z > 0.0)
    return inside, is_back, ti.abs(a0 - a1), ti.abs(b0 - b1), ti.abs(c0 - c1), az, bz, cz


@ti.func
def distance_and_extent(local: Ref, a: Ref, b: Ref, c: Ref, az: Ref, bz: Ref, cz: Ref) -> Ref:
    """From an edge test: the sum of its edge functions, the hit's distance, and the triangle's extent along the ray."""
    total = a + b + c + 1e-36
    extent = (ti.abs(az) + ti.abs(bz) + ti.abs(cz)) * ti.abs(local.shear.z)
    return total, (a * az + b * bz + c * cz) * local.shear.z / total, extent


@ti.func
def with_tie_break(world: World, local: Ref, is_back: Ref, distance: Ref, extent: Ref) -> Ref:
    """A back counts as farther by a bound on rounding, so that of a doubled face the side towards the ray wins."""
    counted = distance
    if ti.static(not world.is_query):
        counted += ti.select(is_back, SLACK * extent + back_margin(local), 0.0)
    return counted


@ti.func
def hit_block_at_once(world: World, row: int, local: Ref, ray: Ref, part: int, hit: Ref) -> None:
    inside, is_back, a, b, c, az, bz, cz = edge_test(world.blocks, row, local, None)
    if ti.select(inside, 1, 0).sum() > 0:
        total, distances, extents = distance_and_extent(local, a, b, c, az, bz, cz)
        inside, distances = inside & (distances > 0.0), with_tie_break(world, local, is_back, distances, extents)
        keys = lane_keys(inside & (distances < hit.distance), bits(distances))
        key = keys.min()
        while key != NO_KEY:
            lane = key & 3
            found = Hit(distances[lane], vec2(b[lane], c[lane]) / total[lane], row * BLOCK_WIDTH + lane, part)
            if accepts_hit(world, local, ray, found, ti.select(is_back, 1, 0)[lane] != 0, extents[lane]):
                hit = found
                break
            keys[lane] = NO_KEY
            key = keys.min()


@ti.func
def hit_block_in_turn(world: World, row: int, local: Ref, ray: Ref, part: int, hit: Ref) -> None:
    """Hits are worked out one at a time, since four would take four times the registers. Ties end as on a CPU."""
    slots = ti.select(edge_test(world.blocks, row, local, None)[0], row * BLOCK_WIDTH + ivec4(0, 1, 2, 3), NO_KEY)
    t_max, best, slot = hit.distance, NO_KEY, slots.min()
    while slot != NO_KEY:
        _, is_back, a, b, c, az, bz, cz = edge_test(world.blocks, slot >> 2, local, slot & 3)
        total, distance, extent = distance_and_extent(local, a, b, c, az, bz, cz)
        is_ahead, distance = distance > 0.0, with_tie_break(world, local, is_back, distance, extent)
        key = hit_key(distance, slot)
        if is_ahead & (distance < t_max) & (key < best):
            found = Hit(distance, vec2(b, c) / total, slot, part)
            if accepts_hit(world, local, ray, found, is_back, extent):
                hit, best = found, key
        slot = ti.select(slots > slot, slots, NO_KEY).min()  # the next lane that passed


@ti.func
def hit_block(world: World, row: int, local: Ref, ray: Ref, part: int, hit: Ref, any_hit: Ref) -> None:
    """Move `hit` to the nearest of a block's triangles before it."""
    if ti.static(on_cpu()):
        hit_block_at_once(world, row, local, ray, part, hit)
    else:
        hit_block_in_turn(world, row, local, ray, part, hit)


@ti.func
def push(world: World, depth: Ref, link: int, key: int) -> None:
    """Without a branch: a missed child is written too, but not kept."""
    world.stack.links[depth], world.stack.keys[depth] = link, key
    depth += ti.select(key != NO_KEY, 1, 0)


@ti.func
def pop(world: World, depth: Ref, hit: Ref, any_hit: Ref) -> int:
    """The next link on the stack that could still improve on `hit`."""
    depth -= 1
    if any_hit:
        depth = ti.select(hit.slot == MISS, depth, 0)
    else:
        # Cull entries that start beyond the hit. The 7 covers the lane's bits in a key.
        while world.stack.keys[depth] > bits(hit.distance) + SLACK_STEPS + 7:
            depth -= 1
    return world.stack.links[depth]


@ti.func
def descend(world: World, parent: int, local: Ref, depth: Ref, hit: Ref, any_hit: Ref) -> int:
    """The nearest child that the ray enters. The others go on the stack, the farthest first."""
    node = parent & 0x1FFFFFF8  # the same, but now LLVM knows that all its rows share one address
    entered, t_near = slab_test(world.nodes, node, local, hit.distance)
    # The branches wait only for the count, not for the sorting, so a misprediction is found out early.
    keys, count = lane_keys(entered, t_near), ti.select(entered, 1, 0).sum()
    nearest, link = keys.min(), 0
    if count == 0:
        link = pop(world, depth, hit, False)
    else:
        link = world.nodes[node + LINKS][nearest & 3]
        if count > 1:
            # A sorting network for the other three keys: the greatest, the median, the least.
            a, b, c = [element(keys, (nearest + k) & 3) for k in ti.static((1, 2, 3))]
            low, high = ti.min(a, b), ti.max(a, b)
            for key in ti.static((ti.max(high, c), ti.max(low, ti.min(high, c)), ti.min(low, c))):
                push(world, depth, world.nodes[node + LINKS][key & 3], key)
    return link
