"""Packs a scene's lights into the heap, and decides how often each is sampled."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels.lights import records
from kernels.lights.environment import GUIDES, Environment
from kernels.lights.sun import Sun
from kernels.world import OUTLINE
from renderer.core.arrays import unit
from renderer.scene.description import lighting
from renderer.scene.loading import Contents
from renderer.scene.sky.own_lights import Sky
from renderer.world.emitters import grey, mean_brightness, pack_emitter, pack_point
from renderer.world.glow import is_glowing_volume, pack_glow
from renderer.world.heap import Heap, cumulative
from renderer.world.light_tree import Leaves, build_tree
from renderer.world.parts import Packing, PartPacker

UNIFORM_FRACTION = 0.1
"""Of the distant lights' samples, shared evenly: a weak one may be all that reaches a place."""
SMALLEST_SUN = 0.05
"""In degrees. Float32 directions cannot resolve a smaller disc, so it counts as parallel light."""
MIS_COMPENSATION = 0.7
"""The fraction of a map's mean that is taken off its pdf: BSDF sampling finds even light well (Karlík et al. 2019)."""
SUN_IN_MAP, LEAST_IN_SUN = 6.0, 0.25
"""A map has a sun if a cone of this radius in degrees, about its brightest texel, gets that share of its samples."""
WIDEST_SUN = 0.25
"""A squared chord: 58 degrees across."""


class Sunlight(NamedTuple):
    """A cone of distant light."""

    toward: np.ndarray
    squared_chord: float
    """From its axis to its edge."""
    irradiance: float
    is_in_map: bool


@dataclass
class _Candidate:
    kind: int
    address: int
    strength: float
    """Its irradiance."""
    probability_field: np.ndarray
    """Where the light's record wants the probability that it is picked."""
    sunlight: Sunlight | None = None


class LightGroups(NamedTuple):
    """What a scene has to sample."""

    has_suns: bool
    has_sky: bool
    has_map: bool
    has_near: bool
    sunlight: Sunlight | None
    """The strongest."""


def one_minus_cos_of(sun: lighting.SunLight) -> float:
    """1 - cos of half its angle; zero for parallel light."""
    return 2 * np.sin(np.radians(sun.angle) / 4) ** 2 if sun.angle >= SMALLEST_SUN else 0


def row_areas_of(height: int) -> np.ndarray:
    """The fraction of the sphere that each row of a map covers."""
    return -np.diff(np.cos(np.linspace(0, np.pi, height + 1))) / 2


def pack_lights(contents: Contents, parts: PartPacker, packing: Packing) -> LightGroups:
    """Add the lights' records, and fill in the header's fields for them."""
    heap, header = packing.heap, packing.header
    distant = _pack_suns([lamp for lamp in contents.lamps if isinstance(lamp, lighting.SunLight)], heap, header)
    if contents.sky:
        distant.append(_pack_sky(contents.sky, heap))
        header["environment"] = distant[-1].address
    lights = [light for light in distant if light.strength > 0]
    strengths = np.array([light.strength for light in lights])
    probabilities = (1 - UNIFORM_FRACTION) * strengths / strengths.sum() + UNIFORM_FRACTION / max(len(lights), 1)
    # Intensity and irradiance do not compare, so near and distant lights get half of the samples each.
    if _pack_near(contents, parts, packing):
        lights, probabilities = (
            [*lights, _Candidate(records.NEAR, 0, 0, header["near_probability"])],
            np.append(probabilities, 1),
        )
    kinds = {light.kind for light in lights}
    has_map = records.ENVIRONMENT in kinds
    is_even = contents.sky is not None and contents.sky.pixels is None and any(contents.sky.color)
    cones = [light.sunlight for light in lights if light.sunlight and light.sunlight.squared_chord <= WIDEST_SUN]
    sunlight = max(cones, key=lambda cone: cone.irradiance, default=None)
    groups = LightGroups(records.SUN in kinds, has_map or is_even, has_map, records.NEAR in kinds, sunlight)
    if not lights:
        return groups
    cdf = cumulative(probabilities)
    for light, probability in zip(lights, np.diff(cdf), strict=True):
        light.probability_field[:] = probability
    header["lights"] = heap.add(np.array([(light.kind, light.address) for light in lights], records.Light.dtype))
    header["light_count"], header["light_cdf"] = len(lights), heap.add(cdf)
    return groups


