"""A ray as traversal needs it, and the allowances for rounding that all its tests share."""

import taichi as ti

from kernels.processor import element
from kernels.types import ivec3, vec3
from kernels.vectors import away_from_zero, bits, largest

NEXT_AXES = 0b10_01_00_10_01
"""The axes 1, 2, 0, 1, 2, two bits to each."""
SLACK = 2.0**-21
"""AABBs grow by this fraction of the origin's coordinates and of the distance, more than rounding can take away."""
SLACK_STEPS = 8
"""The same, in units in the last place (ULPs)."""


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
def back_margin(local: LocalRay) -> float:
    """The part of the bound on a distance's rounding that comes from the origin."""
    return 0.5 * largest(local.low_origin - local.high_origin) * ti.abs(local.shear.z)
