"""The guide as kernels see it: one buffer with a header, a tree over space and its cells, and one for training."""

from typing import Any

import taichi as ti

from kernels.processor import element
from kernels.records import Float, Int, Record, View, load_floats
from kernels.taichi_patches.expressions import assign, scalars, subscript, tracer, variable
from kernels.types import Ref, vec3
from kernels.world import NOTHING

LOBES = 8
SUNS, SKY, NEAR_LIGHTS, SUNLIT, SCATTERED, LAST_SEGMENT = range(6)
"""The ways in which a vertex finds light. The first four are the groups of next-event estimation."""
WAYS = 6
LAMP_GROUPS = 4 + 16
"""The nodes on the first two levels of the light BVH."""
MATTE_ROOTS, GLOSSY_ROOTS, MEDIUM_ROOT, ROOTS = 0, 6, 12, 13
"""Surfaces have a tree for each axis and sign that their normal is nearest to, so the sides of a wall share no cell."""
MOST_CELLS = 2**14
BEAM, TREE = 16, 48
"""The addresses of the `Beam` and of the roots. A node is four words: a link, two axes, and where each is cut. A
positive link is the address of four children, and a negative one that of a cell."""
CELLS = TREE + 6 * MOST_CELLS
"""The address of the first."""
BEAM_CELLS = 64
"""Along each side of its grid."""
BUNDLE, BUNDLES = 16, 2**10
VISITS = 8
"""The vertices of a training path that the guide learns from."""
SEGMENT_COST, SHADOW_COST = 1.0, 0.5
"""With the shading that goes with them. Costs are counted and not timed, so that a seed always gives one picture."""
TINY, BRIGHTEST = 1e-30, 1e8
"""The last is in a cell's unit."""


class Plan(Record):
    """The header of the guide."""

    is_training = Int()
    effort = Float()
    """Turns the error that a sample removes, for its cost, into a number of samples."""
    darkest = Float()
    """Errors count in relation to a pixel's radiance, or to this if it is darker."""
    least_survival = Float()
    least_alpha = Float()
    """For `kernels.guiding.steering.blur`."""
    present = Float(4)
    """1 for each group of lights that the scene has."""
    has_map = Int()


class Lobes(Record):
    """A mixture of directions. It stands beside a fixed strategy, which is the BSDF or the map of the sky."""

    axes = Float(3, LOBES)
    first = Float(3, LOBES)
    second = Float(3, LOBES)
    """Products with these two give the coordinates in a lobe's plane, scaled by its extent."""
    parallax = Float(LOBES)
    """Half of one over the distance from which the lobe's light seems to come."""
    peaks = Float(LOBES)
    """With the lobe's chance."""
    cdf = Float(LOBES)
    """Where that chance ends."""


class Fit(Record):
    """What learning keeps of a mixture. The sums fade as new samples come."""

    weights = Float(LOBES)
    squared_weights = Float(LOBES)
    tangents = Float(3, LOBES)
    bitangents = Float(3, LOBES)
    covariances = Float(3, LOBES)
    """xx, xy and yy in that frame."""
    first_x = Float(LOBES)
    second_x = Float(LOBES)
    second_y = Float(LOBES)
    """`first` and `second` in that frame."""
    risks = Float(LOBES)
    """Of squared weights, times the chances that they were sampled with, which makes them independent of those."""
    fixed_risk = Float()
    fixed_weight = Float()


class Tally(Record):
    """Fading sums of the light that was found in one way, or from one group of lamps."""

    count = Float()
    total = Float()
    squares = Float()


class Cell(Record):
    """Light is per unit of throughput and albedo. A worth is a root mean square over the root of the cost."""

    pivot = Float(3)
    mean = Float()
    first_worth = Float()
    """Of a whole path that begins here, with the standard deviation."""
    worths = Float(3)
    """Of sampling a light, of scattering, and of scattering for a path's last segment."""
    chances = Float(4)
    """Of the groups of lights."""
    share = Float()
    sky_share = Float()
    """Of the samples, those that the two mixtures take, and not their fixed strategies."""
    radius = Float()
    """The root mean square distance of its vertices from the pivot."""
    onward = Float()
    """What scattering brings."""
    unit = Float()
    """Of the light in its sums, so that their squares stay within float32 however bright the scene is."""
    lobes = Int(Lobes.size)
    sky_lobes = Int(Lobes.size)
    lamp_factors = Float(LAMP_GROUPS)
    fit = Int(Fit.size)
    sky_fit = Int(Fit.size)
    tallies = Int((WAYS + LAMP_GROUPS) * Tally.size)
    cost = Float()
    """A fading sum over the paths that were scattered."""
    potentials = Float(4)
    """Fading sums of squares of what the groups of lights would bring if nothing were in the way."""
    padding = Int(4)


assert Cell.size % 16 == 0, "a cell begins a cache line"


class Beam(Record):
    """The sunlight that photons carry: that of one group of lights, within a cone, and through a grid across it."""

    group = Int()
    frame = Float(3, 3)
    """The rows are the grid's two axes, and the cone's."""
    squared_chord = Float()
    """From that axis to the cone's edge."""
    corner = Float(3)
    cell_size = Float(2)
    distance = Float()
    """From the grid to beyond the scene."""
    usual_sparkle = Float()
    """The mean over all shots, of `kernels.lights.sun_patches.sparkle_of`."""


