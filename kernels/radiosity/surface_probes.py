"""Probe rays that look for surfaces which no cell is on yet, from around a part's AABB and through it."""

import taichi as ti

from kernels.radiosity.sampling import Probe
from kernels.records import Float, Record
from kernels.sampling import mix_bits, pixel_key, sample_cone, search_cdf, to_unit
from kernels.types import FAR, Ints, u32, uvec4


class Box(Record):
    low = Float(3)
    extent = Float(3)
    diagonal = Float()


@ti.kernel
def place_surface_probes(count: int, first: int, seed: int, parts: int, cdf: Ints, boxes: Ints, probes: Ints):
    for item in range(count):
        keys = mix_bits(pixel_key(first + item, seed) + uvec4(0, 1, 2, 3) * u32(0x61C88647))
        u_position, u_ray = to_unit(keys), to_unit(mix_bits(keys + 1))
        box, probe = Box(boxes, 0, search_cdf(cdf, 0, parts, u_position.w)), Probe(probes, 0, first + item)
        direction = sample_cone(u_ray.xy, 2.0)
        # Most start close to their point of the box, or they would never find the inside of a room.
        probe.write("origin", box.low + u_position.xyz * box.extent - direction * box.diagonal * u_ray.z**3)
        probe.write("direction", direction)
        probe.write("radius", 0.0)
        probe.write("t_max", FAR)
