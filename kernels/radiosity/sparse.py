"""Sparse matrices of RGB and a plain weight: summing, packing, transposing and multiplying them.

A table is a matrix that is still being summed. Each row is a hash table of its own, which only one thread touches:
`columns` has the keys plus one. Packed, a matrix is in CSR.
"""

from dataclasses import dataclass

import taichi as ti

from kernels.records import View
from kernels.sorting import small_block
from kernels.types import Ints, Ref, Vec4s, vec4

MOST_PROBES = 24


@dataclass
class Table(View):
    width: Ref
    """A power of two."""
    lengths: Ref
    """How many entries each row has."""
    columns: Ref
    values: Ref


@ti.func
def add_entry(table: Table, row: int, column: int, value: vec4) -> None:
    """Open addressing with linear probing. An entry that finds no room is dropped."""
    start = (column * 40503) >> 3
    for probe in range(MOST_PROBES):
        slot = row * table.width + (start + probe & table.width - 1)
        key = table.columns[slot]
        if key == 0:
            table.columns[slot], table.lengths[row] = column + 1, table.lengths[row] + 1
        if (key == column + 1) | (key == 0):
            table.values[slot] = table.values[slot] + value
            break


@ti.kernel
def pack_rows(
    count: int,
    first: int,
    width: int,
    table_columns: Ints,
    table_values: Vec4s,
    starts: Ints,
    rows: Ints,
    columns: Ints,
    values: Vec4s,
):
    """From a table to CSR, whose `starts` are given. `rows` gets each entry's row."""
    ti.loop_config(block_dim=small_block())
    for item in range(count):
        row = first + item
        entry = starts[row]
        for slot in range(row * width, (row + 1) * width):
            if table_columns[slot] != 0:
                rows[entry], columns[entry], values[entry] = row, table_columns[slot] - 1, table_values[slot]
                entry += 1


@ti.kernel
def transpose(count: int, first: int, order: Ints, rows: Ints, values: Vec4s, new_columns: Ints, new_values: Vec4s):
    """`order` has the entries sorted by their columns."""
    for item in range(count):
        entry = order[first + item]
        new_columns[first + item], new_values[first + item] = rows[entry], values[entry]


@ti.kernel
def multiply_add(
    count: int, first: int, starts: Ints, columns: Ints, values: Vec4s, vector: Vec4s, addend: Vec4s, result: Vec4s
):
    """A matrix times a vector plus another, channel by channel."""
    ti.loop_config(block_dim=64)
    for item in range(count):
        row = first + item
        total = addend[row]
        for k in range(starts[row], starts[row + 1]):
            total += values[k] * vector[columns[k]]
        result[row] = total
