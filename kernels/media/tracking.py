"""A ray through one medium, cell by cell of its majorant grid, with a 3D DDA.

`delta_track` is delta tracking (Woodcock et al. 1965) in one channel, the path's hero. For spectral MIS it also gives
the pdfs of the other channels relative to the hero's (Miller et al. 2019). `transmittance` is residual ratio tracking
(Novák et al. 2014), with a cell's minorant as the control.

`sigma_bar` is the rate of tentative collisions, and `tau` the optical depth that is left before the next one.
"""

import taichi as ti
from taichi.math import clamp

from kernels.cells import least
from kernels.media.medium import Cell, Medium, coefficients
from kernels.sampling import mix_bits, to_unit
from kernels.types import FAR, Ref, ivec3, u32, vec3
from kernels.vectors import away_from_zero, larger, largest, smaller

ROULETTE_TRANSMITTANCE = 0.1
"""Russian roulette may end a shadow ray with less."""
ROULETTE_DEPTH = 2.3
"""The same, as an optical depth."""


@ti.func
def next_uniform(state: Ref) -> float:
    """The next random number of a stream. Tracking takes too many for the sampler, and too irregularly."""
    state += u32(0x61C88647)
    return to_unit(mix_bits(state))


@ti.func
def sample_optical_depth(u_distance: float) -> float:
    return -ti.log(1.0 - u_distance)


@ti.dataclass
class Dda:
    """The state of a grid traversal. Distances are the world's, and count from where the ray enters the medium."""

    entry: float
    length: float
    """Not positive if the ray misses."""
    start: vec3
    direction: vec3
    distance: float
    cell: int
    steps: ivec3
    """From a cell's number to that of the next along each axis."""
    left: ivec3
    """Cells ahead on each axis."""
    next_crossing: vec3
    delta_t: vec3


@ti.func
def begin_dda(medium: Medium, ray: Ref, t_max: float) -> Dda:
    to_unit = medium.to_unit
    origin, direction = to_unit @ ray.origin + medium.offset, to_unit @ ray.direction
    inverse = 1.0 / away_from_zero(direction)
    # The slab test against the unit cube.
    is_rising = inverse > 0.0
    t_near = (ti.select(is_rising, 0.0, 1.0) - origin) * inverse
    t_far = (ti.select(is_rising, 1.0, 0.0) - origin) * inverse
    entry = larger(larger(t_near.x, t_near.y), larger(t_near.z, 0.0))
    dda = Dda(entry, smaller(least(t_far), t_max) - entry, origin + entry * direction, direction)
    if dda.length > 0.0:
        counts, scale = medium.cell_counts, medium.cell_scale
        cell, strides = clamp(int(dda.start * scale), 0, counts - 1), ivec3(counts.y * counts.z, counts.z, 1)
        dda.cell, dda.steps = cell.dot(strides), ti.select(is_rising, strides, -strides)
        dda.left, dda.delta_t = ti.select(is_rising, counts - 1 - cell, cell), ti.abs(inverse) / scale
        dda.next_crossing = ((cell + ti.select(is_rising, 1, 0)) / scale - dda.start) * inverse
    return dda


@ti.func
def span_in_cell(dda: Ref) -> float:
    return larger(smaller(least(dda.next_crossing), dda.length) - dda.distance, 0.0)


@ti.func
def leave_cell(dda: Ref) -> None:
    """One DDA step, with selects for branches. It ends the traversal if any axis has no cell left."""
    crossing = least(dda.next_crossing)
    is_crossed = dda.next_crossing <= crossing
    dda.next_crossing += ti.select(is_crossed, dda.delta_t, 0.0)
    dda.cell += ti.select(is_crossed, dda.steps, 0).sum()
    dda.left -= ti.select(is_crossed, 1, 0)
    dda.distance = ti.select((dda.left.x | dda.left.y | dda.left.z) < 0, dda.length, larger(crossing, dda.distance))


