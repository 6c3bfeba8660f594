"""Training: rounds of optimisation, between which the cloud is grown anew, from coarse to fine."""

import numpy as np
import torch
from torch import Tensor

from renderer.core.arrays import on_host
from renderer.core.cloud import Cloud
from renderer.core.color import linear_to_srgb
from renderer.device.backend import Device
from renderer.device.torch_device import torch_device
from renderer.io.stored.points import FEATURES, StoredPoints
from renderer.points.barnes_hut import Widths
from renderer.points.solid import Solid
from renderer.reconstruction.growing import grown
from renderer.reconstruction.mlps import Networks
from renderer.reconstruction.model import LAYER, Model
from renderer.reconstruction.training_rays import Cameras

RAYS, PROBES = 4096, 512
OWN_CLOUD_ENDS, FINEST_FROM, GROWING_ENDS = 0.03, 0.65, 0.85
"""Shares of the training: when the given cloud is first regrown, when cells are finest, and when growing ends."""
COARSEST, MOST_POINTS, FINEST_PIXELS = 1 / 48, 300_000, 1.5
RAYS_PER_POINT = 100
"""In the whole training. A short one ends with fewer points."""
POINTS_PER_STEP, ROUND_STEPS = 1500, (25, 150)
"""A round is long enough for its rays to reach every point many times."""
LEARNING_RATES = {
    "features": 0.02,
    "shifts": 0.12,
    "dirichlet": 0.005,
    "widening": 0.005,
    "networks": 0.003,
    "background": 0.1,
}
DAMPING = 0.3
"""Adam's epsilon for the points and the background, as a share of their typical gradient. Without it, what rays
hardly reach would move as fast as the rest, at random."""
PLAIN_WEIGHT, MASK_WEIGHT, ANCHOR_WEIGHT = 0.5, 0.5, 0.02
"""In the loss, beside the photometric error: the points' own colours, the mask, and the first points as anchors."""
WARM_UP_STEPS = 20
"""The geometry is frozen for these, since the photographs say nothing about it until the points have colours."""


