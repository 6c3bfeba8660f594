"""Drives the kernels that build the BVH: a tree (BLAS) for each group of triangles, and a top tree (TLAS) above."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kernels.bvh import boxes as box_kernels
from kernels.bvh import collapse, split
from kernels.bvh.layout import BLOCK_ROWS, BLOCK_WIDTH, FINISHED, MESH_LEVELS, TOP_LEVELS, WIDE, node_format
from renderer.device.backend import Buffer, Device

JOINT = 3
"""The binary nodes that `_join` adds."""


@dataclass
class Primitives:
    """What a BVH is built from."""

    positions: np.ndarray
    """(V, 3) float32."""
    faces: np.ndarray
    """(F, 4) int32: three vertices, and the address of the part."""
    group_sizes: list[int]
    """Each run of this many faces gets a tree."""
    top_links: np.ndarray
    """(P,) int32: the leaves of the top tree. That of the baked meshes, which are the first group, comes last."""
    top_bounds: np.ndarray
    """(P, 2, 3): their AABBs."""


@dataclass
class Bvh:
    root: int
    nodes: Buffer
    blocks: Buffer


def tree_link(tree: int) -> int:
    """The link to the root of a tree. The top tree comes after those of the groups."""
    return tree * node_format().rows


def build_bvh(device: Device, primitives: Primitives) -> Bvh:
    group_sizes, top_links, top_bounds = primitives.group_sizes, primitives.top_links, primitives.top_bounds
    # A wide root has room for parts beside the first branches of the baked tree, which saves every ray a step.
    shares_root = node_format() == WIDE and len(top_links) > 1 and top_links[-1] == tree_link(0)
    if shares_root:
        top_links, top_bounds = top_links[:-1], top_bounds[:-1]
    if len(top_links) <= 1 and not group_sizes:
        root = int(top_links[0]) if len(top_links) else FINISHED
        return Bvh(root, device.zeros(0, np.int32, 4), device.zeros(0, np.int32, 4))
    positions, faces = device.upload(primitives.positions), device.upload(primitives.faces)
    face_count = sum(group_sizes)
    ends = np.cumsum([*group_sizes, len(top_links)])
    roots = np.zeros(len(ends), split.BinaryNode.dtype)
    roots["begin"], roots["end"] = [0, *ends[:-1]], ends
    roots["leaf_size"] = [BLOCK_WIDTH] * len(group_sizes) + [1]
    roots["levels"] = [MESH_LEVELS] * len(group_sizes) + [TOP_LEVELS]

    boxes = device.zeros(ends[-1], np.float32, 6)
    device.write(boxes, np.hstack([top_bounds[:, 0], -top_bounds[:, 1]], dtype=np.float32), face_count)
    device.launch(box_kernels.bound_triangles, face_count, positions, faces, boxes)

    order = device.upload(np.tile(np.arange(ends[-1], dtype=np.int32), 2))
    tree, level_starts = _grow(device, roots, boxes, order)
    starts = _first_wide_nodes(len(roots))
    levels = list(pairwise(level_starts))[::-1]
    if shares_root:
        levels += _join(device, tree, level_starts[-1], len(roots) - 1)
        starts, starts["source"][0], starts["room"][0] = starts[:-1], level_starts[-1] + 2, WIDE.top_stack
    if len(group_sizes) == 1 and (shares_root or (len(top_links) == 1 and top_links[0] == tree_link(0))):
        starts["room"][0] = node_format().stack_size - 2  # no tree lies above it, and none below
    node_boxes = device.zeros(level_starts[-1] + JOINT, np.float32, 6)
    costs = device.zeros((level_starts[-1] + JOINT) * (node_format().width - 1), np.float32)
    for first, end in levels:
        device.launch(collapse.bound_level, end - first, first, boxes, order, tree, node_boxes, costs)
    del boxes

    inner_count = (level_starts[-1] - len(roots)) // 2
    slots, node_count, block_count = _plan(device, starts, tree, costs, inner_count + len(roots))
    del costs
    nodes = device.zeros(node_count * node_format().rows, np.int32, 4, scattered=True)
    blocks = device.zeros(max(block_count, 1) * BLOCK_ROWS, np.int32, 4, scattered=True)
    sources = (slots, tree, node_boxes, order, positions, faces, face_count, device.upload(top_links))
    device.launch(collapse.write_nodes, node_count, *sources, nodes, blocks)
    device.wait()
    root = tree_link(0) if shares_root else tree_link(len(group_sizes)) if len(top_links) > 1 else int(top_links[0])
    return Bvh(root, nodes, blocks)


def _counters(device: Device, tally: Buffer) -> np.void:
    return device.download(tally).view(split.Counters.dtype)[0]


def _grow(device: Device, roots: np.ndarray, boxes: Buffer, order: Buffer) -> tuple[Buffer, list[int]]:
    """The binary nodes, and where each level starts among them, the end of the last included."""
    primitives, node_size = int(roots["end"][-1]), split.BinaryNode.size
    # A node with several chunks has fewer than twice its share of them.
    kept_bins = device.zeros(2 * primitives // split.CHUNK * split.AXES * split.BINS * split.Bin.size, np.int32)
    tree, capacity = device.upload(roots.copy()), len(roots)
    starts, shift = [0, len(roots)], primitives
    while count := starts[-1] - starts[-2]:
        if (needed := starts[-1] + 2 * count + JOINT) > capacity:
            capacity, so_far = max(needed, 2 * capacity, primitives), device.download(tree, starts[-1] * node_size)
            device.write(tree := device.zeros(capacity * node_size, np.int32), so_far)
        chunks = device.zeros((count + primitives // split.CHUNK) * split.Chunk.size, np.int32)
        tally = device.upload(split.Counters.pack(nodes=starts[-1]))
        buffers = (boxes, order, tree, chunks, kept_bins, tally)
        device.launch(split.bin_level, count, starts[-2], *buffers)
        device.launch(split.split_level, count, starts[-2], shift, *buffers)
        starts.append(int(_counters(device, tally)["nodes"]))
        shift = -shift
    return tree, starts[:-1]


def _join(device: Device, tree: Buffer, first: int, top: int) -> list[tuple[int, int]]:
    """From node `first` on, add copies of the first root and the top one, and then their parent. Gives those levels."""
    size = split.BinaryNode.size
    copies = [device.download(tree, size, root * size) for root in (0, top)]
    device.write(tree, np.concatenate([*copies, split.BinaryNode.pack(children=first).view(np.int32)]), first * size)
    return [(first, first + 2), (first + 2, first + JOINT)]


def _first_wide_nodes(trees: int) -> np.ndarray:
    starts = np.zeros(trees, collapse.Pending.dtype)
    starts["source"], starts["room"] = np.arange(trees), node_format().mesh_stack
    starts["room"][-1] = node_format().top_stack
    return starts


def _plan(device: Device, starts: np.ndarray, tree: Buffer, costs: Buffer, most: int) -> tuple[Buffer, int, int]:
    """The slots of the wide nodes, of which there are at most `most`, then the counts of nodes and of blocks."""
    device.write(queue := device.zeros(most * collapse.Pending.size, np.int32), starts)
    slots = device.zeros(most * node_format().width * collapse.Slot.size, np.int32)
    tally = device.upload(split.Counters.pack(nodes=len(starts)))
    first, end = 0, len(starts)
    while first < end:
        device.launch(collapse.plan_level, end - first, first, tree, costs, queue, slots, tally)
        first, end = end, int(_counters(device, tally)["nodes"])
    return slots, end, int(_counters(device, tally)["blocks"])
