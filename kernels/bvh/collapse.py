"""Turn binary trees into the wide nodes and triangle blocks that rays traverse.

The wide nodes are those of the least SAH cost, found by dynamic programming (Ylitie, Karras and Laine 2017). A binary
node's `costs` are those of its subtree, if it may fill one, two or more slots of the wide node above it, short of all.
"""

import taichi as ti

from kernels.bvh.boxes import Boxes, empty_box, half_area, make_box
from kernels.bvh.layout import BLOCK_ROWS, BLOCK_WIDTH, LINKS, PART_ROW, VERTEX_ROW, WIDE, block_link, node_format
from kernels.bvh.split import BinaryNode, Counters
from kernels.records import Int, Record, tracer
from kernels.types import FAR, Floats, Ints, IVec4s, Ref, Vec3s, vec3
from kernels.vectors import bits

ABSENT = -1
NOWHERE = 3e38
"""The AABB of an absent child is a point out here, beyond any ray's `t_max`. In a wide node it is inside out."""


class Slot(Record):
    """The plan for one child of a wide node."""

    source = Int()
    """Its binary node, or ABSENT."""
    target = Int()
    """The number of the wide node or block that it becomes."""


class Pending(Record):
    """A wide node whose children are still to be chosen."""

    source = Int()
    room = Int()
    """The stack entries that are free when a ray enters it."""


@tracer
def cost_index(node: Ref, slots: Ref) -> Ref:
    return node * (node_format().width - 1) + slots - 1


@ti.func
def best_distribution(costs: Ref, left: int, slots: int) -> Ref:
    """The least cost of two siblings that share `slots`, and how many of those the first then has."""
    best, left_slots = FAR, 1
    for k in range(1, slots):
        cost = costs[cost_index(left, k)] + costs[cost_index(left + 1, slots - k)]
        if cost < best:
            best, left_slots = cost, k
    return best, left_slots


@ti.kernel
def bound_level(count: int, first: int, boxes: Boxes, order: Ints, tree: Ints, node_boxes: Boxes, costs: Floats):
    """Find the AABBs, heights and SAH costs of `count` nodes from `first` on. The levels below must have theirs."""
    ti.loop_config(block_dim=256)
    for n in range(first, first + count):
        node = BinaryNode(tree, 0, n)
        box, left = empty_box(), node.children
        if left == 0:
            node.levels = 0
            for i in range(node.begin, node.end):
                box = ti.min(box, boxes[order[i]])
        else:
            node.levels = 1 + ti.max(BinaryNode(tree, 0, left).levels, BinaryNode(tree, 0, left + 1).levels)
            box = ti.min(node_boxes[left], node_boxes[left + 1])
            as_node = half_area(box) + best_distribution(costs, left, node_format().width)[0]
            # Once each leaf has a slot, the cost is zero, which `costs` holds already.
            slots, cost = 1, as_node
            while slots < node_format().width and cost > 0.0:
                costs[cost_index(n, slots)] = cost
                slots += 1
                cost = ti.min(as_node, best_distribution(costs, left, slots)[0])
        node_boxes[n] = box


@ti.func
def choose_children(tree: Ref, costs: Ref, pending: Pending) -> Ref:
    """The cheapest, and only as many as leave the stack room for the deepest way down."""
    width = ti.static(node_format().width)
    sources, allowances, count, k = ti.Vector([ABSENT] * width), ti.Vector([0] * width), 1, 0
    sources[0] = pending.source
    allowances[0] = ti.min(pending.room - BinaryNode(tree, 0, pending.source).levels + 2, width)
    while k < count:
        left, slots, left_slots = BinaryNode(tree, 0, sources[k]).children, allowances[k], 0
        if left != 0 and slots > 1:
            cost, best = best_distribution(costs, left, slots)
            left_slots = ti.select(count == 1 or cost <= costs[cost_index(sources[k], 1)], best, 0)
        if left_slots > 0:
            sources[k], sources[count] = left, left + 1
            allowances[k], allowances[count] = left_slots, slots - left_slots
            count += 1
        else:
            k += 1
    return sources


@ti.func
def sort_by_height(tree: Ref, sources: Ref) -> None:
    """The lowest subtree comes last. A shadow ray tries it first: walls and floors are in shallow leaves."""
    for unsorted in range(1, node_format().width):
        source, k = sources[unsorted], unsorted
        if source != ABSENT:
            # Both sides of an `and` are evaluated.
            while k > 0 and BinaryNode(tree, 0, sources[ti.max(k - 1, 0)]).levels < BinaryNode(tree, 0, source).levels:
                sources[k] = sources[k - 1]
                k -= 1
            sources[k] = source


