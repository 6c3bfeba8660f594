"""Finding what a ray hits: one walk with one stack, through the top tree and the trees of the instances.

The four lanes of a node or block are worked on as one vector, which LLVM turns into SIMD instructions. A lane's
result is a key: the bits of its distance with the lane's number in the lowest two, so that sorting keys sorts lanes.
"""

import taichi as ti

from kernels.bvh.layout import (
    FINISHED,
    LEAVE_INSTANCE,
    LINK_ROW,
    STACK_SIZE,
    WIDTH,
    float_row,
    is_block,
    leaf_target,
)
from kernels.rays import MISS, NO_SLOT, Hit, Ray
from kernels.shapes import sphere
from kernels.surface import stops_ray
from kernels.types import Ref, ivec3, ivec4, vec2, vec3, vec4
from kernels.world import NOTHING, SPHERE, Part, World

NO_KEY = 2**31 - 1
TINY = 1e-18
"""Stands in for a zero component of a direction, so that no slab distance is infinite."""
SLACK = 2.0**-21
"""Boxes grow by this share of the origin's coordinates and of the distance, more than rounding can take away."""


@ti.dataclass
class Probe:
    """A ray in the space of the tree that it walks, with all that does not change from node to node."""

    inverse: vec3
    near_offset: vec3
    far_offset: vec3
    near_row: ivec3
    axes: ivec3
    """The ray runs mostly along the last of these."""
    origin: vec3
    """In the order of `axes`, as is the shear."""
    shear: vec3


@ti.func
def make_probe(origin: vec3, direction: vec3) -> Probe:
    size = ti.abs(direction)
    backward = direction < 0.0
    inverse = 1.0 / ti.select(size < TINY, ti.select(backward, -TINY, TINY), direction)
    offset = -origin * inverse
    margin = ti.abs(offset) * SLACK
    along_x, along_y = (size.x >= size.y) & (size.x >= size.z), size.y >= size.z
    axes = ti.select(along_x, ivec3(1, 2, 0), ti.select(along_y, ivec3(2, 0, 1), ivec3(0, 1, 2)))
    turned_origin = ti.select(along_x, origin.yzx, ti.select(along_y, origin.zxy, origin))
    turned = ti.select(along_x, direction.yzx, ti.select(along_y, direction.zxy, direction))
    scale = ti.select(along_x, inverse.x, ti.select(along_y, inverse.y, inverse.z))
    near_row = ivec3(0, 2, 4) + ti.select(backward, 1, 0)
    shear = vec3(turned.x * scale, turned.y * scale, scale)
    return Probe(inverse, offset - margin, offset + margin, near_row, axes, turned_origin, shear)


@ti.func
def lane_keys(hits: Ref, distances: vec4) -> ivec4:
    return ti.select(hits, (ti.bit_cast(distances, ti.i32) & 0x7FFFFFFC) | ivec4(0, 1, 2, 3), NO_KEY)


@ti.func
def box_keys(nodes: Ref, node: int, probe: Ref, reach: float) -> ivec4:
    near, far = vec4(0.0), vec4(reach)
    for axis in ti.static(range(3)):
        row = probe.near_row[axis]
        near = ti.max(near, float_row(nodes, node + row) * probe.inverse[axis] + probe.near_offset[axis])
        far = ti.min(far, float_row(nodes, node + (row ^ 1)) * probe.inverse[axis] + probe.far_offset[axis])
    return lane_keys(near <= far * (1.0 + SLACK), near)


@ti.func
def sheared_corners(blocks: Ref, row: int, probe: Ref) -> Ref:
    """One corner of four triangles, in a space where the ray runs from the origin along z."""
    z = float_row(blocks, row + probe.axes.z) - probe.origin.z
    x = float_row(blocks, row + probe.axes.x) - probe.origin.x - probe.shear.x * z
    y = float_row(blocks, row + probe.axes.y) - probe.origin.y - probe.shear.y * z
    return x, y, z


