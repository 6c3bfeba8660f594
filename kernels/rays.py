"""Rays and what they hit."""

import taichi as ti

from kernels.types import vec2, vec3

MISS = -1
NO_SLOT = -2
"""The slot of a hit on something that is not a triangle. A hit on a `fast` field counts downwards by its place."""


@ti.dataclass
class Ray:
    origin: vec3
    direction: vec3
    """Of unit length."""
    reach: float
    # The triangle that the ray leaves, which it cannot hit again.
    skip_slot: int
    skip_part: int


@ti.dataclass
class Hit:
    distance: float
    weights: vec2
    """Of the triangle's second and third corners. On a `fast` field, the cell's number and its margin, which is
    negative from behind; for a hit that torch has found, its folded normal."""
    slot: int
    """The triangle, as four times its block's first row plus its lane; or MISS, or NO_SLOT."""
    part: int
    """The address of the instance, sphere or field; NOTHING for a baked triangle."""
