"""Integrating the transfer between the two networks from samples, and turning it into fractions of light."""

import taichi as ti

from kernels.radiosity.basis import Basis, Cell
from kernels.radiosity.sampling import SLOTS, Sample
from kernels.radiosity.sparse import Table, add_entry
from kernels.sorting import run_of, small_block
from kernels.types import Floats, Ints, Ref, Vec4s, vec3, vec4

FLAT, WHOLE, ALIKE = 0.995, 0.12, 0.3
"""For the closed form: the least cosine between normals; how much of a Gaussian may hang over the surface's end; and
how far the rays' own fractions may be from it, in all."""
MOST_GAIN = 2.0
SPREAD = 0.8
"""A basis function is (1 - q / 4)^4, which has the variance of a Gaussian with this fraction of its squared width."""


@ti.func
def add_to_cover(table: Table, row: int, numbers: Ref, weights: Ref, sample: int, color: vec3) -> None:
    """Share a colour and a weight of 1 among the basis functions at a sample's receiver."""
    total, end = 0.0, sample * SLOTS
    while end < (sample + 1) * SLOTS:
        if numbers[end] < 0:
            break
        total, end = total + weights[end], end + 1
    for slot in range(sample * SLOTS, end):
        add_entry(table, row, numbers[slot], vec4(color, 1.0) * (weights[slot] / total))


@ti.kernel
def list_receiver_cells(count: int, first: int, samples: Ints, cells: Ints):
    for item in range(count):
        cells[first + item] = Sample(samples, 0, first + item).receiver_cell


@ti.kernel
def integrate_gram(
    count: int,
    first: int,
    last: int,
    starts: Ints,
    order: Ints,
    samples: Ints,
    numbers: Ints,
    weights: Floats,
    width: int,
    lengths: Ints,
    columns: Ints,
    values: Vec4s,
):
    """The Gram matrix and the direct light, from a run of the samples that drew each basis function."""
    ti.loop_config(block_dim=small_block())
    for cell in range(count):
        begin, end = run_of(starts, cell, first, last)
        for k in range(begin, end):
            direct = Sample(samples, 0, order[k]).direct
            add_to_cover(Table(width, lengths, columns, values), cell, numbers, weights, order[k], direct)


@ti.kernel
def integrate_links(
    count: int,
    first: int,
    last: int,
    starts: Ints,
    order: Ints,
    samples: Ints,
    numbers: Ints,
    weights: Floats,
    source_width: int,
    source_lengths: Ints,
    source_columns: Ints,
    source_values: Vec4s,
    receiver_width: int,
    receiver_lengths: Ints,
    receiver_columns: Ints,
    receiver_values: Vec4s,
    first_bounces: Vec4s,
):
    """Where each kernel cell gathers its light and where that goes, from a run of its rays."""
    ti.loop_config(block_dim=small_block())
    for cell in range(count):
        sources = Table(source_width, source_lengths, source_columns, source_values)
        receivers = Table(receiver_width, receiver_lengths, receiver_columns, receiver_values)
        begin, end = run_of(starts, cell, first, last)
        for k in range(begin, end):
            sample = Sample(samples, 0, order[k])
            if sample.receiver_cell >= 0:
                # Its light goes where its bright rays go. So none reaches a dark room through a cell that spans a wall.
                add_to_cover(receivers, cell, numbers, weights, order[k], sample.first_bounce + sample.later_bounces)
                first_bounces[cell] = first_bounces[cell] + vec4(sample.first_bounce, 0.0)
                if sample.source_cell >= 0:
                    add_entry(sources, cell, sample.source_cell, vec4(sample.reflectance, 1.0))


@ti.func
def plane_integral(own_square: float, other_square: float, height: float, distance_square: float) -> float:
    """Over a Gaussian's plane, of itself times another whose centre is at a height above it and a distance along it.

    The squares are those of their widths. The dissertation's equations 3.58 and 3.61 for this are wrong.
    """
    both = own_square + other_square
    return (
        ti.math.pi * own_square * other_square / both * ti.exp(-height * height / other_square - distance_square / both)
    )


@ti.func
def mean_under(cell: Cell, center: vec3, square: float) -> float:
    """The mean under a basis function of a Gaussian with this centre and squared width, whose own integral is 1."""
    own, offset = SPREAD / (4.0 * cell.inverse_square), center - cell.center
    height = offset.dot(cell.normal)
    return plane_integral(own, square, height, offset.norm_sqr() - height * height) / (ti.math.pi**2 * own * square)


@ti.kernel
def normalize_rows(
    count: int,
    first_row: int,
    basis: Ints,
    areas: Floats,
    masses: Floats,
    starts: Ints,
    columns: Ints,
    values: Vec4s,
    is_analytic: Ints,
):
    """Turn each kernel cell's row into fractions that add up to 1. Where the cell's receiving end is a Gaussian on a
    flat surface that does not end under it, they come from the closed form, which has no noise."""
    ti.loop_config(block_dim=small_block())
    for item in range(count):
        row = first_row + item
        cells, first, last = Basis(basis, 0).cells, starts[row], starts[row + 1]
        # The light that arrives at a basis function, rather than its samples, says where the Gaussian lies.
        total, light, center, normal = vec3(1e-30), 1e-30, vec3(0.0), vec3(0.0)
        for k in range(first, last):
            cell = Cell(basis, cells, columns[k])
            arriving = values[k].xyz.sum() * areas[columns[k]] / masses[columns[k]]
            total, light = total + values[k].xyz, light + arriving
            center, normal = center + arriving * cell.center, normal + arriving * cell.normal
        center, square = center / light, 0.0
        for k in range(first, last):
            cell = Cell(basis, cells, columns[k])
            arriving = values[k].xyz.sum() * areas[columns[k]] / masses[columns[k]]
            square += arriving / light * ((cell.center - center).norm_sqr() - SPREAD / (4.0 * cell.inverse_square))
        covered, expected, unlike, kept = 0.0, 1e-30, 2.0, 1e-30
        if square > 0.0 and normal.norm() > FLAT * light:
            for k in range(first, last):
                mean = mean_under(Cell(basis, cells, columns[k]), center, square)
                covered, expected = covered + mean * areas[columns[k]], expected + mean * masses[columns[k]]
            unlike = 0.0
            for k in range(first, last):
                analytic = mean_under(Cell(basis, cells, columns[k]), center, square) * masses[columns[k]] / expected
                numerical = values[k].xyz.sum() / total.sum()
                # The Gaussian's tail must not reach behind a wall, where next to no ray has brought any light.
                values[k].w = ti.min(analytic, MOST_GAIN * numerical)
                unlike, kept = unlike + ti.abs(analytic - numerical), kept + values[k].w
        is_analytic[row] = ti.select((ti.abs(covered - 1.0) < WHOLE) & (unlike < ALIKE), 1, 0)
        for k in range(first, last):
            values[k] = vec4(ti.select(is_analytic[row], vec3(values[k].w / kept), values[k].xyz / total), 0.0)