@ti.dataclass
class FreeFlight:
    distance: float
    """Of the collision, or `t_max` if there is none."""
    pdf_ratios: vec3
    """The pdf of this flight in each channel, over that in the hero's."""
    albedo: vec3


@ti.func
def delta_track(
    heap: Ref, medium: Medium, ray: Ref, t_max: float, hero: vec3, is_shared: bool, u_distance: float, seed: u32
) -> FreeFlight:
    """`hero` is 1 in its channel. Ratios are kept only for a path that `is_shared` with the other channels."""
    flight, dda = FreeFlight(t_max, vec3(1.0)), begin_dda(medium, ray, t_max)
    if dda.length > 0.0:
        state, tau, density, tau_bar = seed, sample_optical_depth(u_distance), medium.density, vec3(0.0)
        keeps_ratios = is_shared and not medium.is_grey
        while dda.distance < dda.length:
            majorant = Cell(heap, medium.cells, dda.cell).majorant * density
            sigma_bar, span = majorant.dot(hero), span_in_cell(dda)
            if sigma_bar * span <= tau:
                tau -= sigma_bar * span
                tau_bar += majorant * span
                leave_cell(dda)
            else:
                dda.distance += tau / sigma_bar
                sigma_t, flight.albedo = coefficients(heap, medium, dda.start + dda.distance * dda.direction)
                # A real collision has the probability sigma_t / majorant. The rest are null collisions.
                is_real = next_uniform(state) * sigma_bar < sigma_t.dot(hero)
                if keeps_ratios:
                    tau_bar += majorant * (tau / sigma_bar)
                    event = ti.select(is_real, sigma_t, ti.max(majorant - sigma_t, 0.0))
                    flight.pdf_ratios *= event * ti.exp(tau_bar.dot(hero) - tau_bar) / larger(event.dot(hero), 1e-30)
                tau_bar = vec3(0.0)
                if is_real:
                    flight.distance = dda.entry + dda.distance
                    break
                tau = sample_optical_depth(next_uniform(state))
        if keeps_ratios and largest(tau_bar) > 0.0:
            flight.pdf_ratios *= ti.exp(tau_bar.dot(hero) - tau_bar)
    return flight


@ti.func
def transmittance(heap: Ref, medium: Medium, ray: Ref, wanted: vec3, seed: u32) -> vec3:
    """An estimate for the channels where `wanted` is 1, and zero in the others."""
    estimate, dda = wanted, begin_dda(medium, ray, ray.t_max)
    if dda.length > 0.0:
        state, density = seed, medium.density * wanted
        tau, control, survived = sample_optical_depth(next_uniform(state)), vec3(0.0), 0.0
        while dda.distance < dda.length:
            cell = Cell(heap, medium.cells, dda.cell)
            minorant = cell.minorant * density
            residual = cell.majorant * density - minorant
            sigma_bar, span = largest(residual), span_in_cell(dda)
            if sigma_bar * span <= tau:
                tau -= sigma_bar * span
                control += minorant * span
                leave_cell(dda)
            else:
                dda.distance += tau / sigma_bar
                control += minorant * (tau / sigma_bar)
                sigma_t, _ = coefficients(heap, medium, dda.start + dda.distance * dda.direction)
                estimate *= 1.0 - (sigma_t - minorant) / sigma_bar
                tau = sample_optical_depth(next_uniform(state))
                # Russian roulette, on the ratios so far and on each further factor of e that the control has taken.
                survival = smaller(largest(estimate) / ROULETTE_TRANSMITTANCE, 1.0)
                if least(ti.select(wanted > 0.0, control, FAR)) > ROULETTE_DEPTH + survived:
                    survival, survived = survival * ti.exp(-1.0), survived + 1.0
                if survival < 1.0:
                    if next_uniform(state) >= survival:
                        estimate = vec3(0.0)
                        break
                    estimate /= survival
        if largest(control) > 0.0:
            estimate *= ti.exp(-control)
    return ti.max(estimate, 0.0)
