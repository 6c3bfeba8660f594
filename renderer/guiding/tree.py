"""The tree over space. A cell that has seen many vertices is cut in four, at their mean on their two widest axes."""

import numpy as np

from kernels.guiding.layout import CELLS, MOST_CELLS, ROOTS, TREE, Cell

NODE = np.dtype([("link", np.int32), ("axes", np.int32), ("cuts", np.float32, 2)])
FIRST_CHILD = -(-ROOTS // 4) * 4
"""Four children share a cache line."""


def _leaves(cells: np.ndarray) -> np.ndarray:
    return -(CELLS + cells * Cell.size)


class Tree:
    def __init__(self) -> None:
        self.nodes = np.zeros(FIRST_CHILD, NODE)
        self._node_of = np.arange(ROOTS)
        self.nodes["link"][:ROOTS] = _leaves(np.arange(ROOTS))

    @property
    def cells(self) -> int:
        return len(self._node_of)

    def split(self, places: np.ndarray, most_vertices: float) -> np.ndarray:
        """Gives a row for each cell that was cut: its own number, which its first child keeps, and the other three.

        `places` has two rows for each cell: the mean of its vertices and their count, and their variances.
        """
        means, counts, variances = places[0::2, :3], places[0::2, 3], places[1::2, :3]
        full = np.flatnonzero((counts > most_vertices) & (variances.max(axis=1) > 0))
        full = full[np.argsort(-counts[full], kind="stable")][: (MOST_CELLS - self.cells) // 3]
        families = np.column_stack([full, self.cells + np.arange(3 * len(full)).reshape(-1, 3)])
        axes = np.argsort(-variances[full], axis=1, kind="stable")[:, :2]
        children = len(self.nodes) + np.arange(families.size).reshape(-1, 4)
        parents = self._node_of[full]
        self.nodes["link"][parents], self.nodes["axes"][parents] = TREE + 4 * children[:, 0], axes @ (1, 4)
        self.nodes["cuts"][parents] = np.take_along_axis(means[full], axes, axis=1)
        self.nodes = np.concatenate([self.nodes, np.zeros(families.size, NODE)])
        self.nodes["link"][children] = _leaves(families)
        self._node_of = np.resize(self._node_of, self.cells + 3 * len(full))
        self._node_of[families] = children
        return families
