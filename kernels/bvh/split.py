"""Top-down growth of binary trees by the binned surface area heuristic (SAH; Wald 2007), one level to a launch.

A node owns a range of `order`, a list of primitive numbers. `order` has two halves, and each level partitions its
ranges from one half into the other. A range is worked on in chunks, so a huge node keeps many threads busy.
Partitions are stable: the tree's shape does not depend on the threads, though the numbers of its nodes do.

The primitives are triangles and then parts, and any number of trees over either grow at once.

Size is a fourth axis. It parts the walls of a room from the fine mesh within, which no plane can do.
"""

from typing import Any

import taichi as ti

from kernels.bvh.boxes import Box, Boxes, empty_box, half_area
from kernels.bvh.layout import BLOCK_WIDTH, MESH_LEVELS
from kernels.records import Float, Int, Record
from kernels.types import FAR, Ints, Ref, vec2, vec4, vec8

BINS = 16
CHUNK = 1024
NO_AXIS, SIZE_AXIS, AXES = -1, 3, 4
HIGH_LEVELS = 8
LEAF_SAVING = 0.8
"""In the high levels, triangles that would fit a block are still parted if that leaves less than this of its area."""

BinBoxes: Any = ti.types.matrix(BINS, 6, ti.f32)
BinCounts: Any = ti.types.vector(BINS, ti.i32)


class BinaryNode(Record):
    begin = Int()
    end = Int()
    leaf_size = Int()
    levels = Int()
    """While the tree grows, how many levels may follow below; afterwards, how many do."""
    children = Int()
    """The number of the first of two, or 0 for a leaf."""
    first_chunk = Int()


class Chunk(Record):
    """At most CHUNK primitives of a node. Its first chunk also holds what is decided for the whole node."""

    node = Int()
    begin = Int()
    end = Int()
    first_bin = Int()
    """Where the chunk's bins are kept, if the node has several chunks."""
    left_count = Int()
    left_before = Int()
    """How many primitives go left from the node's earlier chunks."""
    extents = Float(2 * AXES)
    """The least `centroid` of its primitives on each axis, and then minus the greatest."""
    axis = Int()
    plane = Float()


class Bin(Record):
    box = Float(6)
    count = Int()
    pieces = Int()
    """In the bins of a node's first chunk, which gather those of the others, the number of chunks."""


class Counters(Record):
    nodes = Int()
    chunks = Int()
    bins = Int()
    blocks = Int()


@ti.func
def size_of(box: Box) -> float:
    """The longest side. A sum would be rounded otherwise in the loop that counts than in the one that moves."""
    return -(box[:3] + box[3:]).min()


@ti.func
def centroid(boxes: Ref, primitive: int, axis: int) -> float:
    """Twice the centre of a primitive's AABB along an axis. Along SIZE_AXIS it is the AABB's size."""
    return size_of(boxes[primitive]) if axis == SIZE_AXIS else boxes[primitive][axis] - boxes[primitive][axis + 3]


@ti.func
def axis_count(node: BinaryNode, extents: vec8) -> int:
    """Size is worth a try only where one of many primitives is as large as half the spread of them all."""
    spread = -(extents[:SIZE_AXIS] + extents[AXES : AXES + SIZE_AXIS]).min() / 2.0
    return ti.select((node.end - node.begin > BINS) & (-extents[AXES + SIZE_AXIS] > 0.5 * spread), AXES, SIZE_AXIS)


