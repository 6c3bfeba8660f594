"""The steps of traversal through nodes of sixteen children, for x86.

A step's time goes to waiting for loads and to mispredicted branches, and little of it to arithmetic. So it pays to test
many boxes at once and take few steps. Tests give a mask with a bit for each lane that passed.
"""

import taichi as ti

from kernels.bvh.accepting import NO_KEY, accepts_hit, hit_key
from kernels.bvh.layout import BLOCK_ROWS, BLOCK_WIDTH, LINKS, WIDE
from kernels.bvh.local_ray import SLACK, SLACK_STEPS, back_margin
from kernels.rays import MISS, Hit
from kernels.shapes import triangle
from kernels.taichi_patches.simd import Lanes, Vector, Words, simd
from kernels.types import Ref, vec2
from kernels.vectors import bits
from kernels.world import World


@simd
def slab_test(nodes: Words, node: Lanes, inverse_direction: Vector, shift: Vector, t_max: Lanes) -> tuple[Lanes, Lanes]:
    """The children whose AABBs the ray enters before `t_max`, and the bits of the distances at which it does.

    A plane is at the distance `coordinate * inverse_direction + shift`.
    """
    fields, entries, exits = nodes + node * 4, [], []
    for axis, (inverse, term) in enumerate(zip(inverse_direction, shift, strict=True)):
        # The direction's sign says which plane of the slab comes first.
        first, planes, margin = (inverse.bits() >> 31) * WIDE.width, fields + 2 * axis * WIDE.width, abs(term) * SLACK
        # Positive floats order as their bits do, and integers are quicker to compare.
        entries.append((planes + first).floats(WIDE.width).times_plus(inverse, term - margin).bits())
        exits.append((planes + (first ^ WIDE.width)).floats(WIDE.width).times_plus(inverse, term + margin).bits())
    t_near = entries[0].max(entries[1]).max(entries[2].max(0))
    t_far = exits[0].min(exits[1]).min(exits[2].min(t_max.bits()))
    return (t_near - SLACK_STEPS <= t_far).mask(), t_near


@simd
def edge_test(
    blocks: Words, row: Lanes, axes: Vector, origin: Vector, shear: Vector, t_max: Lanes, margin: Lanes, is_query: bool
) -> tuple[Lanes, ...]:
    """The test of `narrow.edge_test` on a block, and all that follows from it, without a branch.

    Gives the triangles that are hit before `t_max`, those that show their backs, the distances, the extents along the
    ray, two edge functions, and the sum of all three. Backs count as farther, unless it `is_query`.
    """

    def sheared(corner: int) -> Vector:
        first = blocks + row * 4 + 3 * corner * BLOCK_WIDTH
        x, y, z = ((first + axes[k] * BLOCK_WIDTH).floats(BLOCK_WIDTH) - origin[k] for k in range(3))
        return z.times_plus(shear[0] * -1.0, x), z.times_plus(shear[1] * -1.0, y), z

    (blocks + row * 4 + (BLOCK_ROWS - 1) * 4).prefetch()  # the vertex numbers, in case of a hit
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = map(sheared, range(3))
    # Unfused, so that the two triangles at an edge get the same number with opposite signs.
    a, b, c = cx * by - cy * bx, ax * cy - ay * cx, bx * ay - by * ax
    is_clockwise = a.min(b).min(c) >= 0.0
    inside, is_back = is_clockwise ^ (a.max(b).max(c) <= 0.0), is_clockwise ^ (shear[2] > 0.0)
    a, b, c = abs(a), abs(b), abs(c)
    total, extents = a + b + (c + 1e-36), (abs(az) + abs(bz) + abs(cz)) * abs(shear[2])
    counted = distances = a.times_plus(az, b.times_plus(bz, c * cz)) * shear[2] / total
    if not is_query:
        counted = distances + is_back.select(extents * SLACK + margin, 0.0)
    return (inside & (distances > 0.0) & (counted < t_max)).mask(), is_back.mask(), counted, extents, b, c, total


@simd
def prefetch_child(nodes: Words, blocks: Words, link: Lanes) -> None:
    """As many cache lines as a node has."""
    child = (nodes + link * 4).unless(link < 0, blocks + (link ^ -1) * 2)
    for field in range(LINKS + 1):
        (child + field * WIDE.width).prefetch()


