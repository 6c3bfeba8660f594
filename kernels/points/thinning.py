"""Subsampling points: Poisson-disk sampling by dart throwing, and farthest-point sampling."""

import taichi as ti

from kernels.sampling import mix_bits
from kernels.types import Floats, Ints, Ref, Vec4s, u32, vec3

ROWS = 9
"""A cell's 27 neighbours are nine runs of cells along z."""
LEAF = 32


@ti.func
def swap(points: Ref, a: int, b: int) -> None:
    kept = points[a]
    points[a] = points[b]
    points[b] = kept


@ti.func
def remove_near(points: Ref, center: vec3, first: int, end: Ref) -> None:
    """From the candidates between `first` and `end`, those within 1 of the centre."""
    k = first
    while k < end:
        if (points[k].xyz - center).norm_sqr() < 1.0:
            end -= 1
            swap(points, k, end)
        else:
            k += 1


@ti.kernel
def throw_darts(
    count: int, seed: int, cells: Ints, starts: Ints, runs: Ints, heights: Ints, taken: Ints, points: Vec4s
):
    """Poisson-disk samples in unit cells that are not neighbours (Wei 2008). They move to the front of their cell.

    A point is its position within its cell, and the bits of its number.
    """
    ti.loop_config(block_dim=64)
    for i in range(count):
        cell = cells[i]
        first, end = starts[cell], starts[cell + 1]
        for row in range(ROWS):
            for other in range(runs[2 * (ROWS * cell + row)], runs[2 * (ROWS * cell + row) + 1]):
                shift = vec3(row // 3 - 1, row % 3 - 1, heights[other] - heights[cell])
                for k in range(starts[other], starts[other] + taken[other]):
                    remove_near(points, points[k].xyz + shift, first, end)
        while first < end:
            swap(
                points, first, first + ti.cast(mix_bits(u32(first) + mix_bits(u32(seed))) >> 1, ti.i32) % (end - first)
            )
            first += 1
            remove_near(points, points[first - 1].xyz, first, end)
        taken[cell] = first - starts[cell]


@ti.func
def corner_of(boxes: Ref, first: int) -> vec3:
    return vec3(boxes[first], boxes[first + 1], boxes[first + 2])


@ti.kernel
def take_farthest(
    count: int, first: int, leaves: int, total: int, boxes: Floats, farthest: Floats, points: Vec4s, chosen: Ints
):
    """Exact farthest-point sampling. A point's w is its squared distance to those that are taken, or -1 if it is.

    Node k of a k-d tree has the children 2k and 2k + 1, and knows its farthest point's w. Only nodes that are nearer
    than that to the new point can change.
    """
    ti.loop_config(serialize=True)
    for i in range(count):
        node = 1
        while node < leaves:
            node = 2 * node + ti.select(farthest[2 * node + 1] > farthest[2 * node], 1, 0)
        best = (node - leaves) * LEAF
        for k in range(best, ti.min(best + LEAF, total)):
            best = ti.select(points[k].w > points[best].w, k, best)
        center, own_leaf = points[best].xyz, node
        chosen[first + i], points[best].w, node = best, -1.0, 1
        while node > 0:
            low, high = corner_of(boxes, 6 * node), corner_of(boxes, 6 * node + 3)
            gap = ti.max(low - center, center - high, 0.0).norm_sqr()
            is_near = gap <= farthest[node]
            if is_near and node < leaves:
                node = 2 * node
            else:
                if is_near or node == own_leaf:
                    most = -1.0
                    for k in range((node - leaves) * LEAF, ti.min((node - leaves + 1) * LEAF, total)):
                        points[k].w = ti.min(points[k].w, (points[k].xyz - center).norm_sqr())
                        most = ti.max(most, points[k].w)
                    farthest[node] = most
                while node & 1 and node > 1:
                    node >>= 1
                    farthest[node] = ti.max(farthest[2 * node], farthest[2 * node + 1])
                node = ti.select(node == 1, 0, node + 1)
