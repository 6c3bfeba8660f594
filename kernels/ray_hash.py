"""Random numbers inside a traversal, which has no sampler: a hash of the ray and of what it has met."""

import taichi as ti

from kernels.sampling import mix_bits, to_unit
from kernels.types import Ref, ivec3, u32


@ti.func
def hash_ray(ray: Ref, key: ivec3, address: int) -> float:
    """A uniform number in [0, 1)."""
    bits = ti.bit_cast(ray.origin, u32) ^ (ti.bit_cast(ray.direction, u32) * u32(0x61C88647))
    bits = mix_bits(mix_bits(bits) + ti.cast(key, u32))
    return to_unit(mix_bits(mix_bits(mix_bits(bits.x + u32(address)) + bits.y) + bits.z))
