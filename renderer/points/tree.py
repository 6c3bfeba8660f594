"""Builds the tree of `kernels/points/tree.py` over a cloud, and drives the kernels that sum over it."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from renderer.neighbourhoods import tree_order
from renderer.timing import phase
from renderer.tracing.device import Buffer, Device

# isort: split
from kernels.points import features as feature_kernels
from kernels.points import moments as moment_kernels
from kernels.points import sums as sum_kernels
from kernels.points.features import FEATURES
from kernels.points.moments import CLUSTER_ROWS, LEAF_ROWS
from kernels.points.tree import AREA, LANES, PLACE_ROWS, RADIUS, WIDTH, Settings
from renderer.tracing import hardware

BETA, FEATURE_BETA = 2.0, 1.2
"""Interpolation weighs far points so little that it can treat them more roughly."""
BATCH = 2**18
"""Queries to a launch."""
MOST_COPIES = 8
"""Of the gradients, and so of the CPU's threads that the backward pass uses."""


class Widths(NamedTuple):
    """A point's regularisation width is `own` times its own, plus `common`."""

    own: float = 1.0
    common: float = 0.0


def _grouped(rows: np.ndarray) -> np.ndarray:
    """(PLACE_ROWS, N) as (PLACE_ROWS, groups, LANES). Spare lanes lie on the last one, with no area or radius."""
    padded = np.pad(rows, ((0, 0), (0, -rows.shape[1] % LANES)), "edge")
    padded[[AREA, RADIUS], rows.shape[1] :] = 0
    return padded.reshape(PLACE_ROWS, -1, LANES)


def _levels(points: np.ndarray) -> list[np.ndarray]:
    """The groups of every level from the root down, from the (PLACE_ROWS, N) rows of the points."""
    levels, span, ones = [_grouped(points)], LANES, np.ones(LANES, np.float32)
    while levels[0].shape[1] > 1:
        below = levels[0]
        weights = below[AREA] + np.float32(1e-30)
        clusters = (below * (weights / (weights @ ones)[:, None])) @ ones
        clusters[AREA] = below[AREA] @ ones
        offsets = points[:3] - np.repeat(clusters[:3], span, axis=1)[:, : points.shape[1]]
        squares = np.einsum("kn,kn->n", offsets, offsets)
        clusters[RADIUS] = np.sqrt(np.maximum.reduceat(squares, np.arange(0, len(squares), span)))
        levels, span = [_grouped(clusters), *levels], span * LANES
    return levels


