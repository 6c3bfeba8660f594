"""Fast winding numbers (Barill et al. 2018): dipole sums over a cloud by the Barnes-Hut method.

The host builds the k-d tree of `kernels/points/tree.py`, and drives the kernels that sum over it. A cluster of points
that is farther from a query than `beta` times its radius counts as one multipole expansion, from its moments.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from renderer.core.arrays import Array, empty, floats, is_tensor, lasting_like, library_of, taken, zeros
from renderer.core.neighbourhoods import tree_order
from renderer.core.timing import phase
from renderer.device.backend import Buffer, Device

# isort: split
from kernels.points import features as feature_kernels
from kernels.points import moments as moment_kernels
from kernels.points import sums as sum_kernels
from kernels.points.features import FEATURES
from kernels.points.moments import CLUSTER_ROWS, LEAF_ROWS
from kernels.points.tree import AREA, LANES, PLACE_ROWS, RADIUS, WIDTH
from renderer.device import hardware
from renderer.device.interop import Port
from renderer.device.pacing import batches

BETA, FEATURE_BETA = 2.0, 1.2
"""The opening criterion, in cluster radii. Interpolation weighs far points so little that it can be rougher."""
BATCH, CLUSTERS = 2**18, 2**18
"""The most queries in a launch, and the most clusters, which all cost the same little."""
MOST_COPIES = 8
"""Each CPU thread of the backward pass adds into its own copy of the gradients, so this limits the threads."""


class Widths(NamedTuple):
    """A point's regularisation width is `own` times its own, plus `common`."""

    own: float = 1.0
    common: float = 0.0


