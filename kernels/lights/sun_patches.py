"""Sunlit surfaces as a group of lights: a vertex connects to where a photon from the sun has landed.

That is the strategy of bidirectional path tracing with two light vertices (Veach 1997), from a pool of them (Davidovič
et al. 2014), with resampling (Talbot et al. 2005). It finds small patches of sun, and the glints on them, which a
scattered ray seldom hits.

Such a ray and a connection share the sunlight at their end by the power heuristic. Its argument is the lead: roughly
the pdf of the connection over that of the ray. Any lead is unbiased if both work it out alike, and if it is zero where
no photon can go. It is a product of three factors: from the vertex, from the end, and from the beam's density.
"""

import itertools

import taichi as ti
from taichi.math import clamp, mix

from kernels.guiding.layout import (
    BEAM,
    BEAM_CDF,
    BEAM_CELLS,
    BUNDLE,
    BUNDLES,
    PHOTONS,
    POOL,
    Beam,
    Bundle,
    Guide,
    Photon,
    lane_of,
)
from kernels.lights.records import LightSample
from kernels.materials.bsdf import DIFFUSE, GLOSSY, SPECULAR, has_flag
from kernels.materials.dispatch import is_reflection_only, is_specular
from kernels.processor import has_simd, prefetch
from kernels.records import load_floats
from kernels.sampling import ALMOST_ONE
from kernels.taichi_patches.simd import Lanes, Vector, Words, simd
from kernels.types import Ref, vec2, vec3
from kernels.vectors import largest
from kernels.world import NOTHING, Part, World

SHOTS = 16
"""A photon is the one of so many that is kept, by their sparkle."""
RESAMPLING_GAIN = 4.0
"""Choosing among a bundle is about as good as so many connections."""
GLINT_FAVOUR = 6.0
"""Scattered rays do fairly well on matte patches, and a connection costs more."""
MOST_LEAD = 1e3


@ti.func
def is_in_cone(beam: Beam, toward: vec3) -> bool:
    return (toward - beam.frame[2, :]).norm_sqr() <= beam.squared_chord


@ti.func
def density_at(beam: Beam, position: vec3, toward: vec3) -> float:
    """Of the photons that come along this line, per area. The outermost cells count as zero, since a thick pane may
    move a line out of the grid."""
    start, slope = beam.frame @ (position - beam.corner), beam.frame @ toward
    place = (start.xy - slope.xy * (start.z / ti.max(slope.z, 0.5))) / beam.cell_size
    column, row = ti.cast(clamp(place, 0.0, BEAM_CELLS - 1.0), int)
    cdf = load_floats(beam.words, BEAM_CDF + row * BEAM_CELLS + column, (2,))
    is_inside = (ti.min(column, row) > 0) & (ti.max(column, row) < BEAM_CELLS - 1) & is_in_cone(beam, toward)
    return ti.select(is_inside, (cdf.y - cdf.x) / (beam.cell_size.x * beam.cell_size.y), 0.0)


@ti.func
def metal_share(bsdf: Ref) -> float:
    return ti.select(has_flag(bsdf, DIFFUSE), bsdf.metallic, 1.0)


@ti.func
def has_highlight(bsdf: Ref) -> bool:
    return has_flag(bsdf, GLOSSY) & (bsdf.alpha > 0.0)


@ti.func
def sparkle_of(beam: Beam, bsdf: Ref) -> float:
    """1 for a matte surface, and more by the mean square of a highlight over all directions."""
    reflectance = mix(0.05, largest(bsdf.color), metal_share(bsdf))
    peak = reflectance**2 / (bsdf.alpha**2 + 0.25 * beam.squared_chord + 1e-3)
    return 1.0 + ti.select(has_highlight(bsdf), GLINT_FAVOUR * peak, 0.0)


@ti.func
def lead_on_arrival(world: World, lead: float, point: Ref, bsdf: Ref, ray: Ref, hit: Ref) -> float:
    """With the factor of the end, whose normals face the ray. Photons count only on opaque triangles."""
    beam, part = Beam(world.guide.words, BEAM), Part(world.heap, point.part)
    cos_sun = point.normal.dot(beam.frame[2, :])
    counts = (hit.slot >= 0) & (cos_sun * ti.abs(cos_sun) > beam.squared_chord) & is_reflection_only(bsdf)
    counts &= (not is_specular(bsdf)) & (part.solid == NOTHING) & (part.is_clear == 0)
    # A highlight that is sharper than the sun is best found by the BSDF's own samples.
    width, sparkle = ti.select(has_highlight(bsdf), 4.0 * bsdf.alpha**2, 1e9), sparkle_of(beam, bsdf)
    above = RESAMPLING_GAIN * SHOTS * sparkle * width * cos_sun * hit.distance**2
    below = (sparkle + (SHOTS - 1) * beam.usual_sparkle) * (width + beam.squared_chord)
    return ti.select(counts, lead * above / (below * ti.abs(point.normal.dot(ray.direction)) + 1e-20), 0.0)


