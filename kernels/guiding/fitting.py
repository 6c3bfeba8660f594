"""Fits a cell's mixtures to its weighted samples by stepwise expectation maximisation (Vorba et al. 2014).

The fixed strategy is one more component, of which only the weight is fitted: that gives the mixture its share. A
sample's weight is its contribution, so the lobes learn the product of light, BSDF and cosine. Parallax is found by
regressing directions on positions, which unlike the distance to the next hit also holds for windows and lenses.

The sums over samples have a lane for each lobe. Their coordinates are those of its plane, about its middle.
"""

import taichi as ti
from taichi.math import clamp, mix

from kernels.guiding.layout import (
    BRIGHTEST,
    LOBES,
    SCATTERED,
    SKY,
    TINY,
    Cell,
    Fit,
    Lobes,
    Visit,
    lane_of,
    part_of,
    put,
)
from kernels.guiding.lobes import PEAK, SCALE_PER_VARIANCE, falloff
from kernels.materials.bsdf import SPECULAR
from kernels.processor import element
from kernels.records import load_floats
from kernels.types import Ref, ivec3, vec2, vec3, vec8
from kernels.vectors import basis, unit

FARTHEST = 1.5
"""In a lobe's plane, where a right angle is 1. A sample near the far pole would widen the lobe without end."""
MEMORY, LEAST_KEPT = 700.0, 0.3
"""So many new samples halve the weight of the old ones."""
DOUBTFUL_VARIANCE, LEAST_VARIANCE = 7.5e-3, 2.5e-5
"""Of a lobe that rests on one sample, and of any: about 10 and 0.6 degrees."""
RISK_PART = 0.7
"""How far chances follow the root mean squares of the weights, which is best but noisy, and not their means."""
CAUTION = 1.15
"""Favours the fixed strategy, which finds the light that no sample has found yet."""
LEAST_CHANCE, LEAST_SHARE, MOST_SHARE, MOST_SKY_SHARE = 0.003, 0.05, 0.85, 0.95


@ti.dataclass
class Sums:
    """Over a batch, weighted by each lobe's responsibility."""

    weights: vec8
    squared_weights: vec8
    x: vec8
    y: vec8
    xx: vec8
    xy: vec8
    yy: vec8
    covariance: vec8
    """Of those coordinates with the offsets in the same plane."""
    variance: vec8
    """Of the offsets."""
    risks: vec8
    """Of the squares of the weights."""
    fixed_risk: float
    fixed_weight: float
    count: float
    heaviest: float
    heaviest_direction: vec3


@ti.func
def observation(visit: Visit, is_sky: bool, is_light: bool) -> Ref:
    """A weight, a direction and its pdf in the fixed strategy. The sky is seen both by shadow rays and by segments."""
    weight, direction, fixed_pdf = 0.0, visit.direction, ti.select(is_sky, visit.map_pdf, visit.bsdf_pdf)
    if is_light:
        direction, fixed_pdf = visit.light_direction, visit.light_map_pdf
        weight = ti.select(visit.group == SKY, visit.light * visit.light_survival, 0.0)
    elif visit.way >= SCATTERED and visit.direction.norm_sqr() > 0.5:  # a sample that failed has no direction
        weight = ti.select(is_sky, visit.sky, visit.steadied) * visit.survival
    return weight / visit.carried, direction, fixed_pdf


@ti.func
def dots(words: Ref, address: int, vector: vec3) -> vec8:
    """With the eight vectors that are stored there, an axis at a time."""
    x, y, z = [load_floats(words, address + LOBES * k, (LOBES,)) for k in ti.static(range(3))]
    return x * vector.x + y * vector.y + z * vector.z


