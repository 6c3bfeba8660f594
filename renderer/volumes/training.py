"""Initialising the representation network, an MLP on Fourier features or a hash grid, and training it."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from renderer.core.timing import Progress
from renderer.core.training_loop import TrainingLoop
from renderer.io.stored.fitted import grid_sides
from renderer.volumes.descent import Muon, descend, to_tensors, write_back
from renderer.volumes.network import SIGMAS, SKIP_EVERY, Network
from renderer.volumes.targets import Targets

FEATURES = 4
"""In each entry of a hash grid."""
LEARNING_RATES = {"hidden": 0.02, "outer": 0.004, "grid": 0.04}


@dataclass(frozen=True)
class Hyperparameters:
    width: int
    depth: int
    """Hidden layers, besides a last one of half the width."""
    steps: int
    batch: int
    """Samples in a step."""


DEFAULTS = {
    ("fourier", 3): Hyperparameters(128, 3, 1500, 4096),
    ("fourier", 2): Hyperparameters(96, 4, 2500, 4096),
    ("grid", 3): Hyperparameters(64, 1, 1000, 8192),
    ("grid", 2): Hyperparameters(48, 1, 1500, 4096),
}
"""By encoding and dimension."""


def hyperparameters_for(encoding: str, dimensions: int, **changes: int | None) -> Hyperparameters:
    return replace(DEFAULTS[encoding, dimensions], **{name: value for name, value in changes.items() if value})


def new_network(
    targets: Targets, encoding: str, hyperparameters: Hyperparameters, supersample: bool, rng: np.random.Generator
) -> Network:
    """With He initialisation for the hidden layers."""
    shape = targets.shape
    if encoding == "fourier":
        arrays = {"frequencies": _frequencies(shape, supersample, rng)}
        inputs = 2 * arrays["frequencies"].shape[1]
    else:
        rows, arrays = 2 ** int(np.clip(np.log2(targets.detailed / 2.5 + 1), 11, 20)), {}
        for k in range(max(math.ceil(math.log2(max(shape))) - 2, 2)):
            count = min(math.prod(map(int, grid_sides(shape, k))), rows // 2 if k else rows)
            arrays[f"grid.{k}"] = rng.uniform(-1e-2, 1e-2, (count, FEATURES))
        inputs = FEATURES * len(arrays)
    inputs += len(shape) + len(SIGMAS)
    widths = [
        inputs,
        *[hyperparameters.width] * hyperparameters.depth,
        max(hyperparameters.width // 2, 8),
        targets.ranges.shape[1],
    ]
    for layer, outputs in enumerate(widths[1:]):
        rows = widths[layer] + inputs * (0 < layer < hyperparameters.depth and layer % SKIP_EVERY == 0)
        arrays[f"weights.{layer}"] = rng.normal(
            0, (2 / rows) ** 0.5 * (0.1 if layer > hyperparameters.depth else 1), (rows, outputs)
        )
        arrays[f"biases.{layer}"] = np.full(outputs, 0.4 if layer > hyperparameters.depth else 0.0)
    return Network(shape, {name: array.astype(np.float32) for name, array in arrays.items()})


def _frequencies(shape: tuple[int, ...], supersample: bool, rng: np.random.Generator) -> np.ndarray:
    """Fourier features (Tancik et al. 2020): along the axes, from half a wave over the whole side to one wave in two
    voxels; and in random directions."""
    along_axes, oblique = (20, 20) if len(shape) == 3 else (16, 96)
    columns = [
        np.outer(axis, np.geomspace(np.pi / side, (1.3 if supersample else 0.9) * np.pi, along_axes))
        for axis, side in zip(np.eye(len(shape)), shape, strict=True)
    ]
    directions = rng.normal(size=(len(shape), oblique))
    lengths = np.geomspace(2 * np.pi / max(shape), 2.0, oblique)
    return np.hstack([*columns, directions / np.linalg.norm(directions, axis=0) * lengths])


def fit_network(
    network: Network,
    targets: Targets,
    hyperparameters: Hyperparameters,
    supersample: bool,
    device: torch.device,
    seconds: float | None,
    progress: Progress | None,
) -> TrainingLoop:
    """Minimises a weighted L2 loss, by Muon for the hidden layers and Adam for the rest. The arrays are overwritten."""
    tensors = to_tensors(network.arrays, device)
    for name, tensor in tensors.items():
        tensor.requires_grad_(name != "frequencies")
    in_torch = Network(network.shape, tensors)
    hidden = [tensors[f"weights.{layer}"] for layer in range(network.depth - 1)]
    outer = [tensors[f"biases.{layer}"] for layer in range(network.depth)] + [tensors[f"weights.{network.depth - 1}"]]
    grids = [tensor for name, tensor in tensors.items() if name.startswith("grid.")]
    groups = [{"params": outer, "lr": LEARNING_RATES["outer"]}, {"params": grids, "lr": LEARNING_RATES["grid"]}]
    optimisers = [
        Muon(hidden, LEARNING_RATES["hidden"]),
        torch.optim.Adam(groups, betas=(0.9, 0.99), eps=1e-12, fused=True),
    ]

    def loss_at(_: float) -> torch.Tensor:
        positions, levels, values = targets.draw(hyperparameters.batch, supersample)
        predicted = in_torch(torch.from_numpy(positions).to(device), levels)
        target = torch.from_numpy(values).to(device)
        encoded_target = target if targets.is_picture else target.sqrt()
        # Outputs are clipped, so beyond the right end of the range there is no error, and an edge can be sharp.
        is_saturated = ((predicted < 0) & (target < 1e-5)) | ((predicted > 1) & (target >= 1))
        errors = torch.where(is_saturated, 0, predicted - encoded_target).square()
        return (errors if targets.is_picture else errors * (0.4 + target)).mean()

    loop = descend(loss_at, optimisers, hyperparameters.steps, seconds, progress)
    write_back(tensors, network.arrays)
    return loop
