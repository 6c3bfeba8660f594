"""Rays and what they hit."""

import taichi as ti

from kernels.types import vec2, vec3

MISS = -1
NO_SLOT = -2
"""The slot of a hit on something that is not a triangle."""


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
    """Of the triangle's second and third corners."""
    slot: int
    """The triangle, as four times its block's first row plus its lane; or MISS, or NO_SLOT."""
    part: int
    """The address of the instance or sphere; NOTHING for a baked triangle."""