class DipoleTree:
    """Positions should lie in about the unit box. Arrays go in and come out in the caller's order of points."""

    def __init__(
        self, device: Device, positions: np.ndarray, normals: np.ndarray, areas: np.ndarray, widths: np.ndarray
    ) -> None:
        self.device = device
        with phase("build"):
            self._order = order = tree_order(positions, LANES)
            points = np.zeros((PLACE_ROWS, len(order)), np.float32)
            points[:3], points[WIDTH], points[AREA] = positions.take(order, axis=0).T, widths[order], areas[order]
            self._areas = points[AREA].copy()
            self._dipoles = (normals.take(order, axis=0).T * (self._areas / (4 * np.pi))).astype(np.float32, order="C")
            levels = _levels(points)
            self._starts = np.cumsum([0, *(level.shape[1] for level in levels)]).tolist()
            """The first group of each level, and the number of all."""
            self._first_leaf = self._starts[-2]
            self._places = device.gather([level.swapaxes(0, 1).ravel() for level in levels])
            links = [below + LANES * np.arange(below - start) for start, below in pairwise(self._starts[:-1])]
            self._links = device.upload(np.concatenate([*links, [0]]).astype(np.int32))

    def arguments(self, widths: Widths, beta: float = BETA) -> tuple[Buffer, Buffer, Buffer]:
        """For `kernels.points.tree.Tree`."""
        settings = Settings.pack(first_leaf=self._first_leaf, beta=beta, own_width=widths[0], common_width=widths[1])
        return self.device.upload(settings), self._places, self._links

    def _carry(self, moments: Buffer, upwards: bool) -> None:
        steps = list(zip(self._starts, self._starts[1:], self._starts[2:], strict=False))
        for start, below, end in reversed(steps) if upwards else steps:
            options = (start * LANES, upwards, below == self._first_leaf, *self.arguments(Widths()))
            self.device.launch(moment_kernels.carry, end - below, *options, moments)

    def moments(self, dirichlet: np.ndarray | None = None, levels: np.ndarray | None = None) -> Buffer:
        """What the sums need to know of the points' Dirichlet data, which is 1 by default, and levels, which are 0."""
        leaves = np.zeros((LEAF_ROWS, (self._starts[-1] - self._first_leaf) * LANES), np.float32)
        leaves[1:, : len(self._order)] = self._dipoles if dirichlet is None else self._dipoles * dirichlet[self._order]
        leaves[0, : len(self._order)] = 0 if levels is None else self._areas * levels[self._order]
        clusters = np.zeros(self._first_leaf * CLUSTER_ROWS * LANES, np.float32)
        moments = self.device.gather([clusters, leaves.reshape(LEAF_ROWS, -1, LANES).swapaxes(0, 1).ravel()])
        self._carry(moments, upwards=True)
        return moments

    def _run(self, kernel: Any, leading: tuple[Any, ...], queries: np.ndarray, *outputs: np.ndarray) -> None:
        for start in range(0, len(queries), BATCH):
            batch = self.device.upload(queries[start : start + BATCH].astype(np.float32, copy=False))
            results = [self.device.upload(output[start : start + BATCH]) for output in outputs]
            self.device.launch(kernel, batch.shape[0], *leading, batch, *results)
            for output, result in zip(outputs, results, strict=True):
                output[start : start + BATCH] = self.device.download(result)

    def sums(
        self, moments: Buffer, queries: np.ndarray, widths: Widths, gradient: bool = False, beta: float = BETA
    ) -> np.ndarray:
        """(Q, 4): the sum less the level, then its gradient if that is wanted."""
        results = np.empty((len(queries), 4), np.float32)
        self._run(sum_kernels.evaluate, (gradient, *self.arguments(widths, beta), moments), queries, results)
        return results

    def at_points(self, moments: Buffer) -> np.ndarray:
        """The sum less the level at the points themselves."""
        leaves = self.device.download(self._places).reshape(-1, PLACE_ROWS, LANES)[self._first_leaf :, :3]
        return self._unsorted(
            self.sums(moments, leaves.swapaxes(1, 2).reshape(-1, 3)[: len(self._order)], Widths())[:, 0]
        )

    def _scatter(
        self, kernel: Any, shape: tuple[int, ...], stride: int, leading: tuple[Any, ...], *inputs: np.ndarray
    ) -> np.ndarray:
        """The first stage of a backward pass: the gradients of a buffer of this shape. May change the last input."""
        device, is_shared = self.device, self.device.hardware.backend != "cpu"
        copies = 1 if is_shared else min(hardware.cpu_threads(), MOST_COPIES)
        target = device.zeros(copies * shape[0], np.float32, shape[1] if len(shape) > 1 else None)
        for start in range(0, len(inputs[0]), BATCH):
            batches = [device.upload(array[start : start + BATCH]) for array in inputs]
            count = batches[0].shape[0]
            threads, stride = (count, 0) if is_shared else (copies, stride)
            device.launch(kernel, threads, count, stride, is_shared, *leading, *batches, target)
            inputs[-1][start : start + BATCH] = device.download(batches[-1])
        total, *others = device.download(target).reshape(copies, *shape)
        for other in others:
            total += other
        return total

    def sums_backward(
        self, moments: Buffer, queries: np.ndarray, widths: Widths, beta: float, incoming: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradients of the Dirichlet data and of the two widths, from those of sums without levels."""
        carried, words = np.repeat(incoming[:, None], 2, axis=1).astype(np.float32), moments.shape[0]
        leading = (*self.arguments(widths, beta), moments)
        rows = self._scatter(
            sum_kernels.backward, (words,), words // LANES, leading, queries.astype(np.float32), carried
        )
        self._carry(buffer := self.device.upload(rows), upwards=False)
        leaves = self.device.download(buffer)[self._first_leaf * CLUSTER_ROWS * LANES :].reshape(-1, LEAF_ROWS, LANES)
        dipoles = leaves[:, 1:].swapaxes(0, 1).reshape(3, -1)[:, : len(self._order)]
        return self._unsorted(np.einsum("kn,kn->n", dipoles, self._dipoles)), carried.sum(axis=0, dtype=float)

    def _unsorted(self, values: np.ndarray) -> np.ndarray:
        unsorted = np.empty_like(values)
        unsorted[self._order] = values
        return unsorted

    def feature_rows(self, features: np.ndarray) -> Buffer:
        """What interpolation needs to know of up to FEATURES features of each point."""
        rows, first = np.zeros((self._starts[-1] * LANES, FEATURES), np.float32), self._first_leaf * LANES
        own = rows[first : first + len(self._order), : features.shape[1]]
        np.multiply(features.take(self._order, axis=0), self._areas[:, None], out=own, casting="unsafe")
        for start, below, end in reversed(list(zip(self._starts, self._starts[1:], self._starts[2:], strict=False))):
            groups = rows[below * LANES : end * LANES].reshape(-1, LANES, FEATURES)
            rows[start * LANES :][: end - below] = np.einsum("glf->gf", groups)
        return self.device.upload(rows)

    def _blend(self, by_width: bool, rows: Buffer, queries: np.ndarray, *options: Any) -> tuple[np.ndarray, np.ndarray]:
        totals, weights = np.empty((len(queries), FEATURES), np.float32), np.empty(len(queries), np.float32)
        self._run(feature_kernels.interpolate, (by_width, *self.arguments(*options), rows), queries, totals, weights)
        return totals, weights

    def interpolate(
        self, rows: Buffer, queries: np.ndarray, widths: Widths, beta: float = FEATURE_BETA
    ) -> tuple[np.ndarray, np.ndarray]:
        """(Q, FEATURES) features, and the (Q,) weights that `interpolate_backward` needs."""
        totals, weights = self._blend(False, rows, queries, widths, beta)
        return np.divide(totals, weights[:, None], out=totals), weights

    def interpolate_by_width(self, rows: Buffer, queries: np.ndarray, widths: Widths, beta: float) -> np.ndarray:
        """The derivative of the features by the common width."""
        features, weights = self.interpolate(rows, queries, widths, beta)
        totals, slopes = self._blend(True, rows, queries, widths, beta)
        return (totals - features * slopes[:, None]) / weights[:, None]

    def interpolate_backward(
        self, queries: np.ndarray, widths: Widths, beta: float, weights: np.ndarray, incoming: np.ndarray
    ) -> np.ndarray:
        """The (N, FEATURES) gradients of the points' features."""
        inputs, groups = (queries.astype(np.float32), incoming.astype(np.float32), weights), self._starts[-1]
        shape = (groups * LANES, FEATURES)
        rows = self._scatter(feature_kernels.backward, shape, groups, self.arguments(widths, beta), *inputs)
        for start, below, end in zip(self._starts, self._starts[1:], self._starts[2:], strict=False):
            rows[below * LANES : end * LANES].reshape(-1, LANES, FEATURES)[:] += rows[start * LANES :][
                : end - below, None
            ]
        return self._unsorted(rows[self._first_leaf * LANES :][: len(self._order)] * self._areas[:, None])
