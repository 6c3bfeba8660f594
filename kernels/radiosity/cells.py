"""What a growing cell structure does for every sample, a mini-batch to a launch.

Centres are rows of `dims` floats. Samples are rows of `width` floats that begin with as many. No float is scattered:
samples are sorted by their cell, and a cell gathers its own. So the threads cannot change a result.
"""

import taichi as ti

from kernels.records import load_floats, local_array
from kernels.sorting import run_of, small_block
from kernels.types import BITS_OF_INFINITY, Floats, Ints, Ref
from kernels.vectors import bits, larger

LANES, BOX = 8, 32
"""For the search, cells lie in k-d order, BOX to a block with a row for each dimension. The blocks' AABBs come in
eights, with a low and a high row for each dimension."""
MOST_CELLS = 2**15
UNMATCHED, LEFT_OUT = -1, -2
"""In place of a sample's cell. A search passes over the second."""
FAINT = 12.0
"""A Gaussian counts as zero where its exponent is below minus this."""


@ti.func
def key_of(square: float, lane: int) -> int:
    """Keys order as the squared distances do, and hold their lane in the lowest bits: the least is the argmin."""
    return (bits(square) & -LANES) | lane


@ti.func
def near_boxes(boxes: Ref, eight: int, sample: Ref, limit: int) -> Ref:
    """The least key among eight boxes, and a bit for each that is below the limit."""
    first, least, mask = eight * (2 * sample.n * LANES) & 0x3FFFFFFF, BITS_OF_INFINITY, 0
    for lane in range(LANES):
        square = 0.0
        for dim in ti.static(range(sample.n)):
            low, high = boxes[first + lane + 2 * dim * LANES], boxes[first + lane + (2 * dim + 1) * LANES]
            square += larger(larger(low - sample[dim], sample[dim] - high), 0.0) ** 2
        least, mask = ti.min(least, key_of(square, lane)), mask | ti.select(bits(square) < limit, 1, 0) << lane
    return least, mask


@ti.func
def search_box(blocks: Ref, box: int, sample: Ref, best: Ref, found: Ref) -> None:
    first, least = box * (sample.n * BOX) & 0x3FFFFFFF, BITS_OF_INFINITY
    for lane in range(BOX):
        square = 0.0
        for dim in ti.static(range(sample.n)):
            square += (blocks[first + lane + dim * BOX] - sample[dim]) ** 2
        least = ti.min(least, (bits(square) & -BOX) | lane)
    found, best = ti.select(least < best, box * BOX + (least & BOX - 1), found), ti.min(least, best)


@ti.func
def nearest_index(boxes: Ref, blocks: Ref, eights: int, sample: Ref) -> int:
    """Of the nearest centre among the blocks. The nearest AABB is searched first, then all that could hold a nearer."""
    keys, nearest, start = local_array(MOST_CELLS // (BOX * LANES), 0), BITS_OF_INFINITY, 0
    for eight in range(eights):
        key, _ = near_boxes(boxes, eight, sample, 0)
        keys[eight] = key
        start, nearest = ti.select(key < nearest, eight * LANES + (key & LANES - 1), start), ti.min(key, nearest)
    best, found = BITS_OF_INFINITY, 0
    search_box(blocks, start, sample, best, found)
    for eight in range(eights):
        if keys[eight] < best:
            _, mask = near_boxes(boxes, eight, sample, best)
            while mask != 0:
                # Take the lowest set bit. Its index is the exponent of that power of two as a float.
                box, mask = eight * LANES + (bits(float(mask & -mask)) >> 23) - 127, mask & mask - 1
                if box != start:
                    search_box(blocks, box, sample, best, found)
    return found


@ti.kernel
def match(
    count: int,
    first: int,
    dims: Ref,
    eights: int,
    boxes: Floats,
    blocks: Floats,
    numbers: Ints,
    width: int,
    samples: Ints,
    cells: Ints,
):
    """Each sample's best-matching unit. `numbers` has the cell at each index of the blocks."""
    ti.loop_config(block_dim=64)
    for item in range(count):
        i = first + item
        if cells[i] != LEFT_OUT:
            sample = load_floats(samples, i * width, (dims,))
            cells[i] = numbers[nearest_index(boxes, blocks, eights, sample)]


@ti.kernel
def summarise(
    count: int,
    first: int,
    last: int,
    starts: Ints,
    order: Ints,
    width: int,
    samples: Ints,
    means: Floats,
    spreads: Floats,
):
    """Welford's mean and sum of squared deviations, continued over a run of each cell's samples. A thread takes one
    column of one cell."""
    for i in range(count):
        begin, end = run_of(starts, i // width, first, last)
        mean, spread = means[i], spreads[i]
        for k in range(begin, end):
            value = load_floats(samples, order[k] * width + i % width)
            change = value - mean
            mean += change / (k - begin + first + 1)
            spread += change * (value - mean)
        means[i], spreads[i] = mean, spread


@ti.kernel
def measure_samples(
    count: int, first: int, dims: int, centers: Floats, width: int, samples: Ints, cells: Ints, keys: Ints, least: Ints
):
    """The bits of each matched sample's squared distance from its cell, and the least of those for each cell."""
    for item in range(count):
        i = first + item
        if cells[i] >= 0:
            square = 0.0
            for dim in range(dims):
                square += (load_floats(samples, i * width + dim) - centers[cells[i] * dims + dim]) ** 2
            keys[i] = bits(square)
            ti.atomic_min(least[cells[i]], bits(square))


@ti.kernel
def find_nearest(count: int, first: int, cells: Ints, keys: Ints, least: Ints, nearest: Ints):
    """Once all are measured: for each cell, the first of the samples that have its least key."""
    for item in range(count):
        i = first + item
        if (cells[i] >= 0) & (keys[i] == least[ti.max(cells[i], 0)]):
            ti.atomic_min(nearest[cells[i]], i)


@ti.kernel
def move(
    count: int,
    dims: int,
    own_rate: float,
    neighbour_rate: float,
    starts: Ints,
    neighbours: Ints,
    hits: Floats,
    means: Floats,
    centers: Floats,
):
    """What a batch of single steps would do: a sample draws its cell by one rate, and the neighbours by the other."""
    for i in range(count):
        cell, dim = i // dims, i % dims
        pull = own_rate * hits[cell]
        target = pull * means[i]
        for k in range(starts[cell], starts[cell + 1]):
            pull += neighbour_rate * hits[neighbours[k]]
            target += neighbour_rate * hits[neighbours[k]] * means[neighbours[k] * dims + dim]
        if pull > 0.0:
            centers[i] = centers[i] + (1.0 - ti.exp(-pull)) * (target / pull - centers[i])


@ti.kernel
def blend(
    count: int,
    first: int,
    others: int,
    dims: int,
    columns: int,
    own_widths: Ref,
    positions: Floats,
    other_positions: Floats,
    widths: Floats,
    values: Floats,
    sums: Floats,
):
    """For each position, the others' `values` times their Gaussian activations, summed.

    From samples to cells this is the network's output. From cells to samples, with their own widths, it is the
    transpose, which carries the errors back.
    """
    ti.loop_config(block_dim=2 * small_block())
    for item in range(count):
        i = first + item
        for other in range(others):
            square, width = 0.0, widths[i if ti.static(own_widths) else other]
            for dim in range(dims):
                square += (positions[i * dims + dim] - other_positions[other * dims + dim]) ** 2
            if square < FAINT * width * width:
                activation = ti.exp(-square / (width * width))
                for column in range(columns):
                    sums[i * columns + column] = (
                        sums[i * columns + column] + activation * values[other * columns + column]
                    )
