"""Light through clear surfaces: thin glass, solid panes and the boundaries of media.

Next-event estimation cannot find a light behind a lens, but it can behind a pane, which a ray leaves in the direction
that it came from. A shadow ray therefore walks on through clear parts, refracted as a path would be, and counts if it
comes out straight. A path that does the same keeps the pdf of its last vertex, so that MIS weighs the two.

For distant lights this is exact. A solid pane also moves a ray sideways, which matters to a near light: there the
shadow ray is aimed anew behind the pane, and only a pane that is thin beside the distance counts.
"""

import taichi as ti

from kernels.materials import glass
from kernels.materials.bsdf import REFRACTION, SPECULAR, TRANSMISSION, has_flag
from kernels.materials.dispatch import is_specular
from kernels.media.nesting import SAME_INDEX, cross_surface
from kernels.media.transport import filling_transmittance
from kernels.rays import Ray
from kernels.shapes import triangle
from kernels.surface import facing_normal
from kernels.types import FAR, Ref, ivec4, vec3
from kernels.vectors import away_from_zero, largest, unit
from kernels.world import Part, World

STRAIGHT = 0.01
"""In radians: a ray that is turned by less has kept its direction. Curved panes, such as windscreens, need some."""
THICKEST = 0.03
"""The share of the way to an area light that may lie inside panes. It makes the light at most 2% too weak."""


@ti.dataclass
class Passage:
    """A ray's way through clear surfaces, since the last vertex that sampled a light."""

    direction: vec3
    """The one that it had when it was last straight."""
    log_eta: float
    """Of the index of refraction where it is, over that where it began."""
    bent_length: float
    """How far it has gone at other indices."""


@ti.dataclass
class Trail:
    """What a path keeps of its passage."""

    passage: Passage
    pdf: float
    """Of the vertex where it began; not positive if no shadow ray could have come this way."""
    length: float
    """As far as the origin of the path's ray."""


@ti.dataclass
class Walk:
    """What a shadow ray keeps of its passage."""

    passage: Passage
    target: vec3
    is_near: int
    most_bent_length: float
    crossings: int
    """How many more surfaces of glass it may pass."""
    within: ivec4
    needs_closest_hit: int


@ti.func
def is_bent(passage: Ref) -> bool:
    return ti.abs(passage.log_eta) > SAME_INDEX


@ti.func
def is_clear_part(world: World, hit: Ref) -> bool:
    part = hit.part
    if hit.slot >= 0:
        part = triangle.part_of(world, hit.slot, hit.part)
    return Part(world.heap, part).is_clear != 0


@ti.func
def is_clear(world: World, point: Ref, bsdf: Ref) -> bool:
    return Part(world.heap, point.part).is_clear != 0 and has_flag(bsdf, TRANSMISSION) and is_specular(bsdf)


@ti.func
def refract_passage(passage: Ref, bsdf: Ref, direction: vec3) -> bool:
    """Take it through a surface, which it leaves in `direction`. False if it has come out crooked."""
    if has_flag(bsdf, REFRACTION):
        passage.log_eta += ti.log(bsdf.eta)
    is_crooked = not is_bent(passage) and (direction - passage.direction).norm_sqr() > STRAIGHT**2
    passage.direction = ti.select(is_bent(passage), passage.direction, direction)
    return not is_crooked


@ti.func
def may_be_bent(world: World, ray: Ref) -> bool:
    """Whether it enters the AABB of the solid panes. Only then can a blocker on its line be off its real way."""
    inverse = 1.0 / away_from_zero(ray.direction)
    to_low, to_high = (world.header.panes_low - ray.origin) * inverse, (world.header.panes_high - ray.origin) * inverse
    t_near, t_far = ti.max(ti.min(to_low, to_high).max(), 0.0), ti.min(ti.max(to_low, to_high).min(), ray.t_max)
    return (world.header.has_solid_panes != 0) & (t_near <= t_far)