@ti.func
def hit_block(world: World, row: int, probe: Ref, ray: Ref, part: int, hit: Ref) -> None:
    """The watertight test of Woop, Benthin and Wald (2013), which moves `hit` to the nearest triangle before it."""
    ax, ay, az = sheared_corners(world.blocks, row, probe)
    bx, by, bz = sheared_corners(world.blocks, row + 3, probe)
    cx, cy, cz = sheared_corners(world.blocks, row + 6, probe)
    # An edge's two products are compared, not subtracted: a fused multiply-add would round only one of them, and
    # the two triangles at that edge could then both turn the ray away.
    a0, a1, b0, b1, c0, c1 = cx * by, cy * bx, ax * cy, ay * cx, bx * ay, by * ax
    inside = ((a0 >= a1) & (b0 >= b1) & (c0 >= c1)) != ((a0 <= a1) & (b0 <= b1) & (c0 <= c1))
    a, b, c = ti.abs(a0 - a1), ti.abs(b0 - b1), ti.abs(c0 - c1)
    total = ti.max(a + b + c, 1e-36)
    distances = (a * az + b * bz + c * cz) * probe.shear.z / total
    keys = lane_keys(inside & (distances > 0.0) & (distances < hit.distance), distances)
    key = keys.min()
    while key != NO_KEY:
        lane = key & 3
        found = Hit(distances[lane], vec2(b[lane], c[lane]) / total[lane], row * WIDTH + lane, part)
        stops = (found.slot != ray.skip_slot) | (part != ray.skip_part)
        if stops and world.header.has_cutouts:
            stops = stops_ray(world, ray, found)
        if stops:
            hit = found
            break
        keys[lane] = NO_KEY
        key = keys.min()


@ti.func
def pop(links: Ref, keys: Ref, depth: Ref, reach: float) -> int:
    """The next link on the stack whose box begins within reach."""
    limit = ti.bit_cast(reach * (1.0 + SLACK), ti.i32) | 3
    depth -= 1
    while keys[depth] > limit:
        depth -= 1
    return links[depth]


@ti.func
def trace(world: World, ray: Ref, any_hit: Ref) -> Hit:
    """The nearest hit within the ray's reach or, with `any_hit`, whichever is found first."""
    hit = Hit(ray.reach, vec2(0.0), MISS, NOTHING)
    links, keys = ti.Vector.zero(ti.i32, STACK_SIZE + 1), ti.Vector.zero(ti.i32, STACK_SIZE + 1)
    links[0] = FINISHED
    depth, link, instance = 1, world.header.root, NOTHING
    origin, direction = ray.origin, ray.direction
    while link != FINISHED:
        # Directions are not normalised in an instance's space, so a distance means the same in all spaces.
        probe = make_probe(origin, direction)
        while True:
            while link >= 0:
                found = box_keys(world.nodes, link, probe, hit.distance)
                low01, high01 = ti.min(found[0], found[1]), ti.max(found[0], found[1])
                low23, high23 = ti.min(found[2], found[3]), ti.max(found[2], found[3])
                nearest, middle0, middle1 = ti.min(low01, low23), ti.max(low01, low23), ti.min(high01, high23)
                if nearest == NO_KEY:
                    link = pop(links, keys, depth, hit.distance)
                else:
                    if ti.min(middle0, middle1) != NO_KEY:
                        for key in ti.static((ti.max(high01, high23), ti.max(middle0, middle1), ti.min(middle0, middle1))):
                            links[depth] = world.nodes[link + LINK_ROW][key & 3]
                            keys[depth] = key
                            depth += ti.select(key != NO_KEY, 1, 0)
                    link = world.nodes[link + LINK_ROW][nearest & 3]
            if not is_block(link):
                break
            hit_block(world, leaf_target(link), probe, ray, instance, hit)
            link = pop(links, keys, depth, hit.distance)
            if ti.static(any_hit):
                link = ti.select(hit.slot != MISS, FINISHED, link)

        if link == LEAVE_INSTANCE:
            origin, direction, instance = ray.origin, ray.direction, NOTHING
            link = pop(links, keys, depth, hit.distance)
        elif link != FINISHED:
            part = Part(world.heap, leaf_target(link))
            if part.kind == SPHERE:
                distance = sphere.intersect(part, ray.origin, ray.direction)
                if distance < hit.distance:
                    hit = Hit(distance, vec2(0.0), NO_SLOT, part.address)
                link = pop(links, keys, depth, hit.distance)
                if ti.static(any_hit):
                    link = ti.select(hit.slot != MISS, FINISHED, link)
            else:
                links[depth], keys[depth] = LEAVE_INSTANCE, 0
                depth += 1
                to_object = part.to_object
                origin, direction = to_object @ (ray.origin - part.translation), to_object @ ray.direction
                link, instance = part.root, part.address
    return hit
