"""How a path uses the guide at a vertex that is not specular.

Russian roulette follows what a sample is expected to add to its pixel's error, for its cost (Rath et al. 2022), and is
played apart for next-event estimation and for scattering (Meyer et al. 2024). Roulette by throughput would end exactly
the paths that were guided well.
"""

import taichi as ti
from taichi.math import clamp, mix

from kernels.guiding.layout import (
    GLOSSY_ROOTS,
    LAST_SEGMENT,
    MATTE_ROOTS,
    MEDIUM_ROOT,
    SCATTERED,
    SEGMENT_COST,
    VISITS,
    Cell,
    Guide,
    Lobes,
    cell_of,
    find_cell,
    is_recording,
    part_of,
    visit_of,
)
from kernels.guiding.lobes import lobes_pdf, sample_lobes
from kernels.materials.bsdf import GLOSSY, SPECULAR, Scattering, has_flag
from kernels.materials.dispatch import NUMBERS, evaluate_bsdf, is_matte, sample_bsdf
from kernels.processor import element, prefetch
from kernels.sampling import ALMOST_ONE
from kernels.types import Ref, vec2, vec3
from kernels.world import NOTHING, Part, World

DARKEST_ALBEDO = 0.05
"""Added to a colour, since even a black surface has highlights."""
HEAVY = 8.0
"""Throughput times albedo, summed over the channels. A camera ray on a white wall has 3."""
FIRST_SURVIVALS = (0.2, 1.0)
"""The least at a path's first vertex. Little time can be saved there, and a cell cannot know of light that is rare."""


@ti.func
def begin(guide: Guide, pixel: int) -> None:
    guide.lead, guide.ray_lead = 0.0, 0.0
    guide.cell, guide.visit = NOTHING, ti.select(guide.plan.is_training, pixel * (VISITS + 1), -1)


@ti.func
def blur(world: World, point: Ref, bsdf: Ref) -> None:
    """Early in training, mirrors and lenses are rougher than they are once a path has scattered (Kaplanyan and
    Dachsbacher 2013). So light samples find caustics that paths would hardly hit, and lobes close in on them."""
    least = world.guide.plan.least_alpha
    if least > 0.0 and world.guide.cell != NOTHING and has_flag(bsdf, GLOSSY):  # noqa: SIM102
        if not (world.glass and Part(world.heap, point.part).is_clear):
            bsdf.alpha, bsdf.alphas = ti.max(bsdf.alpha, least), ti.max(bsdf.alphas, least)


@ti.func
def root_of(world: World, vertex: Ref) -> int:
    normal = vertex.frame[2, :]
    sizes = ti.abs(normal)
    axis = ti.select(sizes.x >= ti.max(sizes.y, sizes.z), 0, ti.select(sizes.y >= sizes.z, 1, 2))
    root = ti.select(is_matte(vertex.bsdf), MATTE_ROOTS, GLOSSY_ROOTS) + 2 * axis
    root += ti.select(element(normal, axis) < 0.0, 1, 0)
    return ti.select(world.media and vertex.bsdf.kind == ti.static(NUMBERS["phase"]), MEDIUM_ROOT, root)


@ti.func
def record_visit(guide: Guide, path: Ref, vertex: Ref, carried: float, is_first: bool) -> None:
    """The slot after a path's last takes all its further vertices, of which only the cost is read."""
    if not is_first and guide.visit % (VISITS + 1) < VISITS:
        guide.visit += 1
        visit_of(guide).write("cost", 0.0)
    visit, is_plain = visit_of(guide), is_matte(vertex.bsdf) & (path.bounce < path.bounces)
    visit.cell, visit.group, visit.lamp, visit.way = guide.cell, -1, -1, -1
    visit.write("position", vertex.point.position)
    visit.write("carried", carried)
    visit.write("expected", ti.select(is_plain, carried * cell_of(guide).onward, -1.0))
    visit.write("before", path.radiance.sum())
    for name in ti.static(("light", "unoccluded", "sky")):
        visit.write(name, 0.0)


