"""The narrow band of a solid: its field sampled on a sparse grid around the surface, for rays and for meshing.

Cells come in bricks. A flood fill starts at the bricks that hold points, and spreads through every wall that the
surface or its layer of occupancy touches.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from renderer.points.solid import Solid, prepared

# isort: split
from kernels.points.band import BRICK, CURVE, LAYER
from renderer.core.cloud import Band, Cloud
from renderer.core.errors import InputError
from renderer.core.field import pack_triples
from renderer.core.timing import Progress, task
from renderer.device.backend import Device
from renderer.points.barnes_hut import Widths
from renderer.scene.shapes import bounds_of, placement

CORNERS = np.array(list(product(range(BRICK + 1), repeat=3)), np.int32)
WALLS = [(axis, side) for axis in range(3) for side in (0, -1)]
CELL_WIDTHS = 1.05
"""The side of a cell, in regularisation widths of the cloud's denser parts."""
FEWEST_CELLS, MOST_CELLS = 128, 4000
"""Along the longest side."""
MOST_SQUARES, MOST_BRICKS = 2_000_000, 2**24
"""The surface's area in cells, and the bricks of the whole grid. Together they take up to about 700 MB."""
SQUARES_PER_POINT, FEWEST_SQUARES = 2, 120_000
"""Where the density is very uneven, cells as fine as the densest parts would take long and show little."""
MARGIN = 0.08
"""A share of the longest side: room for the surface that closes a hole to bulge."""
LEAST_GRADIENT = 0.13
"""The field's gradient is 0.56 per width on a sheet, half of that at its rim, and this about a width beyond. An open
cloud's surface ends there, which also closes holes up to eight widths across."""
THICKEST_LAYER = 2.5
"""In cells, on each side."""
COLOR_WIDTHS = Widths(0.6)
CHUNK = 2048


def cell_for(cloud: Cloud) -> float:
    """The side of a cell: as fine as the cloud's denser parts, within the limits."""
    assert cloud.areas is not None and cloud.widths is not None
    extents = np.ptp(bounds_of(cloud.positions), axis=0)
    wanted = min(CELL_WIDTHS * np.quantile(cloud.widths, 0.3), extents.max() / FEWEST_CELLS)
    brick_volume = np.prod(extents + 2 * MARGIN * extents.max()) / MOST_BRICKS
    squares = np.clip(SQUARES_PER_POINT * len(cloud.areas), FEWEST_SQUARES, MOST_SQUARES)
    limits = (extents.max() / MOST_CELLS, (cloud.areas.sum() / squares) ** 0.5, brick_volume ** (1 / 3) / BRICK)
    return float(max(wanted, *limits))


def band_of(
    device: Device, cloud: Cloud, smoothing: float = 1.0, is_closed: bool | None = None, resolution: int | None = None
) -> Band:
    """For a cloud as it was read. `resolution` is in cells along its longest side."""
    space, cloud = prepared(cloud)
    assert cloud.areas is not None
    cloud = cloud.select(cloud.areas > 0)
    assert cloud.widths is not None
    cell = 1 / resolution if resolution else cell_for(replace(cloud, widths=smoothing * cloud.widths))
    # Detail that is finer than the cells would only alias.
    solid = Solid(device, replace(cloud, widths=np.maximum(smoothing * cloud.widths, 0.8 * cell)), is_closed)
    with task(f"% of the surface of {cloud.name}") as progress:
        band = sample_band(solid, cell, progress=progress)
    return replace(band, matrix=placement(space.size, translate=space.center) @ band.matrix)


