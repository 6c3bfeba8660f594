"""A scene as kernels see it: four buffers, and the records in the heap."""

from enum import IntFlag
from typing import Any

from kernels.bvh.layout import Stack
from kernels.records import Float, Int, Record, View
from kernels.taichi_patches.expressions import variable

NOTHING = 0
"""The address that stands for no record: the header is there."""
BOTH_SIDES, SINGLE_SIDED, OUTLINE = range(3)
"""Camera rays pass through the backs of a single-sided mesh. Only they meet an outline, and only its fronts."""


class Code(IntFlag):
    """What a kernel is compiled with. Every process must turn all of a kernel's code into machine instructions."""

    EXTRAS = 1
    """Textures, alpha, analytic shapes and the rarer materials, such as glass: a third of all the code for meshes."""
    FIELDS = 2
    CLOUDS = 4
    MEDIA = 8
    GLASS = 16
    """Shadow rays through panes and boundaries, and glass within glass."""
    GLOW = 32
    """Volumes as lights. It comes with MEDIA."""
    NEURAL = 64
    """Fields of that preset. It comes with FIELDS and FINISHES."""
    FINISHES = 128
    """Fields that have materials of their own. It comes with FIELDS and EXTRAS."""
    # The rest of a material. Each comes with EXTRAS, and `renderer.world.shading.lobes` says which a material needs.
    SPECULAR = 1 << 8
    """A specular reflection that is tinted or weakened."""
    CONDUCTOR = 1 << 9
    PLASTIC = 1 << 10
    BECKMANN = 1 << 11
    ANISOTROPY = 1 << 12
    CLEARCOAT = 1 << 13
    SHEEN = 1 << 14
    IRIDESCENCE = 1 << 15
    TRANSLUCENCY = 1 << 16
    """Diffuse transmission."""
    DISPERSION = 1 << 17
    UNLIT = 1 << 18
    MIX = 1 << 19
    BUMP = 1 << 20
    SECOND_UVS = 1 << 21


LAYERED = Code(Code.DISPERSION - Code.SPECULAR)
"""The flags from SPECULAR to TRANSLUCENCY: the parts of `kernels.materials.layered`."""
EVERY_LOBE = Code(2 * Code.SECOND_UVS - Code.SPECULAR)
"""All that materials ask for."""


class Header(Record):
    root = Int()
    """The link where every ray starts."""
    has_cutouts = Int()
    has_outlines = Int()
    lights = Int()
    light_count = Int()
    light_cdf = Int()
    """Those are the distant lights, and one that stands for all near ones."""
    near_probability = Float()
    near_lights = Int()
    light_tree = Int()
    light_levels = Int()
    environment = Int()
    suns = Int()
    """The suns that have a disc, which rays can hit."""
    sun_count = Int()
    targets = Int()
    """For `kernels.integrators.caustics`, or NOTHING."""
    media = Int()
    """Those of volumes, side by side. They are not in the BVH."""
    medium_count = Int()
    has_solid_panes = Int()
    panes_low = Float(3)
    panes_high = Float(3)
    """The AABB of those panes."""


class Part(Record):
    """A mesh, an analytic shape, a field or a cloud in its place, with one material."""

    kind = Int()
    """One of those in `kernels.shapes.dispatch`."""
    root = Int()
    """An instance's link, or the address of a field's or a band's record."""
    material = Int()
    normals = Int()
    uvs = Int()
    second_uvs = Int()
    tangents = Int()
    colors = Int()
    first_vertex = Int()
    """The number that blocks give to the first entry of those three arrays."""
    orientation = Float()
    """-1 if the part is mirrored, otherwise 1."""
    sides = Int()
    light_numbers = Int()
    """Where its number among the near lights is, or those of its faces; NOTHING if it is not sampled."""
    light_per_face = Int()
    solid = Int()
    """Of `kernels.media.nesting`, if rays can enter it; or NOTHING."""
    is_clear = Int()
    """Whether shadow rays go through it, where it is smooth glass."""
    most_bulge = Float()
    """How far from a triangle its smooth surface is taken to lie, whatever its normals say."""
    radius = Float()
    translation = Float(3)
    to_object = Float(3, 3)
    to_world = Float(3, 3)


class World(View):
    """The BVH's nodes and blocks, the cells of fields, the heap with everything else, and one thread's stack."""

    def __init__(
        self, code: Code, nodes: Any, blocks: Any, heap: Any, cells: Any, is_query: bool = False, guide: Any = None
    ) -> None:
        self.extras, self.fields, self.clouds = (bool(code & flag) for flag in (Code.EXTRAS, Code.FIELDS, Code.CLOUDS))
        self.code, self.media, self.glass = Code(code), bool(code & Code.MEDIA), bool(code & Code.GLASS)
        self.nodes, self.blocks, self.heap, self.cells = nodes, blocks, heap, cells
        self.is_query = is_query
        """Whether rays ask for the geometry as it is, with no regard for its sides."""
        self.steps = variable(0)
        """Counts the steps of marches."""
        self.sharpness = variable(0.0)
        """Of the occupancy of clouds. At 0 they are surfaces."""
        self.guide, self.is_guided = guide, guide is not None
        """A `kernels.guiding.layout.Guide`, in the guided kernel."""
        self.has_photons = self.is_guided and guide.has_photons
        self.header = Header(heap, 0)
        # Taichi clears every local variable, so a thread has one stack for all its rays.
        self.stack = Stack()
