"""A growing cell structure (Fritzke 1994) with Bohn's supervised output: cells, their simplices, and how both change.

Searching, moving and learning run in kernels, on mini-batches. Only the edits of the topology are done here.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from renderer.neighbourhoods import tree_order
from renderer.tracing.device import Buffer, Device

# isort: split
from kernels.radiosity import cells as kernels
from kernels.radiosity.cells import BOX, LANES
from kernels.types import Variant

OWN_RATE, NEIGHBOUR_RATE = 0.05, 0.002
"""For one sample, within the dissertation's ranges."""
ABSENT = 1e15
BLEND_BATCH = 4096


@dataclass
class Matches:
    """Samples by their best-matching units."""

    cells: np.ndarray
    """(N,) each sample's, or -1 for one that is left out."""
    order: np.ndarray
    starts: np.ndarray
    """The samples of a cell are `order[starts[cell] : starts[cell + 1]]`."""

    @classmethod
    def of(cls, cells: np.ndarray, count: int) -> "Matches":
        order = np.argsort((cells + 1).astype(np.uint16 if count < 65535 else np.int32), kind="stable").astype(np.int32)
        return cls(cells, order, np.cumsum(np.bincount(cells + 1, minlength=count + 1)).astype(np.int32))

    @property
    def hits(self) -> np.ndarray:
        return np.diff(self.starts)