class Bundle(Record):
    """Photons that a vertex chooses among, by a rough description of the light that they reflect."""

    position = Float(3, BUNDLE)
    inward = Float(3, BUNDLE)
    """The normal of the dark side."""
    mirror = Float(3, BUNDLE)
    sharpness = Float(BUNDLE)
    glint = Float(BUNDLE)
    """The direction, the inverse width and the peak of its highlight."""
    matte = Float(BUNDLE)


class Photon(Record):
    """Where it has landed."""

    flux = Float(3)
    """That of the whole beam, if all photons were like it."""
    toward = Float(3)
    slot = Int()
    part = Int()
    barycentrics = Float(2)
    crossings = Int()
    """Of the surfaces of panes."""
    sparkle = Float()
    """The mean of its shots."""


BEAM_CDF = CELLS + MOST_CELLS * Cell.size
POOL = BEAM_CDF + BEAM_CELLS**2 + 16
PHOTONS = POOL + BUNDLES * Bundle.size
END = PHOTONS + BUNDLES * BUNDLE * Photon.size
"""Addresses: of the CDF of the beam's cells, of the bundles, of their photons, and of the buffer's end."""


class Visit(Record):
    """A vertex of a training path. Light is summed over the channels."""

    cell = Int()
    position = Float(3)
    carried = Float()
    """Throughput times albedo."""
    before = Float()
    """The path's radiance so far."""
    group = Int()
    """Of the light that it sampled, or -1."""
    lamp = Int()
    light_direction = Float(3)
    light_map_pdf = Float()
    light_survival = Float()
    light = Float()
    """What the shadow ray brought."""
    way = Int()
    """SCATTERED or LAST_SEGMENT, or -1."""
    direction = Float(3)
    bsdf_pdf = Float()
    survival = Float()
    sky = Float()
    """What the next segment found of the sky."""
    map_pdf = Float()
    onward = Float()
    """All that scattering brought."""
    steadied = Float()
    """The same, with what the next vertex's cell knows in place of the rest of the path."""
    expected = Float()
    """What the cell knows that scattering brings here, or -1 if that depends too much on the view."""
    unoccluded = Float()
    """What the shadow ray would have brought if nothing had been in its way."""
    cost = Float()
    """Up to the next vertex, and once the path is closed, up to its end."""


class Guide(View):
    """The two buffers, and what the path that a thread is tracing keeps for them."""

    def __init__(self, words: Any, visits: Any, has_photons: bool) -> None:
        self.words, self.visits, self.plan, self.has_photons = words, visits, Plan(words, 0), has_photons
        self.cell, self.offset = variable(NOTHING), variable(vec3(0.0))
        """Of the last vertex that was not specular, and the way from it to the cell's pivot."""
        self.scale = variable(0.0)
        """The effort over the pixel's expected radiance."""
        self.share = variable(0.0)
        """That of the lobes, at this vertex."""
        self.visit = variable(-1)
        """In training, the number of its record. Each path has VISITS + 1. Otherwise -1."""
        self.lead, self.ray_lead, self.photon_lead = (variable(0.0) for _ in range(3))
        """Those of `kernels.lights.sun_patches`: at the last vertex, and for its segment and its connection."""
        self.photon = variable(NOTHING)
        """The address of the one that this vertex has picked."""


@tracer
def cell_of(guide: Guide) -> Cell:
    return Cell(guide.words, guide.cell)


@tracer
def part_of(cell: Cell, name: str, kind: Any, index: Any = None) -> Any:
    """The record that fills a field of a cell, or one of several."""
    return kind(cell.words, cell.address + Cell.offset_of(name), index)


@tracer
def lane_of(record: Record, name: str, lane: Any) -> Any:
    """The number or vector of one lobe, or of one photon in a bundle."""
    first = record.address + lane + record.offset_of(name)
    *rows, lanes = vars(type(record))[name].shape
    if not rows:
        return load_floats(record.words, first)
    return vec3([load_floats(record.words, first + lanes * k) for k in range(3)])


@tracer
def put(record: Record, name: str, lane: Any, value: Any) -> None:
    first, lanes = record.address + lane + record.offset_of(name), vars(type(record))[name].shape[-1]
    for k, scalar in enumerate(scalars(variable(value))):
        assign(subscript(record.words, first + lanes * k), ti.bit_cast(scalar, ti.i32))


@tracer
def visit_of(guide: Guide) -> Visit:
    """The last that the path has recorded."""
    return Visit(guide.visits, 0, guide.visit)


@ti.func
def find_cell(words: Ref, root: int, position: vec3) -> int:
    node = TREE + 4 * root
    link = words[node]
    while link > 0:
        axes, cuts = words[node + 1], load_floats(words, node + 2, (2,))
        node = link + ti.select(element(position, axes & 3) > cuts.x, 4, 0)
        node += ti.select(element(position, axes >> 2) > cuts.y, 8, 0)
        link = words[node]
    return -link


@ti.func
def is_recording(guide: Guide) -> bool:
    return guide.visit >= 0