@ti.func
def count_segment(guide: Guide) -> None:
    if is_recording(guide):
        visit = visit_of(guide)
        visit.write("cost", ti.select(guide.cell == NOTHING, 0.0, visit.cost + SEGMENT_COST))


@ti.func
def arrive(world: World, path: Ref, vertex: Ref) -> vec2:
    """Find the cell. Gives the chances that a light is sampled, and that the path goes on."""
    guide, is_first = world.guide, world.guide.cell == NOTHING
    guide.cell = find_cell(guide.words, root_of(world, vertex), vertex.point.position)
    for line in ti.static(range(0, Cell.offset_of("fit"), 16)):
        prefetch(guide.words, guide.cell + line)
    cell = cell_of(guide)
    guide.offset = cell.pivot - vertex.point.position
    carried = path.throughput.sum() * (vertex.bsdf.color.sum() / 3.0 + DARKEST_ALBEDO)
    if is_first:
        expected = path.radiance.sum() + carried * cell.mean
        guide.scale = guide.plan.effort / vec2(expected, guide.plan.darkest).norm(1e-30)
    if is_recording(guide):
        record_visit(guide, path, vertex, carried, is_first)
    worths = cell.worths
    survivals = carried * guide.scale * vec2(worths.x, ti.select(path.bounce == path.bounces, worths.z, worths.y))
    # Roulette and the BSDF's samples both make a path heavier. One that is heavy already must not gain without end.
    guide.share = cell.share / ti.max(1.0 + 0.1 * clamp(survivals.y - 2.0, 0.0, 6.0), carried / HEAVY)
    survivals = ti.max(survivals, carried / HEAVY)
    return clamp(survivals, ti.select(is_first, vec2(FIRST_SURVIVALS), guide.plan.least_survival), 1.0)


@ti.func
def mixed_pdf(world: World, direction: vec3, bsdf_pdf: float) -> float:
    guide = world.guide
    return mix(bsdf_pdf, lobes_pdf(part_of(cell_of(guide), "lobes", Lobes), guide.offset, direction), guide.share)


@ti.func
def sample_guided(
    world: World, path: Ref, vertex: Ref, is_guided: bool, u_direction: vec2, u_lobe: float, survival: float
) -> Scattering:
    """One sample of the cell's lobes or of the BSDF, weighted by the pdf of both: the balance heuristic."""
    guide, scattering = world.guide, Scattering()
    share = ti.select(is_guided, guide.share, 0.0)
    if u_direction.x < share:
        lobes = part_of(cell_of(guide), "lobes", Lobes)
        incoming = vertex.frame @ sample_lobes(lobes, guide.offset, vec2(u_direction.x / share, u_direction.y))
        value, pdf = evaluate_bsdf(world.code, vertex.bsdf, vertex.outgoing, incoming)
        scattering = Scattering(incoming, value, pdf)
    else:
        u_rest = vec2(ti.min((u_direction.x - share) / (1.0 - share), ALMOST_ONE), u_direction.y)
        scattering = sample_bsdf(world.code, vertex.bsdf, vertex.outgoing, u_rest, u_lobe)
        scattering.weight *= ti.select(is_guided & (scattering.pdf != SPECULAR), scattering.pdf, 1.0 / (1.0 - share))
    if is_guided:
        direction = scattering.incoming @ vertex.frame
        if is_recording(guide):
            visit = visit_of(guide)
            visit.way = ti.select(path.bounce == path.bounces, LAST_SEGMENT, SCATTERED)
            visit.write("direction", direction)
            visit.write("bsdf_pdf", scattering.pdf)
            visit.write("survival", survival)
        if scattering.pdf != SPECULAR:
            scattering.pdf = mixed_pdf(world, direction, scattering.pdf) + 1e-30
            scattering.weight /= scattering.pdf
    return scattering
