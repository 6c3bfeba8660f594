"""The transfer of light between the two networks: integrated from samples, then iterated to convergence.

A kernel cell's weight is the light that its rays carry. It gathers that from the basis at its sources, and shares it
out over the basis at its receivers. A bounce is those two sparse products and a projection, and touches no ray.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from renderer.radiosity.basis import Orthonormal
from renderer.radiosity.growth import Networks
from renderer.radiosity.network import Matches
from renderer.radiosity.sampler import Batch
from renderer.tracing.device import Buffer, Device

# isort: split
from kernels.radiosity import transfer as kernels
from kernels.radiosity.sampling import NOWHERE, SLOTS

MOST_BOUNCES = 2000


@dataclass
class Sparse:
    """Rows of RGB and a weight, as in CSR."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def _rows(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def transposed(self, count: int) -> "Sparse":
        by_column = Matches.of(self.columns, count)
        return Sparse(by_column.starts, self._rows()[by_column.order], self.values[by_column.order])

    def weights(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.values[:, 3], self.columns, self.starts), (len(self.starts) - 1,) * 2)

    def on(self, device: Device) -> list[Buffer]:
        return [device.upload(array) for array in (self.starts, self.columns, self.values)]


class _Table:
    def __init__(self, device: Device, rows: int, width: int) -> None:
        self._device, self._rows, self._width = device, rows, width
        self._buffers = device.zeros(rows * width, np.int32), device.zeros(rows * width, np.float32, 4)

    def add(self, rows: Matches, colors: np.ndarray, slots: int, numbers: Buffer, weights: Buffer) -> None:
        device, amounts = self._device, np.ones((len(colors), 4), np.float32)
        amounts[:, :3] = colors
        given = [device.upload(array) for array in (rows.starts, rows.order, amounts)]
        device.launch(kernels.integrate, self._rows, self._width, slots, *given, numbers, weights, *self._buffers)

    def sparse(self) -> Sparse:
        columns, values = (self._device.download(buffer) for buffer in self._buffers)
        used = np.flatnonzero(columns)
        return Sparse(
            np.searchsorted(used, self._width * np.arange(self._rows + 1)).astype(np.int32),
            columns[used] - 1,
            values[used],
        )


@dataclass
class Light:
    direct: np.ndarray
    indirect: np.ndarray
    """(Z, 3) coefficients of the basis."""
    masses: np.ndarray
    """How many samples each basis function has had."""
    carried: np.ndarray
    """(K, 3): the kernel cells' weights, for one sample of each basis function."""
    bounces: int
    is_converged: bool
    analytic: float
    """The share of the light whose transfer came from the closed form."""


class Transfer:
    """For networks that stay as they are, from any number of batches."""

    def __init__(self, networks: Networks, basis: Buffer) -> None:
        self._networks, self._basis, self._device = networks, basis, networks.shading.device
        self._count, cells = len(networks.shading), len(networks.kernel)
        # A kernel cell's end covers about the square root of one cell's share of all pairs of surfaces.
        width = 2 ** int(np.ceil(np.log2(np.clip(8 * self._count / cells**0.5, 256, 1024))))
        self._gram, self._first = _Table(self._device, self._count, 128), _Table(self._device, cells, 1)
        self._sources, self._receivers = (_Table(self._device, cells, width) for _ in range(2))

    def add(self, batch: Batch) -> None:
        device, samples, kernel = self._device, batch.samples, self._networks.kernel
        drawn, cover = samples["receiver_cell"].clip(min=-1), (SLOTS, batch.numbers, batch.weights)
        self._gram.add(Matches.of(drawn, self._count), samples["direct"], *cover)

        light, cells = samples["first_bounce"] + samples["later_bounces"], np.full(len(samples), -1)
        is_ray = (drawn >= 0) & (samples["source_cell"] != NOWHERE) & (light.max(axis=1) > 0)
        cells[is_ray] = kernel.match(self._networks.rays(samples)[is_ray]).cells
        rays, ones = Matches.of(cells, len(kernel)), device.upload(np.ones(len(samples), np.float32))
        # A cell's light goes where its bright rays go. So none reaches a dark room through a cell that spans its wall.
        self._receivers.add(rays, light, *cover)
        self._sources.add(rays, samples["reflectance"], 1, device.upload(samples["source_cell"].copy()), ones)
        self._first.add(rays, samples["first_bounce"], 1, device.zeros(len(samples), np.int32), ones)

    def _carry(self, matrix: list[Buffer], light: np.ndarray) -> np.ndarray:
        device, rows = self._device, matrix[0].shape[0] - 1
        arriving = device.zeros(rows, np.float32, 4)
        device.launch(
            kernels.carry, rows, *matrix, device.upload(np.pad(light.astype(np.float32), ((0, 0), (0, 1)))), arriving
        )
        return device.download(arriving)[:, :3]

    def solve(self, start: np.ndarray, tolerance: float) -> Light:
        """Iterates from these coefficients of the indirect light, until all further bounces would add less than this
        share of it."""
        device, count, gram = self._device, self._count, self._gram.sparse()
        sums = np.column_stack([np.bincount(gram.columns, channel, count) for channel in gram.values.T])
        masses, orthonormal = sums[:, 3:] + 1e-12, Orthonormal(gram.weights())

        shares, is_analytic = self._receivers.sparse(), device.zeros(len(self._networks.kernel), np.int32)
        areas = 2 * np.pi * self._networks.shading.memory["radii"] ** 2  # of a hexagon, near enough
        given, table = [device.upload(a.astype(np.float32)) for a in (areas, masses[:, 0])], shares.on(device)
        device.launch(kernels.share_out, len(shares.starts) - 1, self._basis, *given, *table, is_analytic)
        shares.values = device.download(table[2])[: len(shares.columns)]
        scatter, gather = shares.transposed(count).on(device), self._sources.sparse().on(device)
        first = self._carry(self._first.sparse().on(device), np.ones((1, 3)))

        indirect, last, bounces, is_converged = start, np.inf, 0, False
        while not is_converged and bounces < MOST_BOUNCES:
            carried = first + self._carry(gather, indirect)
            newer = orthonormal.project(self._carry(scatter, carried) / masses)
            change = float((masses * np.abs(newer - indirect)).sum())
            # The changes fall as a geometric series.
            is_converged = (
                bounces > 0 and change <= tolerance * max(1 - change / last, 1e-3) * (masses * np.abs(newer)).sum()
            )
            indirect, last, bounces = newer, change + 1e-30, bounces + 1
        analytic = carried[device.download(is_analytic) > 0].sum() / (carried.sum() + 1e-30)
        direct = orthonormal.project(sums[:, :3] / masses)
        return Light(direct, indirect, masses[:, 0], carried / masses.mean(), bounces, is_converged, float(analytic))
