"""Whether a triangle that a ray meets stops it."""

import taichi as ti

from kernels.rays import FROM_CAMERA
from kernels.shapes import triangle
from kernels.surface import passes_alpha_test
from kernels.types import Ref
from kernels.vectors import bits
from kernels.world import BOTH_SIDES, OUTLINE, Part, World

NO_KEY = 2**31 - 1
CLOSE = 2.0**-8
"""A hit nearer than this fraction of the triangle's extent along the ray gets a second look."""


@ti.func
def hit_key(distance: float, lane: int) -> int:
    """Of the hits in one block, the one with the least key wins. So all devices end near ties alike."""
    return (bits(distance) & ~7) | ((lane - 1) & 3) + 1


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
