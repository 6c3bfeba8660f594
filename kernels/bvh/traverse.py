"""BVH traversal with one stack for both levels: the top tree (TLAS) and the trees of the meshes (BLAS).

Its steps are those of `wide` or of `narrow`, whichever suits the device's nodes.
"""

import taichi as ti

from kernels.bvh import narrow, wide
from kernels.bvh.layout import FINISHED, LEAVE_INSTANCE, is_block, leaf_target
from kernels.bvh.local_ray import make_local_ray
from kernels.processor import has_simd
from kernels.rays import MISS, Hit
from kernels.records import tracer
from kernels.shapes.dispatch import INSTANCE, intersect_part
from kernels.types import Ref, vec2
from kernels.world import NOTHING, Part, World


@ti.func
def traverse(world: World, ray: Ref, any_hit: Ref, steps: Ref) -> Hit:
    hit = Hit(ray.t_max, vec2(0.0), MISS, NOTHING)
    depth, link, instance = 0, world.header.root, NOTHING
    steps.push(world, depth, FINISHED, 0)
    origin, direction = ray.origin, ray.direction
    while link != FINISHED:
        if (link >= 0) | is_block(link):
            # Directions are not normalised in an instance's space, so a distance means the same in all spaces.
            local = make_local_ray(origin, direction)
            while True:
                while link >= 0:
                    link = steps.descend(world, link, local, depth, hit, any_hit)
                if not is_block(link):
                    break
                steps.hit_block(world, leaf_target(link), local, ray, instance, hit, any_hit)
                link = steps.pop(world, depth, hit, any_hit)

        if link != FINISHED:
            part = Part(world.heap, leaf_target(link))
            if link != LEAVE_INSTANCE and part.kind == INSTANCE:
                steps.push(world, depth, LEAVE_INSTANCE, 0)
                to_object = part.to_object
                origin, direction = to_object @ (ray.origin - part.translation), to_object @ ray.direction
                link, instance = part.root, part.address
            else:
                if link != LEAVE_INSTANCE:
                    intersect_part(world, part, ray, hit, any_hit)
                origin, direction, instance = ray.origin, ray.direction, NOTHING
                link = steps.pop(world, depth, hit, any_hit)
    return hit


@tracer
def trace(world: World, ray: Ref, any_hit: Ref) -> Ref:
    """The closest hit before the ray's `t_max` or, with `any_hit`, whichever is found first."""
    return traverse(world, ray, any_hit, wide if has_simd() else narrow)