@ti.kernel
def plan_level(count: int, first: int, tree: Ints, costs: Floats, queue: Ints, slots: Ints, tally: Ints):
    """Choose the children of `count` wide nodes from `first` on, and queue those that are nodes themselves."""
    ti.loop_config(block_dim=256)
    for n in range(first, first + count):
        pending, counters = Pending(queue, 0, n), Counters(tally, 0)
        sources = choose_children(tree, costs, pending)
        sort_by_height(tree, sources)
        siblings, inner, blocks = -1, 0, 0
        for k in range(node_format().width):
            Slot(slots, 0, n * node_format().width + k).source = sources[k]
            if sources[k] != ABSENT:
                node = BinaryNode(tree, 0, sources[k])
                siblings += 1
                inner += ti.select(node.children != 0, 1, 0)
                blocks += ti.select(node.children == 0 and node.leaf_size == BLOCK_WIDTH, 1, 0)
        # Siblings are reserved together, so they lie side by side in memory.
        next_node, next_block = ti.atomic_add(counters.nodes, inner), ti.atomic_add(counters.blocks, blocks)
        for k in range(siblings + 1):
            slot = Slot(slots, 0, n * node_format().width + k)
            if BinaryNode(tree, 0, slot.source).children != 0:
                child = Pending(queue, 0, next_node)
                child.source, child.room = slot.source, pending.room - siblings
                slot.target = next_node
                next_node += 1
            elif BinaryNode(tree, 0, slot.source).leaf_size == BLOCK_WIDTH:  # a part beside them has no block
                slot.target = next_block
                next_block += 1


@ti.func
def write_block(leaf: BinaryNode, order: Ref, positions: Ref, faces: Ref, blocks: Ref, first_row: int) -> None:
    """Unused lanes stay zero: a triangle that is a single point, which no ray hits."""
    for lane in range(leaf.end - leaf.begin):
        face = order[leaf.begin + lane]
        blocks[first_row + PART_ROW][lane] = faces[face][3]
        for corner in range(3):
            blocks[first_row + VERTEX_ROW + corner][lane] = faces[face][corner]
            for axis in range(3):
                coordinate = positions[faces[face][corner]][axis]
                blocks[first_row + corner * 3 + axis][lane] = ti.bit_cast(coordinate, ti.i32)


@ti.func
def write_field(nodes: Ref, node: int, field: int, child: int, word: int) -> None:
    nodes[node * node_format().rows + (field * node_format().width + child >> 2)][child & 3] = word


@ti.kernel
def write_nodes(
    count: int,
    slots: Ints,
    tree: Ints,
    node_boxes: Boxes,
    order: Ints,
    positions: Vec3s,
    faces: IVec4s,
    face_count: int,
    part_links: Ints,
    nodes: IVec4s,
    blocks: IVec4s,
):
    """Write `count` planned nodes and their blocks. Primitive `face_count + i` becomes the link `part_links[i]`."""
    ti.loop_config(block_dim=256)
    for i in range(count * node_format().width):
        slot = Slot(slots, 0, i)
        parent, child = i // node_format().width, i % node_format().width
        # Only a ray of NaNs enters an empty box. It must find a leaf there, not a way back up the tree.
        box, link = (
            make_box(vec3(NOWHERE), vec3(-NOWHERE if ti.static(node_format() == WIDE) else NOWHERE)),
            block_link(0),
        )
        if slot.source != ABSENT:
            node = BinaryNode(tree, 0, slot.source)
            box = node_boxes[slot.source]
            if node.children != 0:
                link = slot.target * node_format().rows
            elif node.leaf_size == BLOCK_WIDTH:
                link = block_link(slot.target * BLOCK_ROWS)
                write_block(node, order, positions, faces, blocks, slot.target * BLOCK_ROWS)
            else:
                link = part_links[order[node.begin] - face_count]
        for axis in range(3):
            write_field(nodes, parent, 2 * axis, child, bits(box[axis]))
            write_field(nodes, parent, 2 * axis + 1, child, bits(-box[axis + 3]))
        write_field(nodes, parent, LINKS, child, link)