def _pack_near(contents: Contents, parts: PartPacker, packing: Packing) -> bool:
    """Whether there are any."""
    heap, header, mean_of = packing.heap, packing.header, functools.cache(mean_brightness)
    emissive = [p for p in parts.parts if any(p.part.material.emission) and p.kind.is_sampled_as_light]
    emissive = [p for p in emissive if p.record["sides"] != OUTLINE]
    things = np.array([p.bounds.mean(axis=0) for p in parts.parts[:: len(parts.parts) // 64 + 1]])
    each = [
        pack_emitter(p, grey(p.part.material.emission) * mean_of(p.part.material.emission_texture), heap, things)
        for p in emissive
    ]
    volumes = list(filter(is_glowing_volume, parts.parts))
    each += [pack_glow(packed, packing) for packed in volumes]
    each += [pack_point(lamp, parts.origin, heap) for lamp in contents.lamps if isinstance(lamp, lighting.PointLight)]
    if not any(leaves.strengths.any() for leaves in each):
        return False
    leaves = Leaves.joined(each)
    order, nodes, header["light_levels"] = build_tree(leaves)
    header["light_tree"] = heap.add(nodes, alignment=4)
    header["near_lights"] = heap.add(np.column_stack([leaves.kinds, leaves.addresses]).astype(np.int32)[order])
    address = heap.add(np.argsort(order).astype(np.int32))
    for packed, own in zip(emissive + volumes, each, strict=False):
        packed.record["light_numbers"], address = address, address + len(own.kinds)
    return True


def _pack_suns(suns: list[lighting.SunLight], heap: Heap, header: np.ndarray) -> list[_Candidate]:
    """Those with a disc come first, side by side, as the header says."""
    candidates = []
    for sun in sorted(suns, key=lambda sun: -sun.angle):
        one_minus_cos = one_minus_cos_of(sun)
        toward = -unit(sun.direction)
        record = Sun.pack(toward=toward, irradiance=sun.irradiance, one_minus_cos=one_minus_cos)
        cone = Sunlight(toward, 2.002 * one_minus_cos + 1e-8, grey(sun.irradiance), is_in_map=False)
        candidates.append(_Candidate(records.SUN, heap.add(record), cone.irradiance, record["probability"], cone))
        header["suns"] = candidates[0].address
        header["sun_count"] += one_minus_cos > 0
    return candidates


def _pack_sky(sky: Sky, heap: Heap) -> _Candidate:
    record = Environment.pack(color=sky.color, turn=sky.rotate / 360 % 1)
    candidate = _Candidate(records.ENVIRONMENT, heap.add(record), 0.0, record["probability"])
    if sky.pixels is None:
        return candidate
    height, width, _ = sky.pixels.shape
    bordered = np.pad(np.pad(sky.pixels, ((0, 0), (1, 1), (0, 0)), "wrap"), ((1, 1), (0, 0), (0, 0)), "edge")
    record["texels"], record["width"], record["height"] = heap.add_floats(bordered), width, height

    # Interpolation spreads a quarter of each texel's light over its neighbours, on each axis.
    brightness = bordered @ (sky.color / 3).astype(np.float32)
    brightness = 0.75 * brightness[1:-1] + 0.125 * (brightness[:-2] + brightness[2:])
    brightness = 0.75 * brightness[:, 1:-1] + 0.125 * (brightness[:, :-2] + brightness[:, 2:])
    row_areas = row_areas_of(height)
    mean = float(brightness.mean(axis=1, dtype=np.float64) @ row_areas)
    weights = np.maximum(brightness - MIS_COMPENSATION * mean, 0.1 * brightness)
    row_weights = weights.mean(axis=1, dtype=np.float64) * row_areas
    cdfs, marks = cumulative(weights), np.linspace(0, 1, GUIDES + 1, dtype=np.float32)
    record["row_cdf"], record["column_cdfs"] = heap.add(cumulative(row_weights)), heap.add(cdfs)
    record["guides"] = heap.add(np.array([cdf[:-1].searchsorted(marks, "right") - 1 for cdf in cdfs], np.int32))
    candidate.strength = np.pi * row_weights.sum()
    candidate.sunlight = _sun_in_map(weights, sky.rotate / 360)
    return candidate


def _sun_in_map(weights: np.ndarray, turn: float) -> Sunlight | None:
    """`weights` are the texels' pdfs, in units of radiance."""
    (height, width), radius = weights.shape, np.radians(SUN_IN_MAP)
    row, column = np.unravel_index(weights.argmax(), weights.shape)
    polar, around = np.pi * (np.arange(height) + 0.5) / height, 2 * np.pi * ((np.arange(width) + 0.5) / width - turn)
    rows, solid_angles = abs(polar - polar[row]) < radius, 4 * np.pi / width * row_areas_of(height)
    cosines = np.outer(np.sin(polar[rows]) * np.sin(polar[row]), np.cos(around - around[column]))
    cosines += np.cos(polar[rows, None]) * np.cos(polar[row])
    irradiance = float((weights[rows] * (cosines > np.cos(radius))).sum(axis=1) @ solid_angles[rows])
    if not irradiance > LEAST_IN_SUN * (weights.sum(axis=1, dtype=np.float64) @ solid_angles):
        return None
    sine = np.sin(polar[row])
    toward = np.array([-sine * np.sin(around[column]), np.cos(polar[row]), sine * np.cos(around[column])])
    return Sunlight(toward, 2 - 2 * np.cos(radius), irradiance, is_in_map=True)
