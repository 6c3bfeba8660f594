"""A growing cell structure (Fritzke 1994) with Bohn's supervised output: cells, their simplices, and how both change.

Searching, moving and learning run in kernels, on mini-batches. Only the edits of the topology are done here.
"""

from itertools import combinations

import numpy as np

from renderer.device.backend import Buffer, Device
from renderer.device.grouping import Groups, grouped
from renderer.device.pacing import launch_paced
from renderer.device.rows import Rows
from renderer.radiosity.search import Search

# isort: split
from kernels.radiosity import cells as kernels

BMU_LEARNING_RATE, NEIGHBOUR_LEARNING_RATE = 0.05, 0.002
"""How far one sample moves its best-matching unit (BMU), which is its nearest cell, and that cell's neighbours. Both
are within the dissertation's ranges."""
BLEND_BATCH = 4096
"""The most Gaussians that one thread sums in a launch."""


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

    def match(self, samples: Rows, cells: Buffer | None = None) -> Groups:
        """The samples by their best-matching units. `cells` may mark some as LEFT_OUT, and gets those of the rest."""
        cells = self.device.zeros(len(samples), np.int32) if cells is None else cells
        Search(self.device, self.centers).match(samples, cells)
        return grouped(self.device, cells, len(samples), len(self))

    def summarise(self, matches: Groups, values: Rows) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances of each column over each cell's samples. Zero for a cell without any."""
        device, count = self.device, len(self) * values.width
        results = [device.zeros(count, np.float32) for _ in range(2)]
        matches.walk(kernels.summarise, count, values.width, values.words, *results)
        means, spreads = (device.download(result).reshape(len(self), -1) for result in results)
        return means, spreads / np.maximum(matches.sizes, 1, dtype=np.float32)[:, None]

    def adapt(self, matches: Groups, means: np.ndarray) -> None:
        """Competitive learning: move each cell, and less so its neighbours, towards the mean of its samples."""
        device, edges, centers = self.device, self.edges(), self._flat(self.centers)
        graph = [
            device.upload(a.astype(np.int32))
            for a in (np.searchsorted(edges[:, 0], np.arange(len(self) + 1)), edges[:, 1])
        ]
        learning_rates = BMU_LEARNING_RATE, NEIGHBOUR_LEARNING_RATE * 2 / (self.simplices.shape[1] - 1)
        batch = self._flat(matches.sizes), self._flat(means)
        device.launch(kernels.move, self.centers.size, self.centers.shape[1], *learning_rates, *graph, *batch, centers)
        self.centers = device.download(centers).reshape(self.centers.shape)

    def blend(self, samples: np.ndarray, widths: np.ndarray, values: np.ndarray, to_cells: bool = False) -> np.ndarray:
        """Radial basis functions: the cells' (Z, C) values times their Gaussians, summed at each sample.

        With `to_cells` it is the transpose, from values at the samples to sums at the cells.
        """
        points, others = (self.centers, samples) if to_cells else (samples, self.centers)
        device, sums = self.device, self.device.zeros(len(points) * values.shape[1], np.float32)
        own = self._flat(points)
        for start in range(0, len(others), BLEND_BATCH):
            some = slice(start, start + BLEND_BATCH)
            sizes = len(others[some]), points.shape[1], values.shape[1]
            arrays = map(self._flat, (others[some], widths if to_cells else widths[some], values[some]))
            launch_paced(device, kernels.blend, len(points), *sizes, to_cells, own, *arrays, sums, first=BLEND_BATCH)
        return device.download(sums)[: len(points) * values.shape[1]].reshape(len(points), -1)

    def add(self, centers: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """New cells in no simplex, with (M, P) parents for their memory. Gives their numbers."""
        self.centers = np.vstack([self.centers, centers], dtype=np.float32)
        self.memory = {name: np.concatenate([rows, rows[parents].mean(axis=1)]) for name, rows in self.memory.items()}
        return np.arange(len(self) - len(centers), len(self), dtype=np.int32)

    def insert(self, resources: np.ndarray, count: int, samples: Rows, matches: Groups) -> None:
        """About `count` cells, at those with the highest resource terms. Each splits its longest edge in the middle.
        One without an edge starts a simplex with some of its samples."""
        edges, corners = self.edges(), self.simplices.shape[1]
        is_alone = np.bincount(edges[:, 0], minlength=len(self)) == 0
        ranked = np.argsort(-resources, kind="stable")
        ranked = ranked[(resources[ranked] > 0) & ~(is_alone & (matches.sizes < corners))[ranked]]
        costs = np.where(is_alone[ranked], corners - 1, 1)
        chosen = ranked[np.cumsum(costs) - costs < count]

        seeds = chosen[is_alone[chosen]]
        picks = matches.members(seeds[:, None], np.arange(corners - 1) * (matches.sizes[seeds, None] // (corners - 1)))
        parents = np.repeat(seeds, corners - 1)
        points = samples.pick(picks)[:, : self.centers.shape[1]]
        added = self.add((points + self.centers[parents]) / 2, parents[:, None])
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
            slots = np.searchsorted(keys, own).clip(max=len(keys) - 1)
            slots[keys[slots] != own] = len(keys)
            edge, is_whole = slots.argmin(axis=1), slots.min(axis=1) == len(keys)
            done.append(left[is_whole])
            edge, middle, rows = edge[~is_whole], middles[slots.min(axis=1)[~is_whole]], np.arange((~is_whole).sum())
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

    def delete(self, is_removed: np.ndarray) -> None:
        """Remove cells and their simplices, unless none would be left."""
        if is_removed.any() and not is_removed.all():
            numbers = np.cumsum(~is_removed, dtype=np.int32) - 1
            self.simplices = numbers[self.simplices[~is_removed[self.simplices].any(axis=1)]]
            self.centers = self.centers[~is_removed]
            self.memory = {name: rows[~is_removed] for name, rows in self.memory.items()}