def sample_band(solid: Solid, cell: float, radius: float | None = None, progress: Progress | None = None) -> Band:
    """With a `radius`, the solid is cut off at that sphere about the origin, and the band serves only for a mesh:
    it has no layer, normals or colours."""
    sampler = _Sampler(solid, cell, radius)
    is_seen = np.ones(sampler.size, bool)
    is_seen[1:-1, 1:-1, 1:-1] = False
    frontier = ((solid.cloud.positions - sampler.low) / (BRICK * cell)).astype(np.int32).clip(0, sampler.size - 1)
    found, done, expected = [], 0, 0.0
    while True:
        numbers = np.unique(np.ravel_multi_index(tuple(frontier.T), sampler.size))
        numbers = numbers[~is_seen.ravel()[numbers]]
        if not len(numbers):
            break
        is_seen.ravel()[numbers], expected, reached = True, expected or 1.7 * len(numbers), []
        for chunk in np.array_split(numbers, len(numbers) // CHUNK + 1):
            arrays, neighbours = sampler.sample(np.column_stack(np.unravel_index(chunk, sampler.size)).astype(np.int32))
            found.append(arrays)
            reached.append(neighbours)
            if progress and expected > 20 * CHUNK:
                progress(min(100 * (done := done + len(chunk)) / expected, 99), 100)
        frontier = np.concatenate(reached)
    if not any(arrays["crossed"].any() for arrays in found):
        raise InputError(f"{solid.cloud.name}: its points describe no surface; they may be too few or too scattered")
    joined = {key: np.concatenate([arrays.pop(key) for arrays in found]) for key in list(found[0])}
    return Band(placement(cell, translate=sampler.low), sampler.size, colors=joined.pop("colors", None), **joined)


def _over_cells(values: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """From the corners of bricks to their cells."""
    values = combine(values[:, 1:], values[:, :-1])
    values = combine(values[:, :, 1:], values[:, :, :-1])
    return combine(values[..., 1:], values[..., :-1])


class _Sampler:
    def __init__(self, solid: Solid, cell: float, radius: float | None) -> None:
        self._solid, self._cell, self._radius = solid, cell, radius
        bounds = bounds_of(solid.cloud.positions) if radius is None else np.outer([-1, 1], [radius] * 3)
        room = max(MARGIN * np.ptp(bounds, axis=0).max(), 1.5 * np.quantile(solid.widths, 0.9))
        margin = 2 * BRICK * cell + (room if radius is None else 0)
        # The odd shift keeps a flat cloud from lying in a wall between cells.
        self.low = bounds[0] - margin - 0.37 * cell
        self.size = np.ceil((bounds[1] + margin - self.low) / (BRICK * cell)).astype(np.int32)
        features = [solid.widths[:, None], *([] if solid.cloud.colors is None else [solid.cloud.colors])]
        is_needed = radius is None and (solid.cloud.colors is not None or not solid.is_closed)
        self._features = solid.tree.feature_rows(np.hstack(features)) if is_needed else None

    def sample(self, bricks: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The arrays of a `Band` for those bricks that are needed, and the bricks that they lead to."""
        solid, shape = self._solid, (len(bricks), *[BRICK + 1] * 3)
        # Neighbouring bricks must find the same numbers on their common wall, or there would be cracks.
        positions = (BRICK * bricks[:, None] + CORNERS).reshape(-1, 3).astype(np.float32) * np.float32(self._cell)
        positions += self.low.astype(np.float32)
        found = solid.field(positions, gradient=self._radius is None)
        values, gradient_norms = found[:, 0], np.sqrt(np.einsum("nx,nx->n", found[:, 1:], found[:, 1:])) + 1e-20
        if self._radius is None:
            # Across holes and sparse parts the field is flat, and its layer would fill space.
            values, reach = values * np.maximum(LAYER / (THICKEST_LAYER * self._cell * gradient_norms), 1), LAYER
            if solid.is_closed:  # where a closing surface would leave the grid, the grid's side closes it
                rim = np.flatnonzero(((bricks == 1) | (bricks == self.size - 2)).any(axis=1))
                corners, own = BRICK * bricks[rim, None] + CORNERS, values.reshape(len(bricks), -1)
                is_outer = ((corners == BRICK) | (corners == BRICK * (self.size - 1))).any(axis=2)
                own[rim] = np.where(is_outer, -np.sign(solid.levels[0]) * LAYER, own[rim])
        else:
            inside = self._radius - np.sqrt(np.einsum("nx,nx->n", positions, positions))
            values, reach = np.minimum(values, inside * np.float32(LAYER / self._cell)), 1e-30
        doubled = 2 * values.clip(-0.6, 0.6)
        heights = (-doubled / np.sqrt(1 - CURVE * doubled**2)).astype(np.float32).reshape(shape)
        arrays = {"bricks": bricks, "heights": heights}

        lowest, highest = (_over_cells(values.reshape(shape), combine) for combine in (np.minimum, np.maximum))
        crossed, layer = (lowest <= 0) & (highest >= 0), (lowest < reach) & (highest > -reach)
        if self._features is not None:
            features, _ = solid.tree.interpolate(self._features, positions, COLOR_WIDTHS)
            if solid.cloud.colors is not None:
                arrays["colors"] = pack_triples(np.sqrt(features[:, 1:4].clip(min=0))).reshape(shape)
            if not solid.is_closed:
                layer &= _over_cells((gradient_norms * features[:, 0]).reshape(shape), np.add) > 8 * LEAST_GRADIENT
        normals = np.zeros(shape, np.int32) if self._radius else pack_triples(found[:, 1:] / -gradient_norms[:, None])
        arrays |= {"crossed": crossed & layer, "layer": layer, "normals": normals.reshape(shape)}

        neighbours, is_within = [], np.abs(values.reshape(shape)) < reach
        for axis, side in WALLS:
            wall, sides = (
                np.take(array, [side], axis + 1).reshape(len(bricks), -1) for array in (is_within, heights > 0)
            )
            touches = wall.any(axis=1) | (sides != sides[:, :1]).any(axis=1)
            step = np.eye(3, dtype=np.int32)[axis] * (1 if side else -1)
            neighbours.append(
                bricks[touches & np.take(layer, [side], axis + 1).reshape(len(bricks), -1).any(axis=1)] + step
            )
        is_needed = layer.any(axis=(1, 2, 3))
        return {key: array[is_needed] for key, array in arrays.items()}, np.concatenate(neighbours)
