"""BVH traversal with one stack for both levels: the top tree (TLAS) and the trees of the meshes (BLAS).

The four lanes of a node or block are worked on as one vector, which LLVM turns into SIMD instructions. A lane's
result is a key: the bits of its distance with the lane's number in the lowest two, so that sorting keys sorts lanes.
"""

import taichi as ti

from kernels.bvh.layout import (
    BLOCK_ROWS,
    FINISHED,
    LEAVE_INSTANCE,
    LINK_ROW,
    NODE_ROWS,
    PREFETCH_ROW,
    WIDTH,
    float_lanes,
    float_row,
    is_block,
    leaf_target,
    node_row,
)
from kernels.processor import element, on_cpu, prefetch
from kernels.rays import FROM_CAMERA, MISS, Hit
from kernels.shapes import triangle
from kernels.shapes.dispatch import INSTANCE, intersect_part
from kernels.surface import passes_alpha_test
from kernels.types import Ref, ivec3, ivec4, vec2, vec3
from kernels.vectors import away_from_zero, bits, largest
from kernels.world import BOTH_SIDES, NOTHING, OUTLINE, Part, World

NO_KEY = 2**31 - 1
NEXT_AXES = 0b10_01_00_10_01
"""The axes 1, 2, 0, 1, 2, two bits to each."""
SLACK = 2.0**-21
"""AABBs grow by this fraction of the origin's coordinates and of the distance, more than rounding can take away."""
SLACK_STEPS = 8
"""The same, in units in the last place (ULPs)."""
CLOSE = 2.0**-8
"""A hit nearer than this fraction of the triangle's extent along the ray gets a second look."""


@ti.dataclass
class LocalRay:
    """A ray in the space of the tree that it traverses, with all that does not change from node to node."""

    origin: vec3
    direction: vec3
    inverse_direction: vec3
    low_origin: vec3
    high_origin: vec3
    """The origin, moved either way by SLACK, for the two planes of a slab."""
    axes: ivec3
    """The ray runs mostly along the last of these."""
    permuted_origin: vec3
    """In the order of `axes`, as is the shear."""
    shear: vec3


@ti.func
def make_local_ray(origin: vec3, direction: vec3) -> LocalRay:
    # `main` is the argmax of |direction|, and `axes` the cyclic permutation that ends in it. Working on the bits
    # leaves no branch to mispredict.
    size, inverse_direction = bits(direction) & 0x7FFFFFFF, 1.0 / away_from_zero(direction)
    margin = ti.abs(origin) * SLACK
    main = ((size & ~3) | ivec3(0, 1, 2)).max() & 3
    axes = (NEXT_AXES >> (2 * main + ivec3(0, 2, 4))) & 3
    permuted_origin = vec3(element(origin, axes.x), element(origin, axes.y), element(origin, main))
    shear = vec3(element(direction, axes.x), element(direction, axes.y), 1.0) * element(inverse_direction, main)
    return LocalRay(
        origin, direction, inverse_direction, origin + margin, origin - margin, axes, permuted_origin, shear
    )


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
        margin = 0.5 * largest(local.low_origin - local.high_origin) * ti.abs(local.shear.z)
        counted += ti.select(is_back, SLACK * extent + margin, 0.0)
    return counted


@ti.func
def is_culled(world: World, ray: Ref, found: Ref, is_back: bool) -> bool:
    culled, is_from_camera = False, ray.skip_part == FROM_CAMERA
    if (is_from_camera & is_back) | (world.header.has_outlines != 0):
        sides = Part(world.heap, triangle.part_of(world, found.slot, found.part)).sides
        culled = ti.select(is_from_camera, is_back & (sides != BOTH_SIDES), sides == OUTLINE)
    return culled


@ti.func
def accepts_hit(world: World, local: Ref, ray: Ref, found: Ref, is_back: bool, extent: float) -> bool:
    """Not if it is the triangle that the ray leaves, is behind the ray after all, is culled or fails the alpha test."""
    stops = (found.slot != ray.skip_slot) | (found.part != ray.skip_part)
    if stops and found.distance < CLOSE * extent:
        # The distance is a blend of the corners' own, and on a needle it can make a plane behind seem ahead.
        stops = triangle.plane_distance(world, found.slot, local.origin, local.direction) > 0.0
    if ti.static(world.extras and not world.is_query):
        stops = stops and not is_culled(world, ray, found, is_back)
    if world.extras and stops and world.header.has_cutouts:
        stops = passes_alpha_test(world, ray, found)
    return stops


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
            found = Hit(distances[lane], vec2(b[lane], c[lane]) / total[lane], row * WIDTH + lane, part)
            if accepts_hit(world, local, ray, found, ti.select(is_back, 1, 0)[lane] != 0, extents[lane]):
                hit = found
                break
            keys[lane] = NO_KEY
            key = keys.min()


