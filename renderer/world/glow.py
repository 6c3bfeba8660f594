"""Packs a glowing volume as a light."""

import numpy as np

from kernels.lights import records
from kernels.lights.glow import Glow
from renderer.core.medium import Medium, over_blocks
from renderer.scene.shapes import transform
from renderer.world.heap import cumulative
from renderer.world.light_tree import Leaves
from renderer.world.parts import PackedPart, Packing

MOST_CELLS = 32
"""Along a side. Where a cell misjudges its power there is more noise, but no bias."""


def is_glowing_volume(packed: PackedPart) -> bool:
    return isinstance(packed.part.shape, Medium) and any(packed.part.shape.emission)


def pack_glow(packed: PackedPart, packing: Packing) -> Leaves:
    medium, matrix, heap = packed.part.shape, packed.matrix, packing.heap
    assert isinstance(medium, Medium)
    glow = np.ones((1, 1, 1, 1)) if medium.glow is None else medium.glow
    sides = np.minimum(np.maximum(medium.values.shape[:3], glow.shape[:3]), MOST_CELLS)
    sigma_t = _in_cells(medium.bounds.mean(axis=0) * medium.density_at(matrix), sides).mean(axis=3)
    emission = (_in_cells(glow, sides) * np.multiply(medium.emission, 1 - _mean_albedo(medium))).mean(axis=3)
    cell_volume = abs(np.linalg.det(matrix[:3, :3])) / sides.prod()
    powers = (sigma_t * emission * cell_volume).ravel()
    cdf = cumulative(powers)
    densities = np.diff(cdf) / (cell_volume * np.maximum(sigma_t.ravel(), 1e-6 * sigma_t.max() + 1e-12))
    record = Glow.pack(
        medium=packing.media.volumes([(medium, matrix, packed.address)]),
        to_world=matrix[:3, :3],
        translation=matrix[:3, 3],
        sides=sides,
        cdf=heap.add(cdf),
        cell_volume=cell_volume,
        mis_densities=heap.add_floats(densities),
    )
    places, shares = transform(matrix, (np.indices(sides.tolist()).reshape(3, -1).T + 0.5) / sides), np.diff(cdf)
    center = shares @ places
    half_cell = np.linalg.norm(matrix[:3, :3] / sides) / 2
    radius = float(np.sqrt(2 * shares @ np.square(places - center).sum(axis=1)) + half_cell)
    # A thick one hides most of its own light, and is no brighter than a ball of its radiance.
    intensity = min(powers.sum(), np.pi * radius**2 * (shares @ emission.ravel()))
    return Leaves.single(records.GLOW, heap.add(record), intensity, center, radius)


def _mean_albedo(medium: Medium) -> np.ndarray:
    albedo = np.array(medium.albedo)
    albedo = albedo if medium.table is None else albedo * medium.table[:, 3:].mean(axis=0)
    return albedo if medium.albedos is None else albedo * medium.albedos.mean(axis=(0, 1, 2), dtype=np.float64)


def _in_cells(values: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Roughly the largest of a grid's values in each of some cells over the same box."""
    values = over_blocks(np.maximum, values, max(int((values.shape[:3] / sides).min()), 1), halo=1)
    rows = [((np.arange(side) + 0.5) * own / side).astype(int) for side, own in zip(sides, values.shape, strict=False)]
    return values[np.ix_(*rows)].astype(np.float64)
