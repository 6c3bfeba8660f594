"""Trains the `paper` preset: one weight-normalised MLP (multilayer perceptron) for the whole shape.

Inside a solid, the distance is minus that to the surface behind. The field then passes through zero where a ray
enters, so a march that overshoots still ends there, and a ray in glass finds its way out by looking backwards.
"""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from renderer.core.field import TorchField
from renderer.ddf import ray_sampling
from renderer.ddf.ground_truth import Target
from renderer.ddf.losses import distance_loss, eikonal_loss
from renderer.ddf.settings import Settings
from renderer.ddf.torch_marching import layer_of, load_layer

BATCH, EPOCH_STEPS = 512, 200
"""Rays in a step, and steps in an epoch. Every epoch draws fresh rays."""
PADDING = 0.1
"""Around the mesh's AABB. This and the next three are lengths in the unit sphere."""
SAMPLER_DISTANCE = 1.5
CLEARANCE = 0.03
EIKONAL_STEP = 0.01
COARSE_DELTA, COARSE_SHARE = 1.0, 0.6
"""Coarse to fine: delta shrinks from this to its setting, over this share of the training."""


class PaperTrainer:
    def __init__(self, target: Target, settings: Settings, field: TorchField | None, device: torch.device) -> None:
        self.target, self._settings, self._device = target, settings, device
        self._box = target.bounds + np.array([[-PADDING], [PADDING]])
        widths = [6, *[settings.width] * settings.depth, 1]
        self._layers = [nn.Linear(inputs, outputs) for inputs, outputs in pairwise(widths)]
        for layer in self._layers[:-1]:
            nn.init.kaiming_normal_(layer.weight)
        for layer, stored in zip(self._layers, field.layers if field else [], strict=False):
            load_layer(layer, stored)
        hidden = [nn.utils.parametrizations.weight_norm(layer) for layer in self._layers[:-1]]
        blocks = [block for layer in hidden for block in (layer, nn.ReLU(), nn.Dropout(settings.dropout))]
        self.mlp = nn.Sequential(*blocks, self._layers[-1]).to(device)
        self._epoch, self._inputs, self._true_distances = -1, torch.zeros(0), torch.zeros(0)

    def parameter_groups(self) -> list[tuple[list[Tensor], float]]:
        return [(list(self.mlp.parameters()), 1.0)]

    def field(self) -> TorchField:
        target = self.target
        return TorchField(
            matrix=target.matrix,
            outline=target.outline,
            material=target.material,
            layers=[layer_of(layer) for layer in self._layers],
            box=self._box,
            delta=self._settings.delta,
            clearance=CLEARANCE,
            signed=True,
        )

    def _sample_epoch(self, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """(N, 6) origins and directions, and their (N,) signed distances."""
        origins, directions = ray_sampling.draw(
            self._settings, self.target, rng, BATCH * EPOCH_STEPS, self._box, SAMPLER_DISTANCE
        )
        within = ((self._box[0] <= origins) & (origins <= self._box[1])).all(axis=1)
        origins, directions = origins[within], directions[within]
        (ahead, normal_ahead), (behind, normal_behind) = (
            self.target.intersect(origins, s * directions) for s in (1, -1)
        )
        # Inside means a back face in both directions. Unlike the parity of crossings, that serves for open meshes too.
        facing = directions * self.target.orientation
        inside = ((normal_ahead * facing).sum(axis=1) > 0) & ((normal_behind * facing).sum(axis=1) < 0)
        inputs, true_distances = np.hstack([origins, directions]), np.where(inside, -behind, ahead).clip(max=1e3)
        return torch.from_numpy(inputs).float().to(self._device), torch.from_numpy(true_distances).to(self._device)

    def loss(self, step: int, progress: float) -> Tensor:
        settings, delta = self._settings, self._settings.delta
        if step // EPOCH_STEPS != self._epoch:
            self._epoch = step // EPOCH_STEPS
            self._inputs, self._true_distances = self._sample_epoch(np.random.default_rng([settings.seed, self._epoch]))
        if settings.coarse_to_fine:
            delta *= max(COARSE_DELTA / delta, 1) ** max(1 - progress / COARSE_SHARE, 0)
        batch = torch.randint(len(self._true_distances), (BATCH,)).to(self._device)
        inputs, true_distances = self._inputs[batch], self._true_distances[batch]
        predicted = self.mlp(inputs)[:, 0]
        total = distance_loss(settings.loss, predicted, true_distances, delta).sum()
        if settings.eikonal:
            near = true_distances.abs() < delta
            origins, directions = inputs[near].split(3, 1)
            ahead = self.mlp(torch.cat([origins + EIKONAL_STEP * directions, directions], 1))[:, 0]
            total = total + settings.eikonal * eikonal_loss(predicted[near], ahead, EIKONAL_STEP).sum()
        return total / BATCH