class Trainer:
    def __init__(self, device: Device, cameras: Cameras, cloud: Cloud, shadow_rays: bool, seed: int) -> None:
        """The cloud is complete, and lies in the cameras' space."""
        self._device, self.cameras, self.shadow_rays, self._anchors = device, cameras, shadow_rays, cloud.positions
        self._rng, self.steps = np.random.default_rng(seed), 0
        with torch.random.fork_rng([]):
            torch.default_generator.manual_seed(seed)
            self.networks = Networks(cameras.lights.shape[1] > 0, not cameras.has_masks).to(torch_device())
        background = list(self.networks.background.parameters()) if self.networks.background else []
        others = [weights for name, weights in self.networks.named_parameters() if not name.startswith("background")]
        groups = [{"name": "networks", "params": others}, {"name": "background", "params": background}]
        self._network_optimiser = torch.optim.Adam(groups, betas=(0.9, 0.99), eps=1e-7, fused=True)
        features = self._rng.normal(0, 0.05, (len(cloud.positions), FEATURES))
        features[:, :3] = 0.5 if cloud.colors is None else linear_to_srgb(cloud.colors)
        self._begin_round(Model(device, cloud, features, is_grown=False))
        self._first_cell = float(
            np.clip(1.5 * self.model.width, 2 * FINEST_PIXELS * cameras.footprint, max(COARSEST, 3 * cameras.footprint))
        )

    def restore(self, stored: StoredPoints) -> None:
        self.steps = int(stored.history["steps"])
        self._rng = np.random.default_rng([int(self._rng.integers(2**32)), self.steps])
        self.networks.load_state_dict({name: torch.tensor(array) for name, array in stored.networks.items()})
        self._begin_round(Model(self._device, stored.cloud, stored.features, bool(stored.history["is_grown"])))

    def _begin_round(self, model: Model) -> None:
        self.model, positions = model, model.solid.cloud.positions
        length = int(np.clip(len(positions) / POINTS_PER_STEP, *ROUND_STEPS))
        # At the same learning rate, a longer round would let noise roughen the surface.
        self._round_ends = self.steps + length
        self._learning_rates = LEARNING_RATES | {"shifts": LEARNING_RATES["shifts"] * ROUND_STEPS[0] / length}
        groups = [
            {"name": name, "params": [tensor]}
            for name in LEARNING_RATES
            if isinstance(tensor := getattr(model, name, None), Tensor)
        ]
        self._point_optimiser = torch.optim.Adam(groups, betas=(0.8, 0.99), fused=True)
        self.cameras.focus_on(positions[:: max(len(positions) // 8000, 1)], model.width / 2)

    def grow(self, done: float, expected_steps: float) -> None:
        model = self.model
        solid = Solid(self._device, model.cloud(), True)
        # A cell holds about 0.75 of its square of surface.
        points = min(MOST_POINTS, expected_steps * RAYS / RAYS_PER_POINT)
        finest = max(FINEST_PIXELS * self.cameras.footprint, (solid.areas.sum() / (0.75 * points)) ** 0.5)
        coarsest = max(self._first_cell, min(finest, COARSEST))
        cloud = grown(solid, coarsest * min(finest / coarsest, 1) ** min(done / FINEST_FROM, 1))
        rows = solid.tree.feature_rows(on_host(model.features))
        features, _ = solid.tree.interpolate(rows, cloud.positions, Widths(0.45))
        self._begin_round(Model(self._device, cloud, features[:, :FEATURES], is_grown=True))

    def step(self, done: float, expected_steps: float) -> float:
        """One step, when this share of the training is done. Gives the mean error of the colours."""
        if (
            self.steps >= self._round_ends
            and done >= OWN_CLOUD_ENDS
            and (done < GROWING_ENDS or not self.model.is_grown)
        ):
            self.grow(done, expected_steps)
        rays, pixels = self.cameras.draw(self._rng, RAYS)
        colors, masks = self.model.tensor(pixels).split(3, 1)
        colors = colors * masks
        probes = self._anchors[self._rng.integers(len(self._anchors), size=PROBES)]
        rendered, fields = self.model.render(rays, self.networks, self.shadow_rays, probes)

        error = _smooth_l1(rendered.colors, colors)
        loss = error if rendered.plain is None else error + PLAIN_WEIGHT * _smooth_l1(rendered.plain, colors)
        if self.cameras.has_masks:
            loss = loss + MASK_WEIGHT * _smooth_l1(rendered.opacities, masks[:, 0])
        # The first points anchor the surface while the colours are too coarse to. The clamp ignores outliers.
        loss = loss + ANCHOR_WEIGHT * (1 - done) * fields.clamp(-1.5 * LAYER, 1.5 * LAYER).square().mean() / LAYER**2
        loss.backward()

        decay = 0.1 ** max((done - FINEST_FROM) / (1 - FINEST_FROM), 0)
        for group in (*self._point_optimiser.param_groups, *self._network_optimiser.param_groups):
            is_frozen = self.steps < WARM_UP_STEPS and group["name"] in ("shifts", "dirichlet", "widening")
            group["lr"] = 0.0 if is_frozen else self._learning_rates[group["name"]] * decay
        for group in (*self._point_optimiser.param_groups, self._network_optimiser.param_groups[1]):
            if group["params"] and (gradient := group["params"][0].grad) is not None:
                group["eps"] = DAMPING * float(gradient.norm()) / gradient.numel() ** 0.5 + 1e-15
        for optimiser in (self._point_optimiser, self._network_optimiser):
            optimiser.step()
            optimiser.zero_grad()
        self.model.refresh()
        self.steps += 1
        return error.item()


def _smooth_l1(predicted: Tensor, target: Tensor) -> Tensor:
    """The mean absolute error, rounded off near zero."""
    return torch.nn.functional.smooth_l1_loss(predicted, target, beta=0.03)