class _Sorted(NamedTuple):
    """The points in the order of the leaves."""

    order: Array
    areas: Array
    dipoles: Array
    """(3, N)."""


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
    """Positions should lie in about the unit box. Arrays go in and come out in the caller's order of points.

    The methods take numpy arrays or tensors, and their results are of the kind and on the torch device of the queries.
    """

    def __init__(
        self, device: Device, positions: np.ndarray, normals: np.ndarray, areas: np.ndarray, widths: np.ndarray
    ) -> None:
        self.device = device
        with phase("build"):
            order, self._count = tree_order(positions, LANES), len(positions)
            points = np.zeros((PLACE_ROWS, len(order)), np.float32)
            points[:3], points[WIDTH], points[AREA] = positions.take(order, axis=0).T, widths[order], areas[order]
            dipoles = (normals.take(order, axis=0).T * (points[AREA] / (4 * np.pi))).astype(np.float32, order="C")
            self._copies: dict[Any, _Sorted] = {None: _Sorted(order, points[AREA].copy(), dipoles)}
            """By torch device; None for numpy."""
            levels = _levels(points)
            self._starts = np.cumsum([0, *(level.shape[1] for level in levels)]).tolist()
            """The first group of each level, and the number of all."""
            self._first_leaf = self._starts[-2]
            self._places = device.gather([level.swapaxes(0, 1).ravel() for level in levels])
            links = [below + LANES * np.arange(below - start) for start, below in pairwise(self._starts[:-1])]
            self._links = device.upload(np.concatenate([*links, [0]]).astype(np.int32))

    def arguments(self, widths: Widths, beta: float = BETA) -> tuple[Any, ...]:
        """For `kernels.points.tree.Tree`."""
        return self._first_leaf, float(beta), *map(float, widths), self._places, self._links

    def _sorted(self, prototype: Array) -> _Sorted:
        """As arrays of the same kind as `prototype`. A torch device gets them when it first needs them."""
        if (device := prototype.device if is_tensor(prototype) else None) not in self._copies:
            self._copies[device] = _Sorted(*(lasting_like(prototype, array) for array in self._copies[None]))
        return self._copies[device]

    def _steps(self) -> list[tuple[int, int, int]]:
        """From the root down: the first groups of a level of clusters, of the level below it, and of the next."""
        return list(zip(self._starts, self._starts[1:], self._starts[2:], strict=False))

    def _propagate(self, port: Port, moments: Buffer, upwards: bool) -> None:
        """Level by level: moments from the leaves up to the root, or their gradients down."""
        for start, below, end in reversed(self._steps()) if upwards else self._steps():
            options = (upwards, below == self._first_leaf, self._first_leaf, self._places, self._links, moments)
            for batch in batches(self.device, end - below, CLUSTERS, CLUSTERS):
                port.launch(moment_kernels.carry, batch.stop - batch.start, start * LANES + batch.start, *options)

    def moments(self, dirichlet: Array | None = None, levels: Array | None = None) -> Buffer:
        """The multipole moments of all nodes, from the points' Dirichlet data (1 by default) and levels (0)."""
        prototype = levels if dirichlet is None else dirichlet
        port, (order, areas, dipoles) = Port(self.device, prototype), self._sorted(prototype)
        leaves = zeros(prototype, (LEAF_ROWS, (self._starts[-1] - self._first_leaf) * LANES))
        leaves[1:, : len(order)] = dipoles if dirichlet is None else dipoles * taken(floats(dirichlet), order)
        if levels is not None:
            leaves[0, : len(order)] = areas * taken(floats(levels), order)
        clusters = zeros(prototype, self._first_leaf * CLUSTER_ROWS * LANES)
        moments = port.gather([clusters, leaves.reshape(LEAF_ROWS, -1, LANES).swapaxes(0, 1).ravel()])
        self._propagate(port, moments, upwards=True)
        return moments

    def _run(self, kernel: Any, leading: tuple[Any, ...], queries: Array, *outputs: Array) -> None:
        port = Port(self.device, queries)
        for batch, buffers in port.batches([queries], outputs, BATCH):
            port.launch(kernel, batch.stop - batch.start, *leading, *buffers)

    def sums(
        self, moments: Buffer, queries: Array, widths: Widths, gradient: bool = False, beta: float = BETA
    ) -> Array:
        """(Q, 4): the sum less the level, then its gradient if that is wanted."""
        results = empty(queries, (len(queries), 4))
        self._run(sum_kernels.evaluate, (gradient, *self.arguments(widths, beta), moments), queries, results)
        return results

    def at_points(self, moments: Buffer) -> np.ndarray:
        """The sum less the level at the points themselves."""
        leaves = self.device.download(self._places, first=self._first_leaf * PLACE_ROWS * LANES)
        points = leaves.reshape(-1, PLACE_ROWS, LANES)[:, :3].swapaxes(1, 2).reshape(-1, 3)[: self._count]
        return self._unsorted(points, self.sums(moments, points, Widths())[:, 0])

    def _unsorted(self, prototype: Array, values: Array) -> Array:
        unsorted = empty(prototype, tuple(values.shape))
        unsorted[self._sorted(prototype).order] = values
        return unsorted

    def _scatter(
        self,
        kernel: Any,
        shape: tuple[int, ...],
        stride: int,
        leading: tuple[Any, ...],
        inputs: list[Array],
        outputs: list[Array],
    ) -> Buffer:
        """The first stage of a backward pass: the gradients of a buffer of this shape."""
        port, is_shared = Port(self.device, inputs[0]), not self.device.is_cpu
        copies, rows = 1 if is_shared else min(hardware.cpu_threads(), MOST_COPIES), shape[0]
        target = port.zeros(copies * rows, np.float32, shape[1] if len(shape) > 1 else None)
        for batch, buffers in port.batches(inputs, outputs, BATCH):
            count = batch.stop - batch.start
            threads, stride = (count, 0) if is_shared else (copies, stride)
            port.launch(kernel, threads, count, stride, is_shared, *leading, *buffers, target)
        if is_shared:
            return target
        total = target[:rows]
        for copy in range(1, copies):
            total += target[copy * rows : (copy + 1) * rows]
        return total

    def sums_backward(
        self, moments: Buffer, queries: Array, widths: Widths, beta: float, grad_output: Array
    ) -> tuple[Array, Array]:
        """The gradients of the Dirichlet data and of the two widths, from those of sums without levels."""
        port, grad_widths, words = Port(self.device, queries), empty(queries, (len(queries), 2)), len(moments)
        leading = (*self.arguments(widths, beta), moments)
        rows = self._scatter(
            sum_kernels.backward, (words,), words // LANES, leading, [queries, grad_output], [grad_widths]
        )
        self._propagate(port, rows, upwards=False)
        leaves = port.download(rows, self._first_leaf * CLUSTER_ROWS * LANES).reshape(-1, LEAF_ROWS, LANES)
        grad_dipoles = leaves[:, 1:].swapaxes(0, 1).reshape(3, -1)[:, : self._count]
        return self._unsorted(queries, (grad_dipoles * self._sorted(queries).dipoles).sum(0)), grad_widths.sum(0)

    def feature_rows(self, features: Array) -> Buffer:
        """The area-weighted sums of up to FEATURES features over every node, which interpolation reads."""
        rows, (order, areas, _) = zeros(features, (self._starts[-1] * LANES, FEATURES)), self._sorted(features)
        own = taken(floats(features), order)
        own *= areas[:, None]
        rows[self._first_leaf * LANES :][: len(order), : features.shape[1]] = own
        for start, below, end in reversed(self._steps()):
            groups = rows[below * LANES : end * LANES].reshape(-1, LANES, FEATURES)
            rows[start * LANES :][: end - below] = library_of(groups).einsum("glf->gf", groups)
        return Port(self.device, features).upload(rows)

    def _blend(self, by_width: bool, rows: Buffer, queries: Array, *options: Any) -> tuple[Array, Array]:
        totals, weights = empty(queries, (len(queries), FEATURES)), empty(queries, len(queries))
        self._run(feature_kernels.interpolate, (by_width, *self.arguments(*options), rows), queries, totals, weights)
        return totals, weights

    def interpolate(
        self, rows: Buffer, queries: Array, widths: Widths, beta: float = FEATURE_BETA
    ) -> tuple[Array, Array]:
        """(Q, FEATURES) features, and the (Q,) weights that `interpolate_backward` needs."""
        totals, weights = self._blend(False, rows, queries, widths, beta)
        totals /= weights[:, None]
        return totals, weights

    def interpolate_by_width(self, rows: Buffer, queries: Array, widths: Widths, beta: float) -> Array:
        """The derivative of the features by the common width."""
        features, weights = self.interpolate(rows, queries, widths, beta)
        totals, slopes = self._blend(True, rows, queries, widths, beta)
        return (totals - features * slopes[:, None]) / weights[:, None]

    def interpolate_backward(
        self, queries: Array, widths: Widths, beta: float, weights: Array, grad_output: Array
    ) -> Array:
        """The (N, FEATURES) gradients of the points' features."""
        groups, leading, inputs = self._starts[-1], self.arguments(widths, beta), [queries, grad_output, weights]
        target = self._scatter(feature_kernels.backward, (groups * LANES, FEATURES), groups, leading, inputs, [])
        rows = Port(self.device, queries).download(target)
        for start, below, end in self._steps():
            children = rows[below * LANES : end * LANES].reshape(-1, LANES, FEATURES)
            children += rows[start * LANES :][: end - below, None]
        own = rows[self._first_leaf * LANES :][: self._count]
        own *= self._sorted(queries).areas[:, None]
        return self._unsorted(queries, own)
