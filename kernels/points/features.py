"""Interpolating eight features of the points by Barnes-Hut, and the first stage of its backward pass.

`features` has a row for every lane of the tree: the sum of area times features over its points.
"""

from dataclasses import dataclass

import taichi as ti

from kernels.points.tree import LANES, Lane, Tree, add_to, traverse
from kernels.records import View
from kernels.types import Floats, Ints, Ref, Vec3s, Vec8s, vec8

FEATURES = 8


@dataclass
class Blend(View):
    rows: Ref
    """The features, or where their gradients go."""
    features: Ref
    """The query's sum so far, or its gradient."""
    weight: Ref
    weights: Ref
    """Of one group's lanes."""
    by_width: bool = False
    first_group: Ref = 0
    is_shared: bool = False


@ti.func
def weigh_lane(tree: Tree, blend: Blend, group: int, number: int, lane: Lane, is_leaf: Ref) -> None:
    weight = lane.closeness * (-3.0 * lane.inverse * lane.by_width if ti.static(blend.by_width) else 1.0)
    blend.weights[number] = weight
    blend.weight += weight * lane.area


@ti.func
def add_features(blend: Blend, group: int) -> None:
    first = group * LANES & 0x7FFFFFF
    for number in ti.static(range(LANES)):
        blend.features += blend.weights[number] * blend.rows[first + number]


@ti.kernel
def interpolate(
    count: int,
    by_width: Ref,
    first_leaf: int,
    beta: float,
    own_width: float,
    common_width: float,
    places: Floats,
    links: Ints,
    features: Vec8s,
    queries: Vec3s,
    totals: Vec8s,
    sums: Floats,
):
    """The weighted features, and the sums of weights to divide them by; or the derivatives of both by the width."""
    ti.loop_config(block_dim=64)
    for i in range(count):
        total, weight, weights = vec8(0.0), 1e-30, vec8(0.0)
        blend = Blend(features, total, weight, weights, by_width)
        tree = Tree(first_leaf, beta, own_width, common_width, places, links)
        traverse(tree, queries[i], weigh_lane, add_features, blend)
        totals[i], sums[i] = total, weight


@ti.func
def spread_gradient(blend: Blend, group: int) -> None:
    first = (blend.first_group + group) * LANES & 0x7FFFFFF
    for number in range(LANES):
        add_to(blend.rows, first + number, blend.weights[number] * blend.features, blend.is_shared)


@ti.kernel
def backward(
    threads: int,
    count: int,
    copy_groups: int,
    is_shared: Ref,
    first_leaf: int,
    beta: float,
    own_width: float,
    common_width: float,
    places: Floats,
    links: Ints,
    queries: Vec3s,
    incoming: Vec8s,
    sums: Floats,
    target: Vec8s,
):
    ti.loop_config(block_dim=64 if is_shared else 1)
    for thread in range(threads):
        tree = Tree(first_leaf, beta, own_width, common_width, places, links)
        run = (count + threads - 1) // threads
        for i in range(thread * run, ti.min(thread * run + run, count)):
            gradient, weight, weights, first_group = incoming[i] / sums[i], 0.0, vec8(0.0), thread * copy_groups
            blend = Blend(target, gradient, weight, weights, False, first_group, is_shared)
            traverse(tree, queries[i], weigh_lane, spread_gradient, blend)
