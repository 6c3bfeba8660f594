"""ISGCS as a general approximator, a growing radial basis function (RBF) network: the dissertation's chapter 2."""

from collections.abc import Callable

import numpy as np

from renderer.device.backend import Device
from renderer.device.rows import Rows
from renderer.radiosity.network import Network

GROWTH = 0.12
SAMPLES_PER_CELL, FEWEST_SAMPLES = 40, 600
CRITICAL, INSIDE, ANYWHERE = 1.5, 0.5, 0.15
"""A cell is critical above CRITICAL times the mean resource term. A point is inside a set of cells if their activations
add up to INSIDE. Resampling takes the critical points, and the share ANYWHERE of all others."""
REDUNDANT = 0.01
"""A cell without samples is deleted below this share of the mean resource term."""
MOMENTUM = 0.9


class Approximation:
    """A sum of Gaussians for a function from a box to (N, M) values. A NaN marks a point outside its domain."""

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
        self.samples, self.targets = self._evaluated(self._uniform_points(FEWEST_SAMPLES))
        weights, resources = np.zeros((dimension + 1, self.targets.shape[1])), np.ones(dimension + 1)
        self.network = Network(
            device, self.samples[: dimension + 1], np.arange(dimension + 1)[None], weights=weights, resources=resources
        )

    def _uniform_points(self, count: int) -> np.ndarray:
        return self._rng.uniform(self._box[0], self._box[1], (count, self._box.shape[1]))

    def _evaluated(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        targets = self._function(points)
        is_defined = ~np.isnan(targets).any(axis=1)
        return points[is_defined], targets[is_defined]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.network.blend(points, self.network.widths(), self.network.memory["weights"])

    def learn(self, steps: int) -> np.ndarray:
        """The delta rule with Nesterov momentum, on all samples at once. Gives the errors.

        Each cell has a learning rate of its own, which cannot overshoot.
        """
        network, widths, velocity = self.network, self.network.widths(), 0.0
        activations = network.blend(self.samples, widths, np.ones((len(network), 1)))
        learning_rates = 1 / (network.blend(self.samples, widths, activations, to_cells=True) + 1e-6)
        for _ in range(steps):
            errors = self.targets - network.blend(self.samples, widths, network.memory["weights"] + MOMENTUM * velocity)
            velocity = MOMENTUM * velocity + learning_rates * network.blend(self.samples, widths, errors, to_cells=True)
            network.memory["weights"] = network.memory["weights"] + velocity
        return self.targets - self(self.samples)

    def is_critical(self, points: np.ndarray) -> np.ndarray:
        """Whether each point lies among cells with a high resource term, or outside the network."""
        resources = self.network.memory["resources"]
        chosen = np.column_stack([resources >= CRITICAL * resources.mean(), np.ones(len(resources))])
        critical, every = self.network.blend(points, self.network.widths(), chosen).T
        return (critical >= INSIDE) | (every < INSIDE)

    def resample(self, count: int) -> None:
        candidates = self._uniform_points(4 * count)
        is_wanted = self.is_critical(candidates) | (self._rng.random(len(candidates)) < ANYWHERE)
        samples, targets = self._evaluated(candidates[is_wanted][:count])
        self.samples, self.targets = np.vstack([self.samples, samples]), np.vstack([self.targets, targets])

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
