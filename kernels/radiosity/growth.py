"""What the two networks take from a sample: the rows that they match and average, and whether it is outside them."""

import taichi as ti

from kernels.radiosity.basis import WALLS
from kernels.radiosity.cells import LEFT_OUT, UNMATCHED
from kernels.radiosity.sampling import NOWHERE, Sample
from kernels.records import Float, Int, Record, load_floats
from kernels.types import Ints, Vec4s, vec3, vec4

OUTSIDE = 3.5
"""Radii from its cell, beyond which a sample is outside the network."""
CRAMPED = 3.0
"""A cell is far too large if its radius is this many times the distance to another surface."""
SIDES = 6
SKEW = ((0.9972, -0.0429, 0.0607), (0.047, 0.9965, -0.0687), (-0.0576, 0.0714, 0.9958))
"""A rotation by a few degrees about each axis, so that no usual wall lies between two sides."""
POINT_DIMS, RAY_DIMS = 9, 12
"""The first words of a `Receiver` and of a `Link`, which are the spaces of the shading and the kernel network."""


class Receiver(Record):
    position = Float(3)
    normal = Float(3)
    side = Float(3)
    """The axis that is nearest to the normal. Both are weighted, so that they count as lengths."""
    nearness = Float()
    """Of the source: 1 where it touches, and 0 for none."""
    light = Float()


class Link(Record):
    source = Float(3)
    receiver = Float(3)
    source_normal = Float(3)
    receiver_normal = Float(3)
    root_light = Float()


class ShadingCell(Record):
    center = Float(POINT_DIMS)
    position = Float(3)
    """Its true point on the surface."""
    radius = Float()


class Outsiders(Record):
    """The samples outside the network that fell to one cell and face one side."""

    earliness = Int()
    """The number of all samples, less that of the first of these. Zero if there is none."""
    lit = Int()
    """How many have light that does not come out of the basis."""


@ti.func
def side_of(normal: vec3) -> int:
    """Twice the number of the nearest skewed axis, plus 1 if the normal points along it."""
    x, y, z = normal @ ti.Matrix(SKEW)
    side, along = ti.select(ti.abs(y) > ti.abs(x), 2, 0), ti.select(ti.abs(y) > ti.abs(x), y, x)
    side, along = ti.select(ti.abs(z) > ti.abs(along), 4, side), ti.select(ti.abs(z) > ti.abs(along), z, along)
    return side + ti.select(along > 0.0, 1, 0)


@ti.kernel
def describe_receivers(
    count: int, first: int, normal_weight: float, side_weight: float, samples: Ints, receivers: Ints, cells: Ints
):
    """All but the nearness, which depends on the cell. Samples without a receiver are left out of the matching."""
    for item in range(count):
        sample, receiver = Sample(samples, 0, first + item), Receiver(receivers, 0, first + item)
        side = side_of(sample.receiver_normal)
        along = ti.select(side & 1, side_weight, -side_weight)
        receiver.write("position", sample.receiver)
        receiver.write("normal", normal_weight * sample.receiver_normal)
        receiver.write("side", vec3([ti.select(side >> 1 == axis, along, 0.0) for axis in ti.static(range(3))]))
        receiver.write("light", (sample.direct + sample.first_bounce + sample.later_bounces).sum())
        cells[first + item] = ti.select(sample.receiver_cell == NOWHERE, LEFT_OUT, UNMATCHED)


@ti.kernel
def describe_links(count: int, first: int, normal_weight: float, samples: Ints, links: Ints, cells: Ints):
    """Rays that carry no light are left out of the matching."""
    for item in range(count):
        sample, link = Sample(samples, 0, first + item), Link(links, 0, first + item)
        light = (sample.first_bounce + sample.later_bounces).sum()
        link.write("source", sample.source)
        link.write("receiver", sample.receiver)
        link.write("source_normal", normal_weight * sample.source_normal)
        link.write("receiver_normal", normal_weight * sample.receiver_normal)
        link.write("root_light", ti.sqrt(ti.max(light, 0.0)))
        cells[first + item] = ti.select(sample.source_cell != NOWHERE and light > 0.0, UNMATCHED, LEFT_OUT)


@ti.kernel
def find_outsiders(
    count: int,
    first: int,
    total: int,
    unit: float,
    normal_weight: float,
    samples: Ints,
    shading_cells: Ints,
    walls: Vec4s,
    receivers: Ints,
    cells: Ints,
    outsiders: Ints,
):
    """Of `total` matched receivers, unmatch those outside the network and tally them. Give the others a nearness."""
    for item in range(count):
        i = first + item
        number, sample = cells[i], Sample(samples, 0, i)
        if number >= 0:
            cell, has_source = ShadingCell(shading_cells, 0, number), sample.source_cell != NOWHERE
            square = (load_floats(receivers, i * Receiver.size, (POINT_DIMS,)) - cell.center).norm_sqr()
            is_outside = square > (OUTSIDE * cell.radius) ** 2 + normal_weight**2
            # So is a sample with another surface close by, if its cell is far too large, as on the ground in a house.
            length = (sample.source - sample.receiver).norm()
            if has_source and cell.radius > CRAMPED * ti.max(length, unit):
                is_outside = True
            # And one behind its cell's walls. It would draw the cell out of its room, on a floor that runs under them.
            for wall in range(number * WALLS, (number + 1) * WALLS):
                if walls[wall].dot(vec4(sample.receiver - cell.position, -1.0)) < 0.0:
                    is_outside = True
            nearness = ti.select(has_source, cell.radius / (length + cell.radius), 0.0)
            Receiver(receivers, 0, i).write("nearness", nearness)
            if is_outside:
                tally, cells[i] = Outsiders(outsiders, 0, number * SIDES + side_of(sample.receiver_normal)), UNMATCHED
                ti.atomic_max(tally.earliness, total - i)
                ti.atomic_add(tally.lit, ti.select((sample.direct + sample.first_bounce).max() > 0.0, 1, 0))
