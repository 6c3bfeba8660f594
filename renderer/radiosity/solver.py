"""Solving: both networks grow together from a cell each, with light flowing through them as they do."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from renderer.core.timing import Progress
from renderer.device.rows import Rows
from renderer.radiosity.basis import Basis
from renderer.radiosity.growth import DISC, WIDTH, Networks
from renderer.radiosity.network import Network
from renderer.radiosity.sampler import Batch, Sampler, discs
from renderer.radiosity.transfer import Light, Transfer
from renderer.radiosity.walls import walls_around

GROWTH = 0.3
"""The share by which the number of cells grows in a round."""
TRAINING_RAYS, ROUGH_RAYS, SURFACE_PROBE_SHARE = 28, 48, 0.15
"""Samples for each cell: to move it, and for the light while it grows. And those that search for new surfaces, as a
share of the former."""
SETTLING_ROUNDS, ADAPTING_ROUNDS, ADAPTING_RAYS = 4, 2, 0.16
"""Rounds at full size in a fresh solve; rounds when adapting; and adapting's share of a fresh solve's rays."""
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
            batch = Batch(self._device, FEWEST_SAMPLES)
            sampler.take(batch, self._words, sampler.surface_probes(FEWEST_SAMPLES), bounces=2)
            networks = Networks.seeded(sampler.size, batch.samples)
        self.networks, networks.coarsest = networks, max(sampler.part_size / 12, 1e-4 * sampler.size)
        self._find_walls()
        if not is_new:
            self._words = self._device.upload(self._basis().words())

    def _find_walls(self) -> None:
        """Whenever the shading cells have changed."""
        memory = self.networks.shading.memory
        self._walls = walls_around(self._sampler, memory["points"], memory["normals"], WIDTH * memory["radii"])

    def _discs(self) -> Rows:
        memory = self.networks.shading.memory
        return Rows.of(self._device, discs(memory["points"], memory["normals"], DISC * memory["radii"]))

    def _train(self, cells: int, rays: int = TRAINING_RAYS) -> None:
        """One mini-batch for both networks, which grow towards this many cells each."""
        sampler, networks = self._sampler, self.networks
        sampler.reseed()
        each = max(rays, FEWEST_SAMPLES // len(networks.shading))
        own = each * len(networks.shading)
        exploring = int(SURFACE_PROBE_SHARE * own) if cells else 0
        batch = Batch(self._device, own + exploring)
        sampler.take(batch, self._words, self._discs(), each)
        if exploring:
            sampler.take(batch, self._words, sampler.surface_probes(exploring))

        def more_for(network: Network) -> int:
            # At full size, a few more cells are allowed for what has only now been found.
            least = int(len(network) < (1 + SURPLUS) * cells)
            return int(np.clip(cells - len(network), least, max(GROWTH * len(network), 4)))

        networks.train_kernel(batch.samples, more_for(networks.kernel))
        networks.train_shading(batch.samples, more_for(networks.shading), self._walls)
        self._find_walls()

    def _basis(self) -> Basis:
        memory, widths = self.networks.shading.memory, WIDTH * self.networks.shading.memory["radii"]
        walls = self._device.download(self._walls).reshape(len(widths), -1, 4)
        return Basis(memory["points"], memory["normals"], widths, walls, memory["direct"], memory["indirect"])

    def _solve_light(self, rays: int, tolerance: float, report: Callable[[float], None] = lambda _: None) -> Solution:
        """Integrate the form factors with this many rays for each cell, and iterate the light to convergence."""
        basis, probes = self._basis(), self._discs()
        self._words = self._device.upload(basis.words())
        each = min(max(BATCH // len(probes), 1), rays)
        batch = Batch(self._device, each * len(probes), keeps_covers=True)
        transfer = Transfer(self.networks, self._words, batch.capacity)
        self._sampler.reseed()
        for first in range(0, rays, each):
            batch.empty()
            self._sampler.take(batch, self._words, probes, min(each, rays - first), first)
            transfer.add(batch)
            report(first / rays)
            if self._stop.is_set():
                break
        light = transfer.solve(basis.indirect, tolerance)
        self.networks.shading.memory |= {"direct": light.direct, "indirect": light.indirect}
        replace(basis, direct=light.direct, indirect=light.indirect).relight(self._device, self._words, light.masses)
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
                self._solve_light(ROUGH_RAYS, 0.02)
            watch(self.networks)
        for _ in range(1 if is_adapting else 2):
            self._train(0, 2 * TRAINING_RAYS)
        rays = max(round(rays * ADAPTING_RAYS), 16) if is_adapting else rays
        return self._solve_light(rays, 2e-4, lambda share: progress(40 + 60 * share, 100))
