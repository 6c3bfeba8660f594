"""A scene as kernels see it: four buffers, and the records in the heap."""

from typing import Any

from taichi.lang.impl import expr_init
from taichi.lang.matrix import make_matrix

from kernels.bvh.layout import STACK_SIZE
from kernels.records import Float, Int, Record, View

NOTHING = 0
"""The address that stands for no record: the header is there."""

BAKED, INSTANCE, SPHERE, CELL_FIELD, TORCH_FIELD = range(5)
"""Kinds of part. A baked mesh has its triangles in world space, in one tree with all the others."""


class Header(Record):
    root = Int()
    """The link where every ray starts."""
    has_cutouts = Int()
    lights = Int()
    light_count = Int()
    light_cdf = Int()
    environment = Int()
    suns = Int()
    """The suns that have a disc, which rays can hit."""
    sun_count = Int()


class Part(Record):
    """A mesh, a sphere or a field in its place, with one material."""

    kind = Int()
    root = Int()
    """An instance's link, or the address of a field's record."""
    material = Int()
    normals = Int()
    uvs = Int()
    colors = Int()
    first_vertex = Int()
    """The number that blocks give to the first entry of those three arrays."""
    orientation = Float()
    """-1 if the part is mirrored, so that its corners run clockwise in world space; otherwise 1."""
    light_chance = Float()
    """How likely light sampling is to pick this part: per unit of area for a mesh, as a whole for a sphere."""
    radius = Float()
    translation = Float(3)
    to_object = Float(3, 3)
    to_world = Float(3, 3)


class World(View):
    """The BVH's nodes and blocks, the cells of fields, the heap with everything else, and one thread's stack.

    `extras` is known when a kernel is compiled. Without it there is no code for textures, alpha, glass or spheres,
    which is a third of all the code that every process must turn into machine instructions. `fields` does the
    same for directional distance fields.
    """

    def __init__(self, extras: bool, fields: bool, nodes: Any, blocks: Any, heap: Any, cells: Any) -> None:
        self.extras, self.fields = extras, fields
        self.nodes, self.blocks, self.heap, self.cells = nodes, blocks, heap, cells
        self.steps = expr_init(0)
        """Counts the steps of marches."""
        self.header = Header(heap, 0)
        # Taichi clears every local variable, so a thread has one stack for all its rays.
        self.stack_links, self.stack_keys = (expr_init(make_matrix([0] * (STACK_SIZE + 1))) for _ in range(2))