@ti.func
def hit_block_in_turn(world: World, row: int, local: Ref, ray: Ref, part: int, hit: Ref) -> None:
    """Hits are worked out one at a time, since four would take four times the registers. Ties end as on a CPU."""
    slots = ti.select(edge_test(world.blocks, row, local, None)[0], row * WIDTH + ivec4(0, 1, 2, 3), NO_KEY)
    t_max, best, slot = hit.distance, NO_KEY, slots.min()
    while slot != NO_KEY:
        _, is_back, a, b, c, az, bz, cz = edge_test(world.blocks, slot >> 2, local, slot & 3)
        total, distance, extent = distance_and_extent(local, a, b, c, az, bz, cz)
        is_ahead, distance = distance > 0.0, with_tie_break(world, local, is_back, distance, extent)
        # This lane's entry of `lane_keys`.
        key = (bits(distance) & ~7) | ((slot - 1) & 3) + 1
        if is_ahead & (distance < t_max) & (key < best):
            found = Hit(distance, vec2(b, c) / total, slot, part)
            if accepts_hit(world, local, ray, found, is_back, extent):
                hit, best = found, key
        slot = ti.select(slots > slot, slots, NO_KEY).min()  # the next lane that passed


@ti.func
def hit_block(world: World, row: int, local: Ref, ray: Ref, part: int, hit: Ref) -> None:
    """Move `hit` to the nearest of a block's triangles before it."""
    if ti.static(on_cpu()):
        hit_block_at_once(world, row, local, ray, part, hit)
    else:
        hit_block_in_turn(world, row, local, ray, part, hit)


@ti.func
def push(world: World, depth: Ref, link: int, key: int) -> None:
    """Without a branch: a missed child is written too, but not kept."""
    world.stack_links[depth], world.stack_keys[depth] = link, key
    depth += ti.select(key != NO_KEY, 1, 0)


@ti.func
def pop(world: World, depth: Ref, hit: Ref, any_hit: Ref) -> int:
    """The next link on the stack that could still improve on `hit`."""
    depth -= 1
    if any_hit:
        depth = ti.select(hit.slot == MISS, depth, 0)
    else:
        # Cull entries that start beyond the hit. The 7 covers the lane's bits in a key.
        while world.stack_keys[depth] > bits(hit.distance) + SLACK_STEPS + 7:
            depth -= 1
    return world.stack_links[depth]


@ti.func
def descend(world: World, node: int, entered: Ref, t_near: ivec4, depth: Ref, hit: Ref) -> int:
    """The nearest child that the ray enters. The others go on the stack, the farthest first."""
    # The branches wait only for the count, not for the sorting, so a misprediction is found out early.
    keys, count = lane_keys(entered, t_near), ti.select(entered, 1, 0).sum()
    nearest, link = keys.min(), 0
    if ti.static(on_cpu()):
        # The children's cache misses then overlap with each other and with their slab tests.
        first_rows = world.nodes[node + PREFETCH_ROW]
        touched = prefetch(world.nodes, first_rows[0], WIDTH * NODE_ROWS) + prefetch(
            world.blocks, first_rows[1], WIDTH * BLOCK_ROWS
        )
        world.stack_keys[depth] = touched
    if count == 0:
        link = pop(world, depth, hit, False)
    else:
        link = world.nodes[node + LINK_ROW][nearest & 3]
        if count > 1:
            # A sorting network for the other three keys: the greatest, the median, the least.
            a, b, c = [element(keys, (nearest + k) & 3) for k in ti.static((1, 2, 3))]
            low, high = ti.min(a, b), ti.max(a, b)
            for key in ti.static((ti.max(high, c), ti.max(low, ti.min(high, c)), ti.min(low, c))):
                push(world, depth, world.nodes[node + LINK_ROW][key & 3], key)
    return link


@ti.func
def trace(world: World, ray: Ref, any_hit: Ref) -> Hit:
    """The closest hit before the ray's `t_max` or, with `any_hit`, whichever is found first."""
    hit = Hit(ray.t_max, vec2(0.0), MISS, NOTHING)
    world.stack_links[0] = FINISHED
    depth, link, instance = 1, world.header.root, NOTHING
    origin, direction = ray.origin, ray.direction
    while link != FINISHED:
        if (link >= 0) | is_block(link):
            # Directions are not normalised in an instance's space, so a distance means the same in all spaces.
            local = make_local_ray(origin, direction)
            while True:
                while link >= 0:
                    entered, t_near = slab_test(world.nodes, node_row(link), local, hit.distance)
                    link = descend(world, node_row(link), entered, t_near, depth, hit)
                if not is_block(link):
                    break
                hit_block(world, leaf_target(link), local, ray, instance, hit)
                link = pop(world, depth, hit, any_hit)

        if link != FINISHED:
            part = Part(world.heap, leaf_target(link))
            if link != LEAVE_INSTANCE and part.kind == INSTANCE:
                push(world, depth, LEAVE_INSTANCE, 0)
                to_object = part.to_object
                origin, direction = to_object @ (ray.origin - part.translation), to_object @ ray.direction
                link, instance = part.root, part.address
            else:
                if link != LEAVE_INSTANCE:
                    intersect_part(world, part, ray, hit, any_hit)
                origin, direction, instance = ray.origin, ray.direction, NOTHING
                link = pop(world, depth, hit, any_hit)
    return hit
