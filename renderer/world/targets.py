"""Chooses the mirrors and the glass at which matte surfaces aim some of their rays, and how many."""

import functools

import numpy as np

from kernels.integrators.caustics import Targets
from kernels.materials.dispatch import MOSTLY_METAL
from kernels.world import NOTHING
from renderer.core.model import Material
from renderer.scene.description.lighting import PointLight
from renderer.scene.loading import Contents
from renderer.scene.materials import has_glass
from renderer.scene.shapes import Medium
from renderer.world.emitters import grey
from renderer.world.heap import Heap
from renderer.world.lights import one_minus_cos_of, row_areas_of
from renderer.world.parts import PackedPart, PartPacker

ROUGHEST = 0.2
"""Next-event estimation copes with rougher surfaces."""
FLATTEST = 0.3
"""The least ratio of a target's shortest side to its longest. A sphere would stand poorly for a pane or a rod."""
LEAST_CONTRAST, MOST_BOOST = 1.5, 4.0
"""Even light casts no caustics, and there aiming only takes samples from the rest."""


def pack_targets(contents: Contents, parts: PartPacker, heap: Heap) -> int:
    """The address of the record for the four largest, or NOTHING."""
    casts_caustics = functools.cache(_casts_caustics)
    shiny = [p for p in parts.parts if casts_caustics(p.part.material) and not isinstance(p.part.shape, Medium)]
    centers, sides = _boxes(shiny)
    radii = sides.mean(axis=1) / 2
    radii[sides.min(axis=1) < FLATTEST * sides.max(axis=1)] = 0
    if not radii.any():
        return NOTHING
    chosen, lanes = np.argsort(-radii, kind="stable")[:4], np.zeros((4, 4))
    if (boost := min(2 * (_contrast(contents, parts, centers[chosen[0]]) - LEAST_CONTRAST), MOST_BOOST)) <= 0:
        return NOTHING
    lanes[: len(chosen)] = np.column_stack([centers, radii**2])[chosen]
    x, y, z, squares = lanes.T
    return heap.add(Targets.pack(x=x, y=y, z=z, squared_radius=squares, boost=boost))


def _casts_caustics(material: Material) -> bool:
    material = material.simplified()
    is_metal = material.kind == "metal" or (material.kind == "principled" and material.metallic >= MOSTLY_METAL)
    return (is_metal or (has_glass(material) and not material.is_thin)) and material.roughness <= ROUGHEST


def _boxes(parts: list[PackedPart]) -> tuple[np.ndarray, np.ndarray]:
    """The centres and sides of their AABBs."""
    bounds = np.reshape([p.bounds for p in parts], (-1, 2, 3))
    return bounds.mean(axis=1), bounds[:, 1] - bounds[:, 0]


def _contrast(contents: Contents, parts: PartPacker, position: np.ndarray) -> float:
    """Roughly, at a position: the root mean square of the radiance that rays can find, over the mean of all light."""
    emissive = [p for p in parts.parts if any(p.part.material.emission)]
    centers, sides = _boxes(emissive)
    areas, squared_distances = (
        (sides * np.roll(sides, 1, axis=1)).sum(axis=1) / 2,
        ((centers - position) ** 2).sum(axis=1),
    )
    # As fractions of the sphere.
    solid_angles = areas / (4 * np.pi * squared_distances + areas + 1e-300)
    radiances = np.array([grey(p.part.material.emission) for p in emissive])
    mean, square = solid_angles @ radiances, solid_angles @ radiances**2
    for lamp in contents.lamps:
        if isinstance(lamp, PointLight):
            mean += grey(lamp.intensity) / (4 * np.pi * ((lamp.position - parts.origin - position) ** 2).sum() + 1e-30)
        else:
            mean += (own := grey(lamp.irradiance) / (4 * np.pi))
            square += own**2 * 2 / one_minus_cos_of(lamp) if one_minus_cos_of(lamp) else 0
    if sky := contents.sky:
        brightness = (np.ones((1, 1, 3)) if sky.pixels is None else sky.pixels[:, ::4]) @ (sky.color / 3)
        rows = row_areas_of(len(brightness))
        mean, square = mean + rows @ brightness.mean(axis=1), square + rows @ (brightness**2).mean(axis=1)
    return float(np.sqrt(square) / (mean + 1e-300))
