"""Grouping items by their keys, with a stable LSD radix sort. Threads cannot change its result, nor so that of any sum
over a group.

Each thread counts the digits of one chunk of the items, and then places them behind those of all earlier chunks.
"""

import taichi as ti

from kernels.processor import on_cpu
from kernels.records import tracer
from kernels.types import Ints, Ref

DIGIT_BITS = 8
DIGITS = 2**DIGIT_BITS


@tracer
def small_block() -> int:
    """For loops of few and long items: a warp on a GPU, and less on a CPU, whose threads take a block at a time."""
    return 8 if on_cpu() else 32


@ti.func
def rank_of(key: int) -> int:
    """All negative keys come first, as one."""
    return ti.max(key + 1, 0)


@ti.func
def item_and_digit(keys: Ref, before: Ref, index: int, shift: int) -> Ref:
    item = index
    if shift > 0:
        item = before[index]
    return item, (rank_of(keys[item]) >> shift) & (DIGITS - 1)


@ti.kernel
def sort_by_digit(
    count: int, length: int, items: int, shift: int, keys: Ints, before: Ints, histograms: Ints, after: Ints
):
    """One pass over `count` chunks of this length, from the order `before`, which the lowest digit ignores.

    `histograms` has a row of DIGITS for each chunk, and one for all.
    """
    ti.loop_config(block_dim=small_block())
    for chunk in range(count):
        for digit in range(DIGITS):
            histograms[chunk * DIGITS + digit] = 0
        for index in range(chunk * length, ti.min((chunk + 1) * length, items)):
            _, digit = item_and_digit(keys, before, index, shift)
            histograms[chunk * DIGITS + digit] = histograms[chunk * DIGITS + digit] + 1
    # An exclusive prefix sum of each digit's counts over the chunks.
    ti.loop_config(block_dim=32)
    for digit in range(ti.min(count, 1) * DIGITS):
        earlier = 0
        for chunk in range(count):
            own = histograms[chunk * DIGITS + digit]
            histograms[chunk * DIGITS + digit] = earlier
            earlier += own
        histograms[count * DIGITS + digit] = earlier
    ti.loop_config(block_dim=small_block())
    for chunk in range(count):
        lower = 0
        for digit in range(DIGITS):
            histograms[chunk * DIGITS + digit] = histograms[chunk * DIGITS + digit] + lower
            lower += histograms[count * DIGITS + digit]
        for index in range(chunk * length, ti.min((chunk + 1) * length, items)):
            item, digit = item_and_digit(keys, before, index, shift)
            target = histograms[chunk * DIGITS + digit]
            after[target], histograms[chunk * DIGITS + digit] = item, target + 1


@ti.func
def first_with(keys: Ref, order: Ref, items: int, key: int) -> int:
    """By binary search: the first index in the sorted order whose key is at least this."""
    low, high = 0, items
    while low < high:
        middle = (low + high) >> 1
        if keys[order[middle]] < key:
            low = middle + 1
        else:
            high = middle
    return low


@ti.kernel
def find_starts(count: int, items: int, keys: Ints, order: Ints, starts: Ints, largest: Ints):
    """Where each of `count` groups starts in the order, and the last ends. `largest` rises to the size of any."""
    for group in range(count):
        start, end = first_with(keys, order, items, group), first_with(keys, order, items, group + 1)
        starts[group] = start
        if group == count - 1:
            starts[count] = end
        ti.atomic_max(largest[0], end - start)


@ti.func
def run_of(starts: Ref, group: int, first: int, last: int) -> Ref:
    """The indices in the order of a group's members from `first` to before `last`, as far as it has them."""
    return starts[group] + first, ti.min(starts[group] + last, starts[group + 1])


@ti.kernel
def pick_rows(count: int, width: int, numbers: Ints, rows: Ints, picked: Ints):
    """Copy the rows with these numbers. A thread takes one word."""
    for i in range(count):
        picked[i] = rows[numbers[i // width] * width + i % width]