@ti.func
def add_sample(
    sums: Ref, lobes: Lobes, fit: Fit, share: float, offset: vec3, weight: float, direction: vec3, fixed_pdf: float
) -> None:
    """The expectation step."""
    words = ti.static(lobes.words)
    tangents = fit.address + ti.static(Fit.offset_of("tangents"))
    lift = 1.0 + dots(words, lobes.address + ti.static(Lobes.offset_of("axes")), direction)
    along, across = dots(words, tangents, offset), dots(words, tangents + 3 * LOBES, offset)
    inverse = 1.0 / (ti.abs(lift) + 1e-6)
    x = dots(words, tangents, direction) * inverse - lobes.parallax * along
    y = dots(words, tangents + 3 * LOBES, direction) * inverse - lobes.parallax * across
    pdfs = share * lobes.peaks * falloff(lift, lift * fit.first_x * x, lift * (fit.second_x * x + fit.second_y * y))
    rest = (1.0 - share) * fixed_pdf
    scale = weight / (pdfs.sum() + rest + TINY)
    weights, x, y = pdfs * scale, clamp(x, -FARTHEST, FARTHEST), clamp(y, -FARTHEST, FARTHEST)
    sums.fixed_weight += rest * scale
    u, v = fit.first_x * x, fit.second_x * x + fit.second_y * y
    damping = ti.sqrt((10.0 / SCALE_PER_VARIANCE) / (1.0 + u * u + v * v))  # as the likelihood of Student's t has it
    x, y = x * damping, y * damping
    sums.weights += weights
    sums.risks += weights * weight
    sums.fixed_risk += rest * scale * weight
    sums.squared_weights += weights * weights
    sums.x, sums.y = sums.x + weights * x, sums.y + weights * y
    sums.xx, sums.xy, sums.yy = sums.xx + weights * x * x, sums.xy + weights * x * y, sums.yy + weights * y * y
    sums.covariance += weights * (x * along + y * across)
    sums.variance += weights * (along * along + across * across)
    if weight > sums.heaviest:
        sums.heaviest, sums.heaviest_direction = weight, direction


@ti.func
def place_lobe(
    lobes: Lobes, fit: Fit, lane: int, axis: vec3, tangent: vec3, covariances: vec3, doubt: float, chance: float
) -> None:
    """`doubt` is one over the number of samples that it rests on, in effect. With few it is made wider and rounder."""
    bitangent = axis.cross(tangent)
    xx, xy, yy = covariances
    margin = doubt * (xx + yy + DOUBTFUL_VARIANCE * ti.sqrt(doubt)) + LEAST_VARIANCE
    # The inverse of the Cholesky factor.
    first_x = ti.rsqrt(SCALE_PER_VARIANCE * (xx + margin))
    shear = xy / (xx + margin)
    second_y = ti.rsqrt(SCALE_PER_VARIANCE * (ti.max(yy - shear * xy, 0.0) + margin))
    put(lobes, "axes", lane, axis)
    put(lobes, "first", lane, first_x * tangent)
    put(lobes, "second", lane, second_y * (bitangent - shear * tangent))
    put(lobes, "peaks", lane, chance * PEAK * first_x * second_y)
    put(fit, "tangents", lane, tangent)
    put(fit, "bitangents", lane, bitangent)
    put(fit, "covariances", lane, covariances)
    put(fit, "first_x", lane, first_x)
    put(fit, "second_x", lane, -shear * second_y)
    put(fit, "second_y", lane, second_y)


@ti.func
def weigh_lobes(lobes: Lobes, fit: Fit, sums: Ref, share: float, kept: float) -> Ref:
    """Blend the batch's weights into the fit. Gives the lobes' chances and their share, and a lane to begin anew or -1.

    The heaviest sample is the one that the mixture covers worst. It gets the weakest lobe, if it outweighs that.
    """
    weights, lanes, born = kept * fit.weights + sums.weights, vec8(ti.static(list(range(LOBES)))), 0.5 * sums.heaviest
    new_lane = ti.select((weights == weights.min()) & (weights < born), lanes, -1.0).max()
    is_new, lasting, used = lanes == new_lane, kept**0.3, share * (lobes.cdf - vec8(0.0, lobes.cdf[: LOBES - 1]))
    fit.write("weights", ti.select(is_new, born, weights))
    fit.write("squared_weights", ti.select(is_new, born**2, kept**2 * fit.squared_weights + sums.squared_weights))
    fit.write("risks", ti.select(is_new, 0.1 * born**2, lasting * fit.risks + used * sums.risks))
    fit.write("fixed_weight", kept * fit.fixed_weight + sums.fixed_weight)
    fit.write("fixed_risk", lasting * fit.fixed_risk + (1.0 - share) * sums.fixed_risk)

    sizes, fixed_size = ti.sqrt(fit.risks), ti.sqrt(fit.fixed_risk)
    by_weight = (1.0 - RISK_PART) / (fit.weights.sum() + fit.fixed_weight + TINY)
    by_size = RISK_PART / (sizes.sum() + fixed_size + TINY)
    wanted, rest = fit.weights * by_weight + sizes * by_size, fit.fixed_weight * by_weight + fixed_size * by_size
    chances = mix(wanted / (wanted.sum() + TINY), 1.0, LEAST_CHANCE)
    return chances / chances.sum(), wanted.sum() / (wanted.sum() + CAUTION * rest + TINY), int(new_lane)


