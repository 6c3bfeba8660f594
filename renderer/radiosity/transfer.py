"""The transfer of light: form factors by Monte Carlo integration, and the radiosity equation by Jacobi iteration.

The form factor matrix is never built. It is the product of two sparse ones, through the kernel cells. A kernel cell's
weight is the light that its rays carry: it gathers that from the basis at its sources, and scatters it over the basis
at its receivers. A bounce is those two products and a projection, and traces no ray.
"""

from dataclasses import dataclass

import numpy as np

from renderer.device.backend import Buffer
from renderer.device.grouping import Sorter
from renderer.device.pacing import launch_light, launch_paced
from renderer.device.rows import Rows
from renderer.radiosity.basis import GramSchmidt
from renderer.radiosity.growth import Networks
from renderer.radiosity.sampler import Batch
from renderer.radiosity.search import Search
from renderer.radiosity.sparse import FIRST_ROWS, Matrix, Table

# isort: split
from kernels.radiosity import transfer as kernels
from kernels.radiosity.growth import Link

MOST_BOUNCES = 2000
GRAM_WIDTH = 128
"""Room for the basis functions that overlap one."""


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
    """For networks that stay as they are, from any number of batches. Nothing of a batch comes to the host."""

    def __init__(self, networks: Networks, basis: Buffer, capacity: int) -> None:
        """`capacity` is that of a batch."""
        self._networks, self._basis, self._device = networks, basis, networks.shading.device
        device, count, cells = self._device, len(networks.shading), len(networks.kernel)
        # A kernel cell's end covers about the square root of one cell's share of all pairs of surfaces.
        width = 2 ** int(np.ceil(np.log2(np.clip(8 * count / cells**0.5, 256, 1024))))
        self._gram, self._first_bounces = Table(device, count, GRAM_WIDTH), device.zeros(cells, np.float32, 4)
        self._sources, self._receivers = (Table(device, cells, width) for _ in range(2))
        self._search = Search(device, networks.kernel.centers)
        self._sorter = Sorter(device, capacity, max(count, cells))
        self._links, self._keys = Rows.floats(device, capacity, Link.size), device.zeros(capacity, np.int32)

    def add(self, batch: Batch) -> None:
        """Add a batch's samples to the Gram matrix, and to both factors of the form factor matrix."""
        networks, keys, given = self._networks, self._keys, (batch.samples.words, *batch.covers)
        launch_light(self._device, kernels.list_receiver_cells, len(batch), batch.samples.words, keys)
        drawn = self._sorter.sort(keys, len(batch), len(networks.shading))
        drawn.walk(kernels.integrate_gram, len(drawn), *given, *self._gram.arguments)

        networks.describe_links(batch.samples, self._links, keys)
        self._search.match(self._links, keys)
        rays = self._sorter.sort(keys, len(batch), len(networks.kernel))
        tables = *self._sources.arguments, *self._receivers.arguments
        rays.walk(kernels.integrate_links, len(rays), *given, *tables, self._first_bounces)

    def _projection(self) -> tuple[GramSchmidt, np.ndarray]:
        """Also gives (Z, 4): the direct light and the number of the samples under each basis function."""
        from scipy.sparse import csr_array

        count, (starts, columns, values) = len(self._networks.shading), self._gram.packed().download()
        sums = np.column_stack([np.bincount(columns, channel, count) for channel in values.T])
        return GramSchmidt(csr_array((values[:, 3], columns, starts), (count, count))), sums

    def _scatter_matrix(self, masses: np.ndarray) -> tuple[Matrix, np.ndarray]:
        """Each basis function's share of each kernel cell's light, and which cells have theirs in closed form."""
        device, shares = self._device, self._receivers.packed()
        areas = 2 * np.pi * self._networks.shading.memory["radii"] ** 2  # of a hexagon, near enough
        given = self._basis, *(device.upload(array.astype(np.float32)) for array in (areas, masses))
        is_analytic = device.zeros(len(shares), np.int32)
        launch_paced(
            device, kernels.normalize_rows, len(shares), *given, *shares.arguments, is_analytic, first=FIRST_ROWS
        )
        return shares.transposed(len(masses)), device.download(is_analytic) > 0

    def solve(self, start: np.ndarray, tolerance: float) -> Light:
        """Jacobi iteration, a bounce at a time, from these coefficients of the indirect light.

        It ends when all further bounces would add less than `tolerance`, as a share of that light.
        """
        device, (gram_schmidt, sums) = self._device, self._projection()
        masses = sums[:, 3:] + 1e-12
        gather, (scatter, is_analytic) = self._sources.packed(), self._scatter_matrix(masses[:, 0])
        leaving, arriving, nothing = (device.zeros(len(masses), np.float32, 4) for _ in range(3))
        in_flight = device.zeros(len(gather), np.float32, 4)

        indirect, last, bounces, is_converged = start, np.inf, 0, False
        while not is_converged and bounces < MOST_BOUNCES:
            device.write(leaving, np.pad(indirect.astype(np.float32), ((0, 0), (0, 1))))
            gather.multiply_add(leaving, self._first_bounces, in_flight)
            scatter.multiply_add(in_flight, nothing, arriving)
            newer = gram_schmidt.project(device.download(arriving)[:, :3] / masses)
            change = float((masses * np.abs(newer - indirect)).sum())
            # The changes fall as a geometric series.
            is_converged = (
                bounces > 0 and change <= tolerance * max(1 - change / last, 1e-3) * (masses * np.abs(newer)).sum()
            )
            indirect, last, bounces = newer, change + 1e-30, bounces + 1
        carried = device.download(in_flight)[:, :3]
        analytic = carried[is_analytic].sum() / (carried.sum() + 1e-30)
        direct = gram_schmidt.project(sums[:, :3] / masses)
        return Light(direct, indirect, masses[:, 0], carried / masses.mean(), bounces, is_converged, float(analytic))
