"""The records that all lights share."""

import taichi as ti

from kernels.records import Int, Record
from kernels.types import vec3

POINT, SUN, ENVIRONMENT, MESH, SPHERE, NEAR, GLOW = range(7)


class Light(Record):
    kind = Int()
    details = Int()
    """The address of the record that belongs to this kind."""


@ti.dataclass
class LightSample:
    direction: vec3
    weight: vec3
    """Radiance over pdf; zero if the sample failed."""
    pdf: float
    is_near: bool
    target: vec3
    """Where the shadow ray to a near light ends."""