@ti.func
def maximise(cell: Cell, lobes: Lobes, fit: Fit, sums: Ref, shift: vec3, share: float) -> float:
    """Blend the batch into what was known, for a pivot that moves by `shift`. Gives the share that the lobes earn."""
    kept, cdf = ti.max(MEMORY / (MEMORY + sums.count), LEAST_KEPT), 0.0
    chances, earned, new_lane = weigh_lobes(lobes, fit, sums, share, kept)
    for lane in range(LOBES):
        axis, tangent = lane_of(lobes, "axes", lane), lane_of(fit, "tangents", lane)
        parallax, covariances = lane_of(lobes, "parallax", lane), lane_of(fit, "covariances", lane)
        weight, added, mean = lane_of(fit, "weights", lane), element(sums.weights, lane), vec2(0.0)
        if lane == new_lane:
            axis, covariances, parallax = unit(sums.heaviest_direction), vec3(0.0), 0.0
            tangent = basis(axis)[0, :]
        elif weight > TINY:
            mean = vec2(element(sums.x, lane), element(sums.y, lane)) / weight
            moments = vec3(element(sums.xx, lane), element(sums.xy, lane), element(sums.yy, lane))
            covariances = ((weight - added) * covariances + moments) / weight - mean.xxy * mean.xyy
            covariances.x, covariances.z = ti.max(covariances.x, 0.0), ti.max(covariances.z, 0.0)
            inertia = 0.5 * (element(sums.variance, lane) + (weight - 0.75 * added) * cell.radius**2) + TINY
            parallax += element(sums.covariance, lane) / inertia
            parallax = clamp(parallax, -0.25 / cell.radius, 0.5 / cell.radius)
        point = mean.x * tangent + mean.y * axis.cross(tangent) - parallax * (shift - shift.dot(axis) * axis)
        # A reflection that takes the old axis to the new one carries the tangent along.
        halfway = unit(axis + point)
        axis = unit(2.0 * halfway.dot(axis) * halfway - axis)
        tangent -= 2.0 * halfway.dot(tangent) * halfway
        tangent = unit(tangent - tangent.dot(axis) * axis)
        doubt = ti.min((lane_of(fit, "squared_weights", lane) + TINY) / (weight * weight + TINY), 1.0)
        place_lobe(lobes, fit, lane, axis, tangent, covariances, doubt, element(chances, lane))
        cdf += element(chances, lane)
        put(lobes, "parallax", lane, parallax)
        put(lobes, "cdf", lane, ti.select(lane == LOBES - 1, 1.0, cdf))
    return earned


@ti.func
def refit(cell: Cell, is_sky: bool, has_map: bool, visits: Ref, order: Ref, members: ivec3, shift: vec3) -> None:
    """One step for one of the cell's mixtures. `members` are a first index in the order, a stride and a count."""
    lobes, fit = part_of(cell, "lobes", Lobes, int(is_sky)), part_of(cell, "fit", Fit, int(is_sky))
    share, sums, each = ti.select(is_sky, cell.sky_share, cell.share), Sums(), ti.select(is_sky, 2, 1)
    for index in range(members.z * each):
        visit = Visit(visits, 0, order[members.x + index // each * members.y])
        weight, direction, fixed_pdf = observation(visit, is_sky, index % each == 1)
        if weight > 0.0:
            weight = ti.min(weight / cell.unit, BRIGHTEST)
            sums.count += 1.0
            if fixed_pdf == SPECULAR:
                sums.fixed_weight += weight
                sums.fixed_risk += weight * weight
            else:
                add_sample(sums, lobes, fit, share, cell.pivot - visit.position, weight, direction, fixed_pdf)
    share = ti.max(maximise(cell, lobes, fit, sums, shift, share), LEAST_SHARE)
    if is_sky:
        cell.write("sky_share", ti.select(has_map, ti.min(share, MOST_SKY_SHARE), 1.0))
    else:
        cell.write("share", ti.min(share, MOST_SHARE))
