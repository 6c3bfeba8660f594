"""Sampling and evaluating a mixture of elliptical lobes.

A lobe is a Student's t distribution, proportional to (1 + r^2)^-5, in the stereographic projection about its axis. So
it can be as long and thin as the gap of a door, covers the sphere exactly, and takes no exponential. Its tails are
heavier than a Gaussian's, which forgives a poor fit. For parallax (Ruppert et al. 2020) it slides in that plane as the
vertex moves from the cell's pivot.
"""

import taichi as ti
from taichi.math import pi

from kernels.guiding.layout import LOBES, Lobes, lane_of
from kernels.processor import has_simd
from kernels.sampling import ALMOST_ONE, circle
from kernels.taichi_patches.simd import Lanes, Vector, Words, simd
from kernels.types import Ref, vec2, vec3

PEAK = 4 / pi
"""Of the distribution in the plane, at unit scale."""
SCALE_PER_VARIANCE = 6.0


@ti.func
def falloff(lift: Ref, u: Ref, v: Ref) -> Ref:
    """Per solid angle, over the peak. `lift` is 1 + cos, and multiplies the scaled coordinates `u` and `v`."""
    inverse = 1.0 / (lift * lift + u * u + v * v + 1e-12)
    ratio = lift * lift * inverse
    return (ratio * ratio) * (ratio * ratio) * inverse


@simd
def pdf_at_once(words: Words, address: Lanes, offset: Vector, direction: Vector) -> tuple[Lanes]:
    """`lobes_pdf` for x86."""

    def field(name: str, row: int = 0) -> Lanes:
        return (words + address + (Lobes.offset_of(name) + row * LOBES)).floats(LOBES)

    def dot(name: str, vector: Vector) -> Lanes:
        return field(name).times_plus(vector[0], field(name, 1).times_plus(vector[1], field(name, 2) * vector[2]))

    lift, slide = dot("axes", direction) + 1.0, field("parallax") * -1.0
    u, v = ((slide * dot(name, offset)).times_plus(lift, dot(name, direction)) for name in ("first", "second"))
    inverse = lift.alike([1.0] * LOBES) / (u.times_plus(u, v * v) + lift.times_plus(lift, 1e-12))
    ratio = lift * lift * inverse
    each = (ratio * ratio) * (ratio * ratio) * (inverse * field("peaks"))
    return (((each[0] + each[1]) + (each[2] + each[3])) + ((each[4] + each[5]) + (each[6] + each[7])),)


@ti.func
def lobes_pdf(lobes: Lobes, offset: vec3, direction: vec3) -> float:
    """`offset` leads from the vertex to the pivot."""
    pdf = 0.0
    if ti.static(has_simd()):
        (pdf,) = pdf_at_once(lobes.words, lobes.address, offset, direction)
    else:
        for lane in range(LOBES + (lobes.words[0] >> 31)):  # in a form that no compiler can know and unroll
            lift = 1.0 + lane_of(lobes, "axes", lane).dot(direction)
            slid = direction - lift * lane_of(lobes, "parallax", lane) * offset
            u, v = lane_of(lobes, "first", lane).dot(slid), lane_of(lobes, "second", lane).dot(slid)
            pdf += lane_of(lobes, "peaks", lane) * falloff(lift, u, v)
    return pdf


@ti.func
def sample_lobes(lobes: Lobes, offset: vec3, u: vec2) -> vec3:
    """`u.x` picks the lobe and then the distance from its middle, which keeps the samples of each stratified."""
    lane = 0
    for earlier in ti.static(range(LOBES - 1)):
        lane += ti.select(lane_of(lobes, "cdf", earlier) <= u.x, 1, 0)
    low = ti.select(lane > 0, lane_of(lobes, "cdf", lane - 1), 0.0)
    u_radius = ti.min((u.x - low) / (lane_of(lobes, "cdf", lane) - low), ALMOST_ONE)
    axis, first, second = lane_of(lobes, "axes", lane), lane_of(lobes, "first", lane), lane_of(lobes, "second", lane)
    scaled = ti.sqrt(ti.max(ti.rsqrt(ti.sqrt(1.0 - u_radius)) - 1.0, 0.0)) * circle(u.y)
    scaled += lane_of(lobes, "parallax", lane) * vec2(first.dot(offset), second.dot(offset))
    point = (scaled.x * second - scaled.y * first).cross(axis) / first.cross(second).dot(axis)
    return (2.0 * point + (1.0 - point.norm_sqr()) * axis) / (1.0 + point.norm_sqr())