@ti.func
def take_lane(mask: Ref) -> int:
    """Clear the lowest bit that is set, and give its number."""
    lane = ti.math.popcnt(~mask & (mask - 1))
    mask &= mask - 1
    return lane


@ti.func
def hit_block(world: World, row: int, local: Ref, ray: Ref, part: int, hit: Ref, any_hit: Ref) -> None:
    """Move `hit` to the nearest of a block's triangles before it."""
    lanes, backs, distances, extents, b, c, total = edge_test(
        world.blocks,
        row,
        local.axes,
        local.permuted_origin,
        local.shear,
        hit.distance,
        back_margin(local),
        world.is_query,
    )
    best = NO_KEY
    while lanes != 0:
        lane = take_lane(lanes)
        found = Hit(distances[lane], vec2(b[lane], c[lane]) / total[lane], row * BLOCK_WIDTH + lane, part)
        key = hit_key(found.distance, lane)
        if key < best and accepts_hit(world, local, ray, found, (backs >> lane) & 1 != 0, extents[lane]):
            hit, best = found, key
            if not any_hit:
                triangle.prefetch_corners(world, hit.slot, part)


@ti.func
def entry_of(link: int, key: int) -> ti.i64:
    return ti.cast(key, ti.i64) << 32 | ti.cast(ti.cast(link, ti.u32), ti.i64)


@ti.func
def push(world: World, depth: Ref, link: int, key: int) -> None:
    world.stack.entries[depth] = entry_of(link, key)
    depth += 1


@ti.func
def pop(world: World, depth: Ref, hit: Ref, any_hit: Ref) -> int:
    """The next link on the stack that could still improve on `hit`."""
    depth -= 1
    if any_hit:
        depth = ti.select(hit.slot == MISS, depth, 0)
    else:
        while world.stack.entries[depth] > entry_of(-1, bits(hit.distance) + SLACK_STEPS):
            depth -= 1
    return ti.cast(world.stack.entries[depth], ti.i32)


@ti.func
def link_of(world: World, node: int, lane: int) -> int:
    return world.nodes[(node & 0x1FFFFFFC) + LINKS * WIDE.width // 4][lane]


@ti.func
def take_child(world: World, node: int, entered: Ref, t_near: Ref) -> ti.i64:
    """The stack's entry for the next child of a mask. Its memory starts to load."""
    lane = take_lane(entered)
    link = link_of(world, node, lane)
    prefetch_child(world.nodes, world.blocks, link)
    return entry_of(link, t_near[lane])


@ti.func
def nearest_child(world: World, node: int, entered: Ref, t_near: Ref, depth: Ref) -> int:
    """Of two or more. The others go on the stack with the second nearest on top; sorting them all gains nothing."""
    first, other = take_child(world, node, entered, t_near), take_child(world, node, entered, t_near)
    nearest, second = ti.min(first, other), ti.max(first, other)
    while entered != 0:
        other = take_child(world, node, entered, t_near)
        nearest, other = ti.min(nearest, other), ti.max(nearest, other)
        second, world.stack.entries[depth] = ti.min(second, other), ti.max(second, other)
        depth += 1
    world.stack.entries[depth] = second
    depth += 1
    return ti.cast(nearest, ti.i32)


@ti.func
def descend(world: World, node: int, local: Ref, depth: Ref, hit: Ref, any_hit: Ref) -> int:
    """The nearest child that the ray enters or, with `any_hit`, the last: the quickest to search."""
    shift = -local.origin * local.inverse_direction
    entered, t_near = slab_test(world.nodes, node, local.inverse_direction, shift, hit.distance)
    link = 0
    if entered == 0:
        link = pop(world, depth, hit, any_hit)
    elif any_hit:
        link = link_of(world, node, take_lane(entered))
        while entered != 0:
            push(world, depth, link, 0)
            prefetch_child(world.nodes, world.blocks, link)
            link = link_of(world, node, take_lane(entered))
    elif entered & (entered - 1) == 0:
        link = link_of(world, node, take_lane(entered))
    else:
        link = nearest_child(world, node, entered, t_near, depth)
    return link
