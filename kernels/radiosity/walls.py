"""The walls around a shading cell, found by probe rays that skim its surface."""

import taichi as ti

from kernels.radiosity.basis import REACH, WALLS
from kernels.radiosity.sampling import NOWHERE, Probe, Sample
from kernels.records import Float, Record
from kernels.sampling import circle
from kernels.types import FAR, Ints, Vec4s, vec3, vec4
from kernels.vectors import unit

SKIMMING = 16
UP, DOWN, WALL_PROBES = SKIMMING, SKIMMING + 1, SKIMMING + 2
"""Two more look for a parallel surface that the cell would otherwise reach through."""
HOVER = 0.02
"""In widths, off the surface."""
UPRIGHT, SAME_WALL = 0.8, 0.9
"""What a probe meets is a wall if the cosine between their normals is below the first. Two walls are one if that
between theirs is above the second."""


class Site(Record):
    position = Float(3)
    normal = Float(3)
    width = Float()


@ti.kernel
def place_wall_probes(count: int, first: int, sites: Ints, probes: Ints):
    """WALL_PROBES for each site."""
    for item in range(count):
        i = first + item
        site, ray, probe = Site(sites, 0, i // WALL_PROBES), i % WALL_PROBES, Probe(probes, 0, i)
        # Skewed, so that no probe runs along a usual wall.
        across = unit(site.normal.cross(vec3(ti.select(ti.abs(site.normal.x - 0.31) < 0.1, 1.31, 0.31), 0.57, 0.76)))
        turn, outwards = circle(ti.min(ray / SKIMMING, 1.0)), ti.select(ray == DOWN, -1.0, 1.0) * site.normal
        skimming = turn.x * across + turn.y * site.normal.cross(across)
        probe.write("origin", site.position + HOVER * site.width * outwards)
        probe.write("direction", ti.select(ray < SKIMMING, unit(skimming), outwards))
        probe.write("radius", 0.0)
        probe.write("t_max", 1.05 * REACH * site.width)


@ti.func
def plane_of(met: Sample, site: Site) -> vec4:
    """A normal, and an offset from the site. It stands just before the wall, whose far face must be hidden too."""
    return vec4(met.receiver_normal, 0.999 * met.receiver_normal.dot(met.receiver - site.position))


@ti.kernel
def choose_walls(count: int, first: int, sites: Ints, samples: Ints, walls: Vec4s):
    """The nearest WALLS that each site's probes have met, the nearest first. An absent wall is all zero."""
    for item in range(count):
        number = first + item
        site, candidates = Site(sites, 0, number), 0
        for ray in range(WALL_PROBES):
            met = Sample(samples, 0, number * WALL_PROBES + ray)
            is_upright = met.receiver_normal.dot(site.normal) < UPRIGHT
            if met.receiver_cell != NOWHERE and plane_of(met, site).w < 0.0 and (is_upright or ray == DOWN):
                candidates |= 1 << ray
        for slot in range(number * WALLS, (number + 1) * WALLS):
            wall = vec4(0.0)
            if candidates != 0:
                wall.w = -FAR
                for ray in range(WALL_PROBES):
                    plane = plane_of(Sample(samples, 0, number * WALL_PROBES + ray), site)
                    if (candidates >> ray) & 1 and plane.w > wall.w:
                        wall = plane
                # Several probes meet the same wall, which takes only one slot.
                for ray in range(WALL_PROBES):
                    if Sample(samples, 0, number * WALL_PROBES + ray).receiver_normal.dot(wall.xyz) > SAME_WALL:
                        candidates &= ~(1 << ray)
            walls[slot] = wall
