"""Training the predictor: path-trace patches of random prints, then minimise the mean squared error on them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from renderer.core.arrays import like
from renderer.core.errors import notice
from renderer.core.timing import Progress, task
from renderer.core.training_loop import TrainingLoop
from renderer.device.backend import select_device
from renderer.device.fallback import falling_back
from renderer.device.torch_device import torch_device
from renderer.io.stored.container import Arrays
from renderer.io.stored.predictor import shapes_of, write_predictor
from renderer.prints.appearance_network import reflectance
from renderer.prints.training_patches import Example, batch_of, examples_of
from renderer.volumes.descent import Muon, descend, to_tensors, write_back

BATCH = 8
"""Patches in a step."""
LEARNING_RATES = {"hidden": 0.008, "outer": 0.003}
WEIGHT_DECAY = 0.02
AFTER_CTRL_C = 20.0
"""Seconds of training on the prints so far, if Ctrl-C comes while they are traced."""


@dataclass(frozen=True)
class TrainingResult:
    prints: int
    steps: int
    interrupted: bool


def train_predictor(output: Path, device: str, prints: int, steps: int, width: int, seed: int) -> TrainingResult:
    """If a GPU fails, the prints that it has traced are kept."""
    examples: list[Example] = []
    traced = 0
    with task("prints traced") as progress:
        try:
            while traced < prints:
                if progress:
                    progress(traced, prints)
                examples += _examples_of(device, seed, traced)
                traced += 1
        except KeyboardInterrupt:
            if not examples:
                raise
            notice(f"training for {AFTER_CTRL_C:.0f} s on the {traced} prints so far")
    weights = new_weights(width, rng := np.random.default_rng(seed))
    with task("percent of training") as progress:
        done = learn(weights, examples, rng, steps, AFTER_CTRL_C if traced < prints else None, progress)
    write_predictor(output, weights, {"prints": traced, "steps": done.steps, "seed": seed})
    return TrainingResult(traced, done.steps, done.interrupted or traced < prints)


@falling_back
def _examples_of(device: str, seed: int, number: int) -> list[Example]:
    return list(examples_of(select_device(device), seed, number))


def new_weights(width: int, rng: np.random.Generator) -> Arrays:
    gains = {"stencil": 0.7, "conditions": 0.3, "hidden": 1.2, "output": 0.3}
    return {
        name: rng.normal(0, gains.get(name.partition(".")[0], 0) / shape[0] ** 0.5, shape).astype(np.float32)
        for name, shape in shapes_of(width).items()
    }


@falling_back
def learn(
    weights: Arrays,
    examples: list[Example],
    rng: np.random.Generator,
    steps: int,
    seconds: float | None,
    progress: Progress | None,
) -> TrainingLoop:
    """Changes the weights in place."""
    tensors = {name: tensor.requires_grad_() for name, tensor in to_tensors(weights, torch_device()).items()}
    hidden = {name: tensor for name, tensor in tensors.items() if tensor.ndim == 2 and min(tensor.shape) > 4}
    outer = [tensor for name, tensor in tensors.items() if name not in hidden]
    optimisers = [
        Muon(hidden.values(), LEARNING_RATES["hidden"], WEIGHT_DECAY),
        torch.optim.Adam(outer, LEARNING_RATES["outer"], betas=(0.9, 0.99), fused=True),
    ]

    def loss_at(_: float) -> torch.Tensor:
        levels, inputs, conditions, target = batch_of(
            [examples[k] for k in rng.integers(len(examples), size=BATCH)], rng
        )
        predicted = reflectance(tensors, levels, list(map(to_device, inputs)), list(map(to_device, conditions)))
        return (predicted - to_device(target)).square().mean()

    def to_device(array: np.ndarray) -> torch.Tensor:
        return like(outer[0], array)

    loop = descend(loss_at, optimisers, steps, seconds, progress)
    write_back(tensors, weights)
    return loop
