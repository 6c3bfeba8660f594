"""Nearest-neighbour searches on the device: each sample's best-matching unit, and each cell's nearest sample."""

import numpy as np

from renderer.core.neighbourhoods import tree_order
from renderer.device.backend import Buffer, Device
from renderer.device.pacing import launch_light, launch_paced
from renderer.device.rows import Rows

# isort: split
from kernels.radiosity.cells import BOX, LANES, MOST_CELLS, find_nearest, match, measure_samples
from kernels.types import Variant

ABSENT = 1e15
"""The position of the padding AABBs that fill up the last group of eight."""


class Search:
    """Cell centres in k-d order, in blocks with an AABB each, for finding the best-matching units of many samples."""

    def __init__(self, device: Device, centers: np.ndarray) -> None:
        assert len(centers) <= MOST_CELLS
        numbers, dims = np.pad(tree_order(centers, BOX), (0, -len(centers) % BOX), "edge"), centers.shape[1]
        blocks = centers[numbers].reshape(-1, BOX, dims)
        sides = np.stack([blocks.min(axis=1), blocks.max(axis=1)], axis=2).reshape(len(blocks), -1)
        boxes = np.pad(sides, ((0, -len(sides) % LANES), (0, 0)), constant_values=ABSENT).reshape(-1, LANES, 2 * dims)
        arrays = boxes.swapaxes(1, 2).ravel(), blocks.swapaxes(1, 2).ravel(), numbers
        self._device, self._arguments = device, (Variant(dims), len(boxes), *map(device.upload, arrays))

    def match(self, samples: Rows, cells: Buffer) -> None:
        """Write each sample's cell, unless that is LEFT_OUT. Columns beyond those of the centres do not count."""
        launch_paced(self._device, match, len(samples), *self._arguments, samples.width, samples.words, cells)


def nearest_samples(centers: np.ndarray, samples: Rows, cells: Buffer) -> np.ndarray:
    """For each centre, the number of the nearest among the samples whose cell it is; or -1 if there is none."""
    device, none = samples.device, np.iinfo(np.int32).max
    keys = device.zeros(len(samples), np.int32)
    least, nearest = (device.upload(np.full(len(centers), none, np.int32)) for _ in range(2))
    given = centers.shape[1], device.upload(centers.ravel()), samples.width, samples.words
    launch_light(device, measure_samples, len(samples), *given, cells, keys, least)
    launch_light(device, find_nearest, len(samples), cells, keys, least, nearest)
    numbers = device.download(nearest)
    return np.where(numbers == none, -1, numbers)
