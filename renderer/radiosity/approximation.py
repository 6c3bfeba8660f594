"""ISGCS as a general approximator of functions: the dissertation's chapter 2, in mini-batches."""

from collections.abc import Callable

import numpy as np

from renderer.device.device import Device
from renderer.radiosity.network import Network
from renderer.radiosity.rows import Rows

GROWTH = 0.12
SAMPLES_PER_CELL, FEWEST_SAMPLES = 40, 600
CRITICAL, INSIDE, ANYWHERE = 1.5, 0.5, 0.15
"""A cell is critical above this multiple of the mean resource term, and a sample is inside cells whose activations
add up to the second. Resampling also takes the third share of all other places."""
REDUNDANT = 0.01
"""Of the mean resource term."""
MOMENTUM = 0.9


class Approximation:
    """A sum of Gaussians for a function from a box to (N, M) values. A NaN marks a place outside its domain."""

    def __init__(
        self,
        device: Device,
        function: Callable[[np.ndarray], np.ndarray],
        box: np.ndarray,
        dimension: int,
        seed: int = 0,
    ) -> None:
        """`dimension` is that of the simplices."""
        self._function, self._box, self._rng = function, np.asarray(box, float), np.random.default_rng(seed)
        self.samples, self.goals = self._evaluated(self._places(FEWEST_SAMPLES))
        weights, resources = np.zeros((dimension + 1, self.goals.shape[1])), np.ones(dimension + 1)
        self.network = Network(
            device, self.samples[: dimension + 1], np.arange(dimension + 1)[None], weights=weights, resources=resources
        )

    def _places(self, count: int) -> np.ndarray:
        return self._rng.uniform(self._box[0], self._box[1], (count, self._box.shape[1]))

    def _evaluated(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        goals = self._function(places)
        is_defined = ~np.isnan(goals).any(axis=1)
        return places[is_defined], goals[is_defined]

    def __call__(self, places: np.ndarray) -> np.ndarray:
        return self.network.blend(places, self.network.widths(), self.network.memory["weights"])

    def learn(self, steps: int) -> np.ndarray:
        """The delta rule on all samples at once, with a rate for each cell that cannot overshoot. Gives the errors."""
        network, widths, velocity = self.network, self.network.widths(), 0.0
        activations = network.blend(self.samples, widths, np.ones((len(network), 1)))
        rates = 1 / (network.blend(self.samples, widths, activations, to_cells=True) + 1e-6)
        for _ in range(steps):
            errors = self.goals - network.blend(self.samples, widths, network.memory["weights"] + MOMENTUM * velocity)
            velocity = MOMENTUM * velocity + rates * network.blend(self.samples, widths, errors, to_cells=True)
            network.memory["weights"] = network.memory["weights"] + velocity
        return self.goals - self(self.samples)

    def is_critical(self, places: np.ndarray) -> np.ndarray:
        """Whether each place lies among cells with a high resource term, or outside the network."""
        resources = self.network.memory["resources"]
        chosen = np.column_stack([resources >= CRITICAL * resources.mean(), np.ones(len(resources))])
        critical, every = self.network.blend(places, self.network.widths(), chosen).T
        return (critical >= INSIDE) | (every < INSIDE)

    def resample(self, count: int) -> None:
        candidates = self._places(4 * count)
        is_wanted = self.is_critical(candidates) | (self._rng.random(len(candidates)) < ANYWHERE)
        samples, goals = self._evaluated(candidates[is_wanted][:count])
        self.samples, self.goals = np.vstack([self.samples, samples]), np.vstack([self.goals, goals])

    def grow(self, cells: int) -> "Approximation":
        network = self.network
        while True:
            samples = Rows.of(network.device, self.samples)
            for _ in range(2):
                matches = network.match(samples)
                network.adapt(matches, network.summarise(matches, samples)[0])
            if len(network) >= cells:
                self.learn(150)
                return self
            errors = Rows.of(network.device, np.square(self.learn(20)).sum(axis=1, keepdims=True))
            matches = network.match(samples)
            # A cell's mean error times its volume, which is equation 2.19 for the squared error.
            volumes = network.widths() ** (network.simplices.shape[1] - 1)
            network.memory["resources"] = resources = network.summarise(matches, errors)[0][:, 0] * volumes + 1e-30
            count = min(max(round(GROWTH * len(network)), 1), cells - len(network))
            is_redundant = (matches.sizes == 0) & (resources < REDUNDANT * resources.mean())
            network.insert(resources, count, samples, matches)
            network.delete(np.pad(is_redundant, (0, len(network) - len(is_redundant))))
            self.resample(max(SAMPLES_PER_CELL * len(network) - len(self.samples), SAMPLES_PER_CELL))