@ti.func
def begin_walk(world: World, shadow: Ref, light: Ref, within: ivec4, crossings: int) -> Walk:
    # No path can hit a point light, so for that any estimate is better than none.
    most_bent_length = ti.select(light.is_near and light.pdf != SPECULAR, THICKEST * shadow.t_max, FAR)
    passage, is_near = Passage(shadow.direction), ti.select(light.is_near, 1, 0)
    return Walk(passage, light.target, is_near, most_bent_length, crossings, within, may_be_bent(world, shadow))


@ti.func
def walk_on(
    world: World, walk: Ref, ray: Ref, hit: Ref, point: Ref, bsdf: Ref, is_front: bool, is_invisible: bool
) -> Ref:
    """The shadow ray beyond the surface that it has hit, or an empty one; and the share of light that gets through."""
    share, direction = filling_transmittance(world, walk.within, hit.distance), ray.direction
    was_bent, is_open = is_bent(walk.passage), is_clear(world, point, bsdf)
    walk.passage.bent_length += ti.select(was_bent, hit.distance, 0.0)
    if not is_invisible:
        normal = facing_normal(point, bsdf, -direction)
        cosine = ti.max(-direction.dot(normal), 1e-6)
        passing = glass.transmittance(world.code, bsdf, cosine)
        if has_flag(bsdf, REFRACTION):
            _, cos_refracted = glass.fresnel(cosine, bsdf.eta)
            direction = unit((cosine / bsdf.eta - cos_refracted) * normal + direction / bsdf.eta)
        is_open = refract_passage(walk.passage, bsdf, direction) and is_open
        if was_bent and not is_bent(walk.passage):
            # With all that goes to and fro between a pane's two faces: a geometric series in R^2.
            passing = ti.select(passing > 0.0, 1.0 / (2.0 - passing), 0.0)
        share *= bsdf.color * passing
        walk.crossings -= 1
    cross_surface(world, walk.within, point, bsdf, is_front)

    onward = Ray(point.position - point.normal * point.clearance, direction, FAR, hit.slot, hit.part)
    is_open = is_open and walk.crossings >= 0 and walk.passage.bent_length <= walk.most_bent_length
    if walk.is_near and not is_bent(walk.passage):
        offset = walk.target - onward.origin
        onward.direction, onward.t_max, walk.passage.direction = unit(offset), offset.norm(), unit(offset)
    if not (is_open and largest(share) > 0.0 and onward.direction.dot(point.normal) < 0.0):
        onward.t_max = 0.0
    walk.needs_closest_hit = is_bent(walk.passage) or may_be_bent(world, onward)
    return onward, share


@ti.func
def add_segment(trail: Ref, distance: float) -> None:
    trail.length += distance
    trail.passage.bent_length += ti.select(is_bent(trail.passage), distance, 0.0)


@ti.func
def extend_trail(world: World, trail: Ref, pdf: float, vertex: Ref, direction: vec3) -> float:
    """After a vertex has sampled `direction` with `pdf`. Gives the pdf that MIS is to use."""
    mis_pdf = pdf
    if pdf != SPECULAR:
        trail = Trail(Passage(direction), pdf, 0.0)
    elif trail.pdf > 0.0:
        is_open = is_clear(world, vertex.point, vertex.bsdf)
        if direction.dot(vertex.point.normal) < 0.0:
            is_open = refract_passage(trail.passage, vertex.bsdf, direction) and is_open
        else:
            # A partial reflection inside a pane is in the shadow ray's series. A total one is off its edge.
            reflectance, _ = glass.fresnel(vertex.outgoing.z, vertex.bsdf.eta)
            is_open = is_open and is_bent(trail.passage) and reflectance < 1.0 - SAME_INDEX
        trail.pdf = ti.select(is_open, trail.pdf, SPECULAR)
        mis_pdf = ti.select(is_bent(trail.passage), SPECULAR, trail.pdf)
    return mis_pdf


@ti.func
def pdf_for_near_light(trail: Ref, pdf: float) -> float:
    """The same, where the path has hit an emissive surface."""
    return ti.select(trail.passage.bent_length <= THICKEST * trail.length, pdf, SPECULAR)
