"""Turn binary trees into the four-wide nodes and triangle blocks that rays walk."""

import taichi as ti

from kernels.bvh.boxes import Boxes, half_area, make_box
from kernels.bvh.layout import BLOCK_ROWS, LINK_ROW, NODE_ROWS, PART_ROW, VERTEX_ROW, WIDTH, block_link
from kernels.bvh.split import BinaryNode, Counters
from kernels.records import Int, Record
from kernels.types import Ints, IVec4s, Ref, Vec3s, ivec4, vec3

ABSENT = -1
NOWHERE = 3e38
"""The box of an absent child is a point out here, beyond the reach of any ray."""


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


@ti.func
def choose_children(tree: Ref, node_boxes: Ref, pending: Pending) -> ivec4:
    """Open the largest child until there are four, as long as the stack will still hold the deepest way down."""
    sources = ivec4(pending.source, ABSENT, ABSENT, ABSENT)
    for count in range(1, WIDTH):
        largest, largest_area, tallest = ABSENT, -1.0, 0
        for k in range(count):
            if sources[k] != ABSENT:
                node = BinaryNode(tree, 0, sources[k])
                area = half_area(node_boxes[sources[k]])
                tallest = ti.max(tallest, node.levels)
                if node.children != 0 and area > largest_area:
                    largest, largest_area = k, area
        if largest != ABSENT and (count == 1 or count + tallest <= pending.room):
            left = BinaryNode(tree, 0, sources[largest]).children
            sources[largest] = left
            sources[count] = left + 1
    return sources


@ti.kernel
def plan_level(count: int, first: int, tree: Ints, node_boxes: Boxes, queue: Ints, slots: Ints, tally: Ints):
    """Choose the children of `count` wide nodes from `first` on, and queue those that are nodes themselves."""
    ti.loop_config(block_dim=256)
    for n in range(first, first + count):
        pending, counters = Pending(queue, 0, n), Counters(tally, 0)
        sources = choose_children(tree, node_boxes, pending)
        siblings, inner, blocks = -1, 0, 0
        for k in range(WIDTH):
            Slot(slots, 0, n * WIDTH + k).source = sources[k]
            if sources[k] != ABSENT:
                node = BinaryNode(tree, 0, sources[k])
                siblings += 1
                inner += ti.select(node.children != 0, 1, 0)
                blocks += ti.select(node.children == 0 and node.leaf_size == WIDTH, 1, 0)
        # Siblings are reserved together, so they lie side by side in memory.
        next_node, next_block = ti.atomic_add(counters.nodes, inner), ti.atomic_add(counters.blocks, blocks)
        for k in range(siblings + 1):
            slot = Slot(slots, 0, n * WIDTH + k)
            if BinaryNode(tree, 0, slot.source).children != 0:
                child = Pending(queue, 0, next_node)
                child.source, child.room = slot.source, pending.room - siblings
                slot.target = next_node
                next_node += 1
            else:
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
    for i in range(count * WIDTH):
        slot = Slot(slots, 0, i)
        first_row, lane = i // WIDTH * NODE_ROWS, i % WIDTH
        # Only a ray of NaNs enters an empty box. It must find a leaf there, not a way back up the tree.
        box, link = make_box(vec3(NOWHERE), vec3(NOWHERE)), block_link(0)
        if slot.source != ABSENT:
            node = BinaryNode(tree, 0, slot.source)
            box = node_boxes[slot.source]
            if node.children != 0:
                link = slot.target * NODE_ROWS
            elif node.leaf_size == WIDTH:
                link = block_link(slot.target * BLOCK_ROWS)
                write_block(node, order, positions, faces, blocks, slot.target * BLOCK_ROWS)
            else:
                link = part_links[order[node.begin] - face_count]
        for axis in range(3):
            nodes[first_row + 2 * axis][lane] = ti.bit_cast(box[axis], ti.i32)
            nodes[first_row + 2 * axis + 1][lane] = ti.bit_cast(-box[axis + 3], ti.i32)
        nodes[first_row + LINK_ROW][lane] = link
