"""Packs media into the heap: each grid once, and for each use the majorant grid that is quickest to cross."""

import numpy as np

from kernels.media import medium as layout
from kernels.world import NOTHING
from renderer.core.medium import Medium, over_blocks
from renderer.world.heap import Heap

LOOKUP_COST = 4.0
"""What a tentative collision takes, in DDA steps from one cell to the next."""
MOST_CELLS = 2**19
"""More would not stay in the cache."""


class MediumPacker:
    def __init__(self, heap: Heap) -> None:
        self._heap = heap
        self._addresses: dict[object, tuple[int, np.ndarray]] = {}

    def volumes(self, placed: list[tuple[Medium, np.ndarray, int]]) -> int:
        """The address of the records for media, with their matrices and parts, side by side."""
        records = [self._record(*each) for each in placed]
        return self._heap.add(np.concatenate(records)) if records else NOTHING

    def filling(self, medium: Medium | None) -> int:
        """The address of a homogeneous medium that has no bounds: all of the world is the middle of its cube."""
        if medium is None:
            return NOTHING
        record = self._record(medium, np.eye(4), NOTHING)
        record["to_unit"], record["offset"] = 0, 0.5
        return self._heap.add(record)

    def _record(self, medium: Medium, matrix: np.ndarray, part: int) -> np.ndarray:
        inverse, sides = np.linalg.inv(matrix), np.array(medium.values.shape[:3])
        density = medium.density_at(matrix)
        bounds, side = _best_cells(medium, np.linalg.norm(matrix[:3, :3], axis=0) / sides * density.max())
        cells = np.broadcast_to(bounds, (*bounds.shape[:4], 3)).transpose(1, 2, 3, 0, 4)
        table = medium.table
        is_grey = np.ptp(density) == 0 and bounds.shape[-1] == 1
        return layout.Medium.pack(
            to_unit=inverse[:3, :3],
            offset=inverse[:3, 3],
            cells=self._once((medium, side), cells),
            cell_counts=bounds.shape[1:4],
            cell_scale=sides / side,
            density=density,
            albedo=medium.albedo,
            anisotropy=medium.anisotropy,
            grid=self._grid(medium.values, medium.is_nearest),
            albedo_grid=NOTHING if medium.albedos is None else self._grid(medium.albedos, medium.is_nearest),
            emission=medium.emission,
            emission_grid=NOTHING if medium.glow is None else self._grid(medium.glow, medium.is_nearest),
            grid_count=2 if medium.glow is not None else medium.albedos is not None,
            table=NOTHING if table is None else self._heap.add_floats(np.vstack([table, table[-1:]])),
            last_row=0 if table is None else len(table) - 1,
            first_value=medium.window[0],
            rows_per_value=0 if table is None else (len(table) - 1) / (np.ptp(medium.window) or 1),
            part=part,
            is_grey=is_grey,
            separates_channels=medium.is_print,
        )

    def _once(self, key: object, array: np.ndarray) -> int:
        if key not in self._addresses:
            words = array.reshape(-1)
            words = (
                np.pad(words, (0, -len(words) % 4)) if array.dtype == np.uint8 else words.astype(np.float32, copy=False)
            )
            self._addresses[key] = self._heap.add(words), array  # kept, so that no other array takes its id
        return self._addresses[key][0]

    def _grid(self, values: np.ndarray, is_nearest: bool) -> int:
        channels = layout.LABELS if values.dtype == np.uint8 else values.shape[3]
        address = self._once(id(values), values)
        return self._heap.add(
            layout.Grid.pack(values=address, sides=values.shape[:3], channels=channels, is_nearest=is_nearest)
        )


def _best_cells(medium: Medium, voxel_optical_depths: np.ndarray) -> tuple[np.ndarray, int]:
    """The majorant grid, and a cell's side in voxels. Small cells take many steps, and large ones null collisions."""
    bounds, side, choices = medium.bounds, medium.block, []
    # Rays are mostly where the medium is, so the empty corners of its box count for less.
    weights = bounds[0].mean(axis=-1)
    weights = np.sqrt(weights / (weights.max() or 1)) + 0.1
    while True:
        counts = np.array(bounds.shape[1:4])
        if counts.prod() <= MOST_CELLS:
            crossings = np.where(counts > 1, 0.5 / side / np.maximum(voxel_optical_depths, 1e-30), 0).sum()
            choices.append(
                (crossings + LOOKUP_COST * np.average(bounds[0].mean(axis=-1), weights=weights), side, bounds)
            )
        if counts.max() == 1:
            _, side, bounds = min(choices, key=lambda choice: choice[0])
            return bounds, side
        bounds, side = (
            np.stack([over_blocks(np.maximum, bounds[0], 2), over_blocks(np.minimum, bounds[1], 2)]),
            2 * side,
        )
        for axis in range(3):
            weights = np.add.reduceat(weights, np.arange(0, weights.shape[axis], 2), axis)