@ti.func
def chunk_count(node: BinaryNode) -> int:
    """Zero for a leaf."""
    count = node.end - node.begin
    is_high = node.levels > MESH_LEVELS - HIGH_LEVELS
    return ti.select(count > ti.select(is_high, 1, node.leaf_size), (count + CHUNK - 1) // CHUNK, 0)


@ti.func
def bin_count(node: BinaryNode) -> int:
    return ti.min(node.end - node.begin, BINS)


@ti.func
def fill_bins(
    boxes: Ref, order: Ref, chunk: Chunk, axis: int, extents: vec8, bins: int, bin_boxes: Ref, bin_counts: Ref
) -> None:
    low = extents[axis]
    scale = bins / ti.max(-extents[axis + AXES] - low, 1.0 / FAR)
    for k in range(bins):
        bin_boxes[k, :] = empty_box()
        bin_counts[k] = 0
    for i in range(chunk.begin, chunk.end):
        primitive = order[i]
        k = int(ti.math.clamp((centroid(boxes, primitive, axis) - low) * scale, 0.0, bins - 1.0))
        bin_boxes[k, :] = ti.min(bin_boxes[k, :], boxes[primitive])
        bin_counts[k] += 1


@ti.func
def best_sah_split(bins: int, bin_boxes: Ref, bin_counts: Ref, leaf_size: int) -> vec2:
    """The least SAH cost, area times count summed over both sides, and the number of bins left of that split.

    The count is of leaves, since a SIMD leaf costs the same however full it is.
    """
    shift = ti.select(leaf_size == BLOCK_WIDTH, 2, 0)
    right_costs = ti.Vector.zero(ti.f32, BINS)
    box, count = empty_box(), 0
    for j in range(1, bins):
        k = bins - j
        box = ti.min(box, bin_boxes[k, :])
        count += bin_counts[k]
        right_costs[k] = ti.select(count > 0, half_area(box) * ((count + leaf_size - 1) >> shift), FAR)
    best_cost, best_split = FAR, 0
    box, count = empty_box(), 0
    for k in range(1, bins):
        box = ti.min(box, bin_boxes[k - 1, :])
        count += bin_counts[k - 1]
        cost = half_area(box) * ((count + leaf_size - 1) >> shift) + right_costs[k]
        if count > 0 and cost < best_cost:
            best_cost, best_split = cost, k
    return vec2(best_cost, best_split)


@ti.func
def choose_plane(boxes: Ref, order: Ref, node: BinaryNode, chunks: Ref, kept_bins: Ref) -> None:
    head = Chunk(chunks, 0, node.first_chunk)
    extents, bins, pieces = head.extents, bin_count(node), chunk_count(node)
    bin_boxes, bin_counts = BinBoxes(0.0), BinCounts(0)
    best_cost = FAR
    if node.end - node.begin <= node.leaf_size:
        box = empty_box()
        for i in range(node.begin, node.end):
            box = ti.min(box, boxes[order[i]])
        best_cost = LEAF_SAVING * half_area(box)
    head.axis = NO_AXIS
    # With no level to spare, only a median split is sure to end in time.
    if ((node.end - node.begin - 1) >> ti.min(node.levels - 1, 30)) < node.leaf_size:
        for axis in range(axis_count(node, extents)):
            if pieces == 1:
                fill_bins(boxes, order, head, axis, extents, bins, bin_boxes, bin_counts)
            else:
                for k in range(BINS):
                    kept = Bin(kept_bins, 0, head.first_bin + axis * BINS + k)
                    bin_boxes[k, :] = kept.box
                    bin_counts[k] = kept.count
            cost, split = best_sah_split(bins, bin_boxes, bin_counts, node.leaf_size)
            if cost < best_cost:
                best_cost = cost
                head.axis = axis
                head.write("plane", ti.math.mix(extents[axis], -extents[axis + AXES], split / bins))


@ti.func
def add_children(tree: Ref, node: BinaryNode, counters: Counters, begin: int, left_count: int) -> None:
    """Two children that share the node's primitives, which now start at `begin`."""
    count = node.end - node.begin
    middle = begin + ti.select(0 < left_count < count, left_count, count >> 1)
    node.children = ti.atomic_add(counters.nodes, 2)
    for side in range(2):
        child = BinaryNode(tree, 0, node.children + side)
        child.begin = ti.select(side == 0, begin, middle)
        child.end = ti.select(side == 0, middle, begin + count)
        child.leaf_size = node.leaf_size
        child.levels = node.levels - 1


@ti.kernel
def bin_level(
    count: int, first: int, boxes: Boxes, order: Ints, tree: Ints, chunks: Ints, kept_bins: Ints, tally: Ints
):
    """Prepare `count` nodes from `first` on for `split_level`."""
    # Cut the nodes into chunks.
    ti.loop_config(block_dim=256)
    for n in range(first, first + count):
        node, counters = BinaryNode(tree, 0, n), Counters(tally, 0)
        pieces, first_bin = chunk_count(node), 0
        if pieces > 0:
            node.first_chunk = ti.atomic_add(counters.chunks, pieces)
        if pieces > 1:
            first_bin = ti.atomic_add(counters.bins, pieces * AXES * BINS)
        for piece in range(pieces):
            chunk = Chunk(chunks, 0, node.first_chunk + piece)
            chunk.node = n
            chunk.begin = node.begin + piece * CHUNK
            chunk.end = ti.min(chunk.begin + CHUNK, node.end)
            chunk.first_bin = first_bin + piece * AXES * BINS

    # Bound the centroids of each chunk, then of each node.
    ti.loop_config(block_dim=32)
    for c in range(Counters(tally, 0).chunks):
        chunk = Chunk(chunks, 0, c)
        extents = vec8(FAR)
        for i in range(chunk.begin, chunk.end):
            box = boxes[order[i]]
            centroids = vec4(box[:3] - box[3:], size_of(box))
            extents = ti.min(extents, vec8(centroids, -centroids))
        chunk.write("extents", extents)
    ti.loop_config(block_dim=256)
    for n in range(first, first + count):
        node = BinaryNode(tree, 0, n)
        head = Chunk(chunks, 0, node.first_chunk)
        for piece in range(1, chunk_count(node)):
            extents = ti.min(head.extents, Chunk(chunks, head.address, piece).extents)
            head.write("extents", extents)

    # Bin the chunks of large nodes. A small node does that itself as it chooses its plane.
    ti.loop_config(block_dim=32)
    for c in range(Counters(tally, 0).chunks):
        chunk = Chunk(chunks, 0, c)
        node = BinaryNode(tree, 0, chunk.node)
        if chunk_count(node) > 1:
            extents = Chunk(chunks, 0, node.first_chunk).extents
            bin_boxes, bin_counts = BinBoxes(0.0), BinCounts(0)
            for axis in range(AXES):
                if axis < axis_count(node, extents):
                    fill_bins(boxes, order, chunk, axis, extents, BINS, bin_boxes, bin_counts)
                for k in range(BINS):
                    kept = Bin(kept_bins, 0, chunk.first_bin + axis * BINS + k)
                    box = bin_boxes[k, :]
                    kept.write("box", box)
                    kept.count = bin_counts[k]
                    kept.pieces = ti.select(c == node.first_chunk, chunk_count(node), 0)
    ti.loop_config(block_dim=32)
    for b in range(Counters(tally, 0).bins):
        total = Bin(kept_bins, 0, b)
        for piece in range(1, total.pieces):
            kept = Bin(kept_bins, total.address, piece * AXES * BINS)
            box = ti.min(total.box, kept.box)
            total.write("box", box)
            total.count = total.count + kept.count


@ti.kernel
def split_level(
    count: int,
    first: int,
    shift: int,
    boxes: Boxes,
    order: Ints,
    tree: Ints,
    chunks: Ints,
    kept_bins: Ints,
    tally: Ints,
):
    """Split `count` nodes from `first` on. Their primitives move by `shift` places, into the other half of `order`."""
    ti.loop_config(block_dim=32)
    for n in range(first, first + count):
        node = BinaryNode(tree, 0, n)
        if chunk_count(node) > 0:
            choose_plane(boxes, order, node, chunks, kept_bins)

    # Count what goes left, which tells each chunk where to write.
    ti.loop_config(block_dim=32)
    for c in range(ti.select(count > 0, Counters(tally, 0).chunks, 0)):
        chunk = Chunk(chunks, 0, c)
        head = Chunk(chunks, 0, BinaryNode(tree, 0, chunk.node).first_chunk)
        axis, plane, left_count = head.axis, head.plane, 0
        if axis != NO_AXIS:
            for i in range(chunk.begin, chunk.end):
                left_count += ti.select(centroid(boxes, order[i], axis) < plane, 1, 0)
        chunk.left_count = left_count
    ti.loop_config(block_dim=256)
    for n in range(first, first + count):
        node = BinaryNode(tree, 0, n)
        left_count = 0
        for piece in range(chunk_count(node)):
            chunk = Chunk(chunks, 0, node.first_chunk + piece)
            chunk.left_before = left_count
            left_count += chunk.left_count
        if chunk_count(node) > 0:
            Chunk(chunks, 0, node.first_chunk).left_count = left_count
            if node.end - node.begin > node.leaf_size or 0 < left_count < node.end - node.begin:
                add_children(tree, node, Counters(tally, 0), node.begin + shift, left_count)

    # Move the primitives.
    ti.loop_config(block_dim=32)
    for c in range(ti.select(count > 0, Counters(tally, 0).chunks, 0)):
        chunk = Chunk(chunks, 0, c)
        node = BinaryNode(tree, 0, chunk.node)
        head = Chunk(chunks, 0, node.first_chunk)
        axis, plane = head.axis, head.plane
        left = node.begin + shift + chunk.left_before
        right = chunk.begin + shift + head.left_count - chunk.left_before
        for i in range(chunk.begin, chunk.end):
            primitive = order[i]
            # A stable partition without a branch.
            goes_left = ti.select((axis != NO_AXIS) & (centroid(boxes, primitive, ti.max(axis, 0)) < plane), 1, 0)
            order[ti.select(goes_left, left, right)] = primitive
            left += goes_left
            right += 1 - goes_left
