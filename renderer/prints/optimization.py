"""Choosing the resin of every voxel of a slab, by gradient descent through the predictor.

The predictor only ever sees a printable slab: each voxel has the resin with the highest score. The gradient reaches the
scores as if the voxel were their softmax mixture. That is the straight-through estimator (Bengio et al. 2013).
"""

from typing import Any

import numpy as np
import torch

from renderer.core.arrays import like, on_host
from renderer.core.grid import Volume, coefficients_of
from renderer.core.timing import Progress
from renderer.core.training_loop import TrainingLoop
from renderer.device.fallback import falling_back
from renderer.device.torch_device import torch_device
from renderer.io.stored.container import Arrays
from renderer.prints.appearance_network import colors
from renderer.prints.layout import Slab
from renderer.prints.separation import color_loss
from renderer.prints.stencil_sources import PlannedBlur
from renderer.prints.stencils import Level, plan_for
from renderer.volumes.descent import descend, to_tensors

LEARNING_RATE, TEMPERATURE = 0.25, 2.0


@falling_back
def optimized(
    weights: Arrays,
    slab: Slab,
    target: np.ndarray,
    shares: np.ndarray,
    steps: int,
    seconds: float | None,
    rng: np.random.Generator,
    progress: Progress | None,
) -> tuple[Volume, TrainingLoop]:
    """The slab whose top looks most like the (X, Z, 3) target, from (X, Z, resins) mixtures to start with."""
    tensors = to_tensors(weights, device := torch_device())
    table = torch.from_numpy(coefficients_of(slab.resins)).to(device)
    target_colors = like(table, target.reshape(-1, 3))
    shape = (slab.base_layers + slab.layers, *target.shape[:2])
    plan = plan_for(shape, np.full(shape[1:], shape[0] - 1))
    blur = PlannedBlur(plan, "gaussian", shape, table)
    levels = [Level(at.cells, *(like(table, a) for a in (at.stencils, at.parents, at.weights))) for at in plan.levels]
    base = table[slab.base].expand(slab.base_layers, *shape[1:], 6)
    # With Gumbel noise, each resin wins as often as its share says. Resins come first, where torch's softmax is quick.
    noise = rng.gumbel(size=(len(table), slab.layers, *shape[1:])).astype(np.float32)
    scores = like(table, noise + np.log(shares + 2e-3).transpose(2, 0, 1)[:, None]).requires_grad_()
    best: list[Any] = [np.inf, scores.detach().max(0).indices]

    def loss_at(_: float) -> torch.Tensor:
        choices = scores.detach().max(0).indices
        soft = torch.tensordot((scores / TEMPERATURE).softmax(0), table, ([0], [0]))
        grid = torch.cat([base, (soft - soft.detach()).add_(torch.nn.functional.embedding(choices, table))])
        predicted = colors(tensors, levels, blur.from_coefficients(grid), slab.voxel, slab.anisotropy)
        loss = color_loss(predicted, target_colors).mean()
        if (error := loss.item()) < best[0]:
            best[:] = error, choices
        return loss

    optimiser = torch.optim.Adam([scores], LEARNING_RATE, betas=(0.5, 0.95), eps=1e-16, fused=True)
    done = descend(loss_at, [optimiser], steps, seconds, progress)
    return slab.printed(on_host(best[1]).transpose(1, 0, 2)), done
