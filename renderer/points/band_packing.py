"""Packs the bands of point clouds into the heap, each once."""

import functools

import numpy as np

from kernels.points import band as layout
from kernels.world import NOTHING
from renderer.core.cloud import Band
from renderer.world.heap import Heap

FARTHEST = 2**20
"""In cells."""


class BandPacker:
    def __init__(self, heap: Heap) -> None:
        self._heap = heap
        self._shared = functools.cache(self._pack)

    def record(self, band: Band, colors: bool, to_object: np.ndarray) -> int:
        """The address of the record for one use of a band, with the (3, 3) matrix from the world to its space."""
        shared = self._shared(band) | ({} if colors else {"colors": NOTHING})
        return self._heap.add(layout.Band.pack(**shared, farthest=FARTHEST / np.linalg.norm(to_object, 2)))

    def _pack(self, band: Band) -> dict[str, object]:
        from scipy.ndimage import distance_transform_cdt

        is_empty = np.ones(band.size, bool)
        is_empty[tuple(band.bricks.T)] = False
        grid = -distance_transform_cdt(is_empty, "chessboard").astype(np.int32, copy=False)
        grid[tuple(band.bricks.T)] = np.arange(len(band.bricks))
        masks = np.packbits(np.stack([band.crossed, band.layer], 1).reshape(len(band.bricks), -1), 1, "little")
        arrays = {"grid": grid, "masks": masks, "heights": band.heights, "normals": band.normals, "colors": band.colors}
        return {"sides": band.size} | {
            name: self._heap.add(a, alignment=4) for name, a in arrays.items() if a is not None
        }
