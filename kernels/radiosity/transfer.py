"""Integrating the transfer between the two networks, and carrying light through it.

A table is a sparse matrix that is still being summed. Each row is a hash table of its own, which only one thread
touches: `columns` has the keys plus one, and `values` has RGB and a plain weight.
"""

import taichi as ti

from kernels.radiosity.basis import Basis, Cell
from kernels.types import Floats, Ints, Ref, Vec4s, vec3, vec4

MOST_PROBES = 24
FLAT, WHOLE, ALIKE = 0.995, 0.12, 0.3
"""For the closed form: the least cosine between normals; how much of a Gaussian may hang over the surface's end; and
how far the rays' own shares may be from it, in all."""
MOST_GAIN = 2.0
SPREAD = 0.8
"""A basis function is (1 - q / 4)^4, which has the variance of a Gaussian with this share of its squared width."""


@ti.func
def add_entry(columns: Ref, values: Ref, row: int, width: int, column: int, value: vec4) -> None:
    """`width` is a power of two. An entry that finds no room is dropped."""
    start = (column * 40503) >> 3
    for probe in range(MOST_PROBES):
        slot = row * width + (start + probe & width - 1)
        if (columns[slot] == column + 1) | (columns[slot] == 0):
            columns[slot], values[slot] = column + 1, values[slot] + value
            break


@ti.kernel
def integrate(
    count: int,
    width: int,
    slots: int,
    starts: Ints,
    order: Ints,
    amounts: Vec4s,
    numbers: Ints,
    weights: Floats,
    columns: Ints,
    values: Vec4s,
):
    """Numerical integration. Each sample adds its amount to its row, shared among its `slots` basis functions."""
    ti.loop_config(block_dim=8)
    for row in range(count):
        for k in range(starts[row], starts[row + 1]):
            sample, total, used = order[k], 0.0, 0
            while used < slots:
                if numbers[sample * slots + used] < 0:
                    break
                total, used = total + weights[sample * slots + used], used + 1
            for slot in range(sample * slots, sample * slots + used):
                add_entry(columns, values, row, width, numbers[slot], amounts[sample] * (weights[slot] / total))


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
def share_out(
    count: int,
    basis: Ints,
    areas: Floats,
    masses: Floats,
    starts: Ints,
    columns: Ints,
    values: Vec4s,
    is_analytic: Ints,
):
    """Turn each kernel cell's row into shares that add up to 1. Where the cell's receiving end is a Gaussian on a flat
    surface that does not end under it, they come from the closed form, which has no noise."""
    ti.loop_config(block_dim=8)
    for row in range(count):
        cells, first, last = Basis(basis, 0).cells, starts[row], starts[row + 1]
        # The light that arrives at a basis function, rather than its samples, says where the Gaussian lies.
        total, light, center, normal = vec3(1e-30), 1e-30, vec3(0.0), vec3(0.0)
        for k in range(first, last):
            cell, arriving = (
                Cell(basis, cells, columns[k]),
                values[k].xyz.sum() * areas[columns[k]] / masses[columns[k]],
            )
            total, light = total + values[k].xyz, light + arriving
            center, normal = center + arriving * cell.center, normal + arriving * cell.normal
        center, square = center / light, 0.0
        for k in range(first, last):
            cell, arriving = (
                Cell(basis, cells, columns[k]),
                values[k].xyz.sum() * areas[columns[k]] / masses[columns[k]],
            )
            square += arriving / light * ((cell.center - center).norm_sqr() - SPREAD / (4.0 * cell.inverse_square))
        covered, expected, unlike, kept = 0.0, 1e-30, 2.0, 1e-30
        if square > 0.0 and normal.norm() > FLAT * light:
            for k in range(first, last):
                mean = mean_under(Cell(basis, cells, columns[k]), center, square)
                covered, expected = covered + mean * areas[columns[k]], expected + mean * masses[columns[k]]
            unlike = 0.0
            for k in range(first, last):
                share = mean_under(Cell(basis, cells, columns[k]), center, square) * masses[columns[k]] / expected
                numerical = values[k].xyz.sum() / total.sum()
                # The Gaussian's tail must not reach behind a wall, where next to no ray has brought any light.
                values[k].w = ti.min(share, MOST_GAIN * numerical)
                unlike, kept = unlike + ti.abs(share - numerical), kept + values[k].w
        is_analytic[row] = ti.select((ti.abs(covered - 1.0) < WHOLE) & (unlike < ALIKE), 1, 0)
        for k in range(first, last):
            values[k] = vec4(ti.select(is_analytic[row], vec3(values[k].w / kept), values[k].xyz / total), 0.0)


@ti.kernel
def carry(count: int, starts: Ints, columns: Ints, values: Vec4s, light: Vec4s, arriving: Vec4s):
    """A sparse matrix times a vector, channel by channel."""
    ti.loop_config(block_dim=64)
    for row in range(count):
        total = vec4(0.0)
        for k in range(starts[row], starts[row + 1]):
            total += values[k] * light[columns[k]]
        arriving[row] = total
