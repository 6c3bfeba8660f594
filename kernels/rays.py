"""Rays and what they hit."""

import taichi as ti

from kernels.types import vec2, vec3

MISS = -1
NO_SLOT = -2
"""The slot of a hit on something that is not a triangle. Fields and clouds subtract the position in the cell."""
FROM_CAMERA = -1
"""The `skip_part` of a camera ray."""


@ti.dataclass
class Ray:
    origin: vec3
    direction: vec3
    """Of unit length."""
    t_max: float
    """Hits count only before this distance."""
    # The triangle that the ray leaves, which it cannot hit again.
    skip_slot: int
    skip_part: int


@ti.dataclass
class Hit:
    distance: float
    barycentrics: vec2
    """The weights of the triangle's second and third corners. Other shapes keep two numbers of their own here, and
    name them by accessors: `cell_number`, `cell_margin` and `encoded_normal` for fields, `brick_number` for clouds."""
    slot: int
    """The triangle, as four times its block's first row plus its lane; or MISS, or NO_SLOT."""
    part: int
    """The address of the instance, sphere or field; NOTHING for a baked triangle."""
