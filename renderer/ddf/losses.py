"""The losses of a predicted distance against the true one, which is infinite on a miss."""

import torch
from torch import Tensor

SQUASHES = {"tanh": torch.tanh, "erf": torch.erf, "sigmoid": lambda x: 2 * torch.sigmoid(2 * x) - 1}
"""Each has a slope of about 1 at zero, and tends to 1."""


def distance_loss(name: str, predicted: Tensor, true: Tensor, delta: float) -> Tensor:
    """The clamped or squashed L1 loss of each sample, in units of `delta`, beyond which distances hardly matter."""
    predicted, true = predicted / delta, true / delta
    if name in SQUASHES:
        # L1, where the thesis has L2, whose gradient vanishes long before the surface is sharp.
        return (SQUASHES[name](predicted) - SQUASHES[name](true)).abs()
    # Clamping the prediction too, as the paper does, would leave no gradient once it has passed delta.
    error = predicted - true.clamp(-1, 1)
    return torch.where(true >= 1, (-error).relu(), torch.where(true <= -1, error.relu(), error.abs()))


def eikonal_loss(here: Tensor, ahead: Tensor, step: Tensor | float) -> Tensor:
    """The directional eikonal equation: the distance's derivative along the ray is -1. By a finite difference."""
    return torch.nn.functional.huber_loss((ahead - here) / step, -torch.ones_like(here), reduction="none")