@ti.func
def squared_lead(guide: Guide, lead: float, position: vec3, toward: vec3) -> float:
    return ti.min(lead * density_at(Beam(guide.words, BEAM), position, toward), MOST_LEAD) ** 2


@ti.func
def left_by_photons(guide: Guide, group: Ref, position: vec3, toward: vec3) -> float:
    """The MIS weight of what the last vertex gets from a group of distant lights, against connections to it."""
    left = 1.0
    if guide.lead > 0.0 and group == Beam(guide.words, BEAM).group:
        left /= 1.0 + squared_lead(guide, guide.lead, position, toward)
    return left


@simd
def choose_at_once(words: Words, address: Lanes, position: Vector, normal: Vector, u: Lanes) -> Vector:
    """For x86: the photons that `choose_photon` may take the last of, all their worths, and the sum of those."""

    def field(name: str, row: int = 0) -> Lanes:
        return (words + address + (Bundle.offset_of(name) + row * BUNDLE)).floats(BUNDLE)

    def dot(vector: Vector) -> Lanes:
        return way[0].times_plus(vector[0], way[1].times_plus(vector[1], way[2] * vector[2]))

    way = tuple(field("position", axis) - position[axis] for axis in range(3))
    ones = way[0].alike([1.0] * BUNDLE)
    inverse = ones / (dot(way) + 1e-30).sqrt()
    all_round = (normal[0] * normal[0] + normal[1] * normal[1] + normal[2] * normal[2]) * -1.0 + 1.0
    there, mirror = (dot(tuple(field(name, axis) for axis in range(3))) * inverse for name in ("inward", "mirror"))
    lobe = ones / (mirror + 1.0).times_plus(field("sharpness"), 1.0)
    cosines = dot(normal).times_plus(inverse, all_round).max(0.0) * there.max(0.0)
    worths = cosines * (lobe * lobe).times_plus(field("glint"), field("matte")) * (inverse * inverse)
    *cdf, total = itertools.accumulate(worths[lane] for lane in range(BUNDLE))
    return ((u.alike([0.0, *cdf]) <= u * total) & (worths > 0.0)).mask(), worths, total


@ti.func
def choose_photon(bundle: Bundle, position: vec3, normal: vec3, u: float) -> Ref:
    """By what each would send here if nothing were in the way. Gives its lane and its chance, which may be zero."""
    chosen, own, total = 0, 0.0, 0.0
    if ti.static(has_simd()):
        candidates, worths, whole = choose_at_once(bundle.words, bundle.address, position, normal, u)
        chosen = 31 - ti.math.clz(candidates | 1)
        own, total = worths[chosen], whole
    else:
        u_rest = u
        for lane in range(BUNDLE + (bundle.words[0] >> 31)):  # in a form that no compiler can know and unroll
            way = lane_of(bundle, "position", lane) - position
            inverse = ti.rsqrt(way.norm_sqr() + 1e-30)
            way *= inverse
            lobe = 1.0 / (1.0 + (1.0 + way.dot(lane_of(bundle, "mirror", lane))) * lane_of(bundle, "sharpness", lane))
            worth = ti.max(way.dot(normal) + 1.0 - normal.norm_sqr(), 0.0) * inverse * inverse
            worth *= ti.max(way.dot(lane_of(bundle, "inward", lane)), 0.0)
            worth *= lane_of(bundle, "matte", lane) + lane_of(bundle, "glint", lane) * lobe * lobe
            if worth > 0.0:
                total += worth
                share = worth / total
                if u_rest < share:
                    chosen, own = lane, worth
                u_rest = ti.min(ti.select(u_rest < share, u_rest / share, (u_rest - share) / (1.0 - share)), ALMOST_ONE)
    return chosen, ti.select(own > 0.0, own / total, 0.0)


@ti.func
def pick_photon(guide: Guide, position: vec3, lit_normal: vec3, u_position: vec2, chance: float) -> LightSample:
    """Its weight lacks the flux and the surface there, which `reflect_photon` adds."""
    number, sampled = int(u_position.x * BUNDLES), LightSample()
    bundle = Bundle(guide.words, POOL, number)
    lane, share = choose_photon(bundle, position, lit_normal, u_position.y)
    if share > 0.0:
        offset = lane_of(bundle, "position", lane) - position
        squared = offset.norm_sqr() + 1e-30
        sampled = LightSample(offset * ti.rsqrt(squared), vec3(1.0 / (BUNDLE * share * chance * squared)), SPECULAR)
        guide.photon = Photon(guide.words, PHOTONS, number * BUNDLE + lane).address
        for word in ti.static((0, Photon.size - 1)):
            prefetch(guide.words, guide.photon + word)
    return sampled