class Network:
    """`simplices` has k + 1 cells to a row. A cell that is in none still counts, and can start a new one.

    Each array in `memory` has a row for every cell. A new cell gets the mean of its parents' rows.
    """

    def __init__(self, device: Device, centers: np.ndarray, simplices: np.ndarray, **memory: np.ndarray) -> None:
        self.device, self.centers, self.simplices = device, centers.astype(np.float32), simplices.astype(np.int32)
        self.memory = memory

    def __len__(self) -> int:
        return len(self.centers)

    def _flat(self, array: np.ndarray) -> Buffer:
        return self.device.upload(np.ascontiguousarray(array, np.float32).ravel())

    def edges(self) -> np.ndarray:
        """(E, 2), each in both directions, sorted."""
        pairs = self.simplices[:, list(combinations(range(self.simplices.shape[1]), 2))].reshape(-1, 2).astype(np.int64)
        keys = np.unique(pairs.min(axis=1) * len(self) + pairs.max(axis=1))
        return np.column_stack(
            np.divmod(np.sort(np.concatenate([keys, keys % len(self) * len(self) + keys // len(self)])), len(self))
        )

    def _lengths(self, edges: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.centers[edges[:, 0]] - self.centers[edges[:, 1]], axis=1)

    def widths(self) -> np.ndarray:
        """The mean length of each cell's edges. One without any gets the mean of the others."""
        edges = self.edges()
        sums, degrees = (np.bincount(edges[:, 0], weights, len(self)) for weights in (self._lengths(edges), None))
        return np.where(degrees > 0, sums / np.maximum(degrees, 1), sums.sum() / max(degrees.sum(), 1) or 1)

    def match(self, samples: np.ndarray) -> Matches:
        assert len(self) <= kernels.MOST_CELLS
        order, dims = tree_order(self.centers, BOX), self.centers.shape[1]
        blocks = np.pad(self.centers[order], ((0, -len(self) % BOX), (0, 0)), "edge").reshape(-1, BOX, dims)
        sides = np.stack([blocks.min(axis=1), blocks.max(axis=1)], axis=2).reshape(len(blocks), -1)
        boxes = np.pad(sides, ((0, -len(sides) % LANES), (0, 0)), constant_values=ABSENT).reshape(-1, LANES, 2 * dims)
        places, arrays = (
            self.device.zeros(len(samples), np.int32),
            (boxes.swapaxes(1, 2), blocks.swapaxes(1, 2), samples),
        )
        self.device.launch(kernels.match, len(samples), Variant(dims), len(boxes), *map(self._flat, arrays), places)
        return Matches.of(order[self.device.download(places)[: len(samples)].clip(max=len(self) - 1)], len(self))

    def summarise(self, matches: Matches, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances of (N, C) values over each cell's samples. Zero for a cell without any."""
        device, count = self.device, len(self) * values.shape[1]
        results = [device.zeros(count, np.float32) for _ in range(2)]
        grouping = device.upload(matches.starts), device.upload(matches.order)
        device.launch(kernels.summarise, count, values.shape[1], *grouping, self._flat(values), *results)
        means, variances = (device.download(result).reshape(len(self), -1) for result in results)
        return means, variances

    def adapt(self, matches: Matches, means: np.ndarray) -> None:
        """Unsupervised learning, from the means of each cell's samples."""
        device, edges, centers = self.device, self.edges(), self._flat(self.centers)
        graph = [
            device.upload(a.astype(np.int32))
            for a in (np.searchsorted(edges[:, 0], np.arange(len(self) + 1)), edges[:, 1])
        ]
        rates, batch = (
            (OWN_RATE, NEIGHBOUR_RATE * 2 / (self.simplices.shape[1] - 1)),
            (self._flat(matches.hits), self._flat(means)),
        )
        device.launch(kernels.move, self.centers.size, self.centers.shape[1], *rates, *graph, *batch, centers)
        self.centers = device.download(centers).reshape(self.centers.shape)

    def blend(self, samples: np.ndarray, widths: np.ndarray, values: np.ndarray, to_cells: bool = False) -> np.ndarray:
        """The cells' (Z, C) values times their Gaussians, summed at each sample; or the transpose of that."""
        places, others = (self.centers, samples) if to_cells else (samples, self.centers)
        device, sums = self.device, self.device.zeros(len(places) * values.shape[1], np.float32)
        for start in range(0, len(others), BLEND_BATCH):
            some = slice(start, start + BLEND_BATCH)
            arrays = [
                self._flat(array)
                for array in (places, others[some], widths if to_cells else widths[some], values[some])
            ]
            device.launch(
                kernels.blend, len(places), len(others[some]), places.shape[1], values.shape[1], to_cells, *arrays, sums
            )
        return device.download(sums)[: len(places) * values.shape[1]].reshape(len(places), -1)

    def add(self, centers: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """New cells in no simplex, with (M, P) parents for their memory. Gives their numbers."""
        self.centers = np.vstack([self.centers, centers], dtype=np.float32)
        self.memory = {name: np.concatenate([rows, rows[parents].mean(axis=1)]) for name, rows in self.memory.items()}
        return np.arange(len(self) - len(centers), len(self), dtype=np.int32)

    def insert(self, resources: np.ndarray, count: int, samples: np.ndarray, matches: Matches) -> None:
        """About `count` cells, at those with the highest resource terms. Each splits its longest edge in the middle.
        One without an edge starts a simplex with some of its samples."""
        edges, corners = self.edges(), self.simplices.shape[1]
        is_alone = np.bincount(edges[:, 0], minlength=len(self)) == 0
        ranked = np.argsort(-resources, kind="stable")
        ranked = ranked[(resources[ranked] > 0) & ~(is_alone & (matches.hits < corners))[ranked]]
        costs = np.where(is_alone[ranked], corners - 1, 1)
        chosen = ranked[np.cumsum(costs) - costs < count]

        seeds = chosen[is_alone[chosen]]
        picks = matches.starts[seeds, None] + np.arange(corners - 1) * (matches.hits[seeds, None] // (corners - 1))
        parents = np.repeat(seeds, corners - 1)
        added = self.add((samples[matches.order[picks.ravel()]] + self.centers[parents]) / 2, parents[:, None])
        self.simplices = np.vstack(
            [self.simplices, np.column_stack([seeds, added.reshape(-1, corners - 1)])], dtype=np.int32
        )

        longest = np.zeros(len(is_alone), np.int64)
        by_length = edges[np.argsort(self._lengths(edges), kind="stable")]
        longest[by_length[:, 0]] = by_length[:, 1]
        chosen = chosen[~is_alone[chosen]]
        self.split(np.unique(np.sort(np.column_stack([chosen, longest[chosen]]), axis=1), axis=0))

    def split(self, pairs: np.ndarray) -> None:
        """Halve these distinct, sorted (M, 2) edges, and every simplex around them."""
        middles, keys = self.add(self.centers[pairs].mean(axis=1), pairs), pairs[:, 0] * len(self) + pairs[:, 1]
        first, second = np.array(list(combinations(range(self.simplices.shape[1]), 2))).T
        done, left = [], self.simplices
        # Every simplex halves its edges in the same order, so neighbours agree on their common face.
        while len(left) and len(keys):
            own = np.minimum(left[:, first], left[:, second]).astype(np.int64) * len(self) + np.maximum(
                left[:, first], left[:, second]
            )
            places = np.searchsorted(keys, own).clip(max=len(keys) - 1)
            places[keys[places] != own] = len(keys)
            edge, is_whole = places.argmin(axis=1), places.min(axis=1) == len(keys)
            done.append(left[is_whole])
            edge, middle, rows = edge[~is_whole], middles[places.min(axis=1)[~is_whole]], np.arange((~is_whole).sum())
            halves = [left[~is_whole] for _ in range(2)]
            halves[0][rows, first[edge]], halves[1][rows, second[edge]] = middle, middle
            left = np.vstack(halves)
        self.simplices = np.vstack([*done, left])

    def cut(self, longest: np.ndarray) -> None:
        """Remove the simplices with an edge that is longer than both its cells allow. They bridge a gap or a crease."""
        edges = self.edges()
        bridges = edges[self._lengths(edges) > longest[edges].max(axis=1)]
        first, second = np.array(list(combinations(range(self.simplices.shape[1]), 2))).T
        keys = self.simplices[:, first].astype(np.int64) * len(self) + self.simplices[:, second]
        self.simplices = self.simplices[~np.isin(keys, bridges[:, 0] * len(self) + bridges[:, 1]).any(axis=1)]

    def delete(self, is_doomed: np.ndarray) -> None:
        """Remove cells and their simplices, unless none would be left."""
        if is_doomed.any() and not is_doomed.all():
            numbers = np.cumsum(~is_doomed, dtype=np.int32) - 1
            self.simplices = numbers[self.simplices[~is_doomed[self.simplices].any(axis=1)]]
            self.centers, self.memory = (
                self.centers[~is_doomed],
                {name: rows[~is_doomed] for name, rows in self.memory.items()},
            )
