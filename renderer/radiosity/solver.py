"""Solving: both networks grow together from a cell each, with light flowing through them as they do."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from renderer.radiosity.basis import Basis
from renderer.radiosity.growth import DISC, WIDTH, Networks
from renderer.radiosity.network import Network
from renderer.radiosity.sampler import Sampler, discs
from renderer.radiosity.transfer import Light, Transfer
from renderer.timing import Progress

# isort: split
from kernels.radiosity.sampling import NOWHERE

GROWTH = 0.3
"""Of the cells, in a round."""
TRAINING_RAYS, ROUGH_RAYS, SCOUTS = 28, 48, 0.15
"""For each cell: to move it, and for the light while it grows. And the share of samples that look for new surfaces."""
SETTLING_ROUNDS, ADAPTING_ROUNDS, ADAPTING_RAYS = 4, 2, 0.16
"""The last is a share of a fresh solve's."""
SURPLUS, MOST_LOST = 0.1, 0.2
"""Shares of the cells. If adapting loses more than the second at once, too much has moved, and it starts anew."""
FEWEST_SAMPLES, BATCH = 3000, 2**17


@dataclass
class Solution:
    networks: Networks
    walls: np.ndarray
    light: Light


class Solver:
    def __init__(self, sampler: Sampler, networks: Networks | None = None, stop: threading.Event | None = None) -> None:
        """With `networks`, it goes on from those. Once `stop` is set, it finishes as soon as it has any light."""
        self._sampler, self._device, self._stop = sampler, sampler.device, stop or threading.Event()
        self._words, is_new = self._device.upload(Basis.empty().words()), networks is None
        if networks is None:
            samples = sampler.take(self._words, sampler.scouts(FEWEST_SAMPLES), bounces=2).samples
            shading, kernel = (Network(self._device, np.zeros((0, 1)), np.zeros((0, corners))) for corners in (3, 5))
            networks = Networks.seeded(
                shading, kernel, sampler.size, samples[np.argsort(samples["receiver_cell"] == NOWHERE)]
            )
        self.networks, networks.coarsest = networks, max(sampler.part_size / 12, 1e-4 * sampler.size)
        if not is_new:
            self._words = self._device.upload(self._basis().words())

    def _discs(self) -> np.ndarray:
        memory = self.networks.shading.memory
        return discs(memory["points"], memory["normals"], DISC * memory["radii"])

    def _train(self, cells: int, rays: int = TRAINING_RAYS) -> None:
        """One mini-batch for both networks, which grow towards this many cells each."""
        sampler, networks = self._sampler, self.networks
        sampler.reseed()
        each = max(rays, FEWEST_SAMPLES // len(networks.shading))
        own = sampler.take(self._words, self._discs(), each).samples
        samples = (
            np.concatenate([own, sampler.take(self._words, sampler.scouts(int(SCOUTS * len(own)))).samples])
            if cells
            else own
        )

        def more_for(network: Network) -> int:
            # At full size, a few more cells are allowed for what has only now been found.
            least = int(len(network) < (1 + SURPLUS) * cells)
            return int(np.clip(cells - len(network), least, max(GROWTH * len(network), 4)))

        networks.train_kernel(samples, more_for(networks.kernel))
        networks.train_shading(samples, more_for(networks.shading), self._basis().walls)

    def _basis(self) -> Basis:
        memory, widths = self.networks.shading.memory, WIDTH * self.networks.shading.memory["radii"]
        walls = self._sampler.walls(self._words, memory["points"], memory["normals"], widths)
        return Basis(memory["points"], memory["normals"], widths, walls, memory["direct"], memory["indirect"])

    def _illuminate(self, rays: int, tolerance: float, report: Callable[[float], None] = lambda _: None) -> Solution:
        """Integrate the transfer with this many rays for each cell, and iterate."""
        basis, probes = self._basis(), self._discs()
        self._words = self._device.upload(basis.words())
        transfer, each = Transfer(self.networks, self._words), min(max(BATCH // len(probes), 1), rays)
        self._sampler.reseed()
        for first in range(0, rays, each):
            transfer.add(self._sampler.take(self._words, probes, min(each, rays - first), first))
            report(first / rays)
            if self._stop.is_set():
                break
        light = transfer.solve(basis.indirect, tolerance)
        self.networks.shading.memory |= {"direct": light.direct, "indirect": light.indirect}
        self._words = self._device.upload(
            replace(basis, direct=light.direct, indirect=light.indirect).met(light.masses).words()
        )
        return Solution(self.networks, basis.walls, light)

    def solve(
        self, cells: int, rays: int, is_adapting: bool, progress: Progress, watch: Callable[[Networks], None]
    ) -> Solution:
        """Adapting is for networks that were solved with these settings. `watch` sees them after every round."""
        count = len(self.networks.shading)
        rounds = 0 if is_adapting else max(int(np.log(cells / max(count, 4)) / np.log(1 + 0.8 * GROWTH)), 0)
        total = rounds + (ADAPTING_ROUNDS if is_adapting else SETTLING_ROUNDS)
        for number in range(total):
            if self._stop.is_set():
                break
            progress(40 * (number / total) ** 3, 100)
            self._train(cells)
            if number == 0 and len(self.networks.shading) < (1 - MOST_LOST) * count and count > 1:
                return Solver(self._sampler, None, self._stop).solve(cells, rays, False, progress, watch)
            if number >= rounds or (number % 2 and len(self.networks.shading) > 30):
                self._illuminate(ROUGH_RAYS, 0.02)
            watch(self.networks)
        for _ in range(1 if is_adapting else 2):
            self._train(0, 2 * TRAINING_RAYS)
        rays = max(round(rays * ADAPTING_RAYS), 16) if is_adapting else rays
        return self._illuminate(rays, 2e-4, lambda share: progress(40 + 60 * share, 100))
