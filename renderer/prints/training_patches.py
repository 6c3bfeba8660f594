"""What the predictor is trained on: small patches of random prints, path-traced, with their stencils."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from renderer.core.grid import Volume
from renderer.core.print_views import AXES, NO_SURFACE, heights_of, order_of
from renderer.device.backend import Device
from renderer.device.torch_device import torch_device
from renderer.prints import stencil_sources
from renderer.prints.appearance_network import conditions_of, inputs_of
from renderer.prints.path_traced import GroundTruth
from renderer.prints.random_prints import random_print
from renderer.prints.stencils import STENCIL, Level, plan_for
from renderer.volumes.decoding import Fitted
from renderer.volumes.targets import Targets
from renderer.volumes.training import fit_network, hyperparameters_for, new_network

SIDE, SAMPLES = 26, 24
"""A patch's side in columns, and its samples per pixel. Its noise is as large as the error to be reached, but averages
out, so time is better spent on more prints."""
PATCHES = 6
FIT_EVERY, FIT_STEPS, FITTED_PATCHES = 50, 300, 30
"""Some prints are seen through a representation network, so that the predictor learns to forgive its errors."""


@dataclass
class Example:
    levels: list[Level]
    inputs: list[np.ndarray]
    conditions: np.ndarray
    colors: np.ndarray


def examples_of(device: Device, seed: int, number: int) -> Iterator[Example]:
    """The patches of one random print."""
    rng = np.random.default_rng([seed, number])
    volume = random_print(rng)
    reference, fitted = GroundTruth(device, volume), None
    if number % FIT_EVERY == FIT_EVERY - 1:
        fitted = _roughly_fitted(volume, ("grid", "fourier")[number // FIT_EVERY % 2], rng)
    for _ in range(FITTED_PATCHES if fitted else PATCHES):
        view = str(rng.choice(list(AXES), p=[0.3, 0.2, 0.125, 0.125, 0.125, 0.125]))
        heights, order = heights_of(volume, view), order_of(view)
        if not len(seen := np.argwhere(heights != NO_SURFACE)):
            continue
        first = (seen[rng.integers(len(seen))] - SIDE // 2).clip(0, np.maximum(np.subtract(heights.shape, SIDE), 0))
        x, z = (
            slice(int(start), min(int(start) + SIDE, side)) for start, side in zip(first, heights.shape, strict=True)
        )
        within = np.full_like(heights, NO_SURFACE)
        within[x, z] = heights[x, z]
        plan = plan_for((volume.values.shape[order[1]], *heights.shape), within)
        if fitted:
            coefficients = stencil_sources.from_network(fitted, view, plan)
        else:
            coefficients = stencil_sources.from_labels(volume, view, plan, "box" if rng.random() < 0.45 else "gaussian")
        colors = reference.appearance(view, SAMPLES, int(rng.integers(2**32)), (x, z))[heights[x, z] != NO_SURFACE]
        if reference.was_interrupted:
            raise KeyboardInterrupt
        voxel = volume.voxel[order]
        inputs = [level.astype(np.float16) for level in inputs_of(coefficients, voxel, volume.anisotropy)]
        levels = [
            Level(np.empty(0), at.stencils.astype(np.uint16), at.parents.astype(np.uint16), at.weights)
            for at in plan.levels
        ]
        yield Example(levels, inputs, conditions_of(voxel), colors)


def _roughly_fitted(volume: Volume, encoding: str, rng: np.random.Generator) -> Fitted:
    targets, hyperparameters = Targets(volume, rng), hyperparameters_for(encoding, 3, steps=FIT_STEPS)
    network = new_network(targets, encoding, hyperparameters, True, rng)
    if fit_network(network, targets, hyperparameters, True, torch_device(), None, None).interrupted:
        raise KeyboardInterrupt
    return Fitted(network, targets.ranges, heights=targets.heights)


def batch_of(
    examples: list[Example], rng: np.random.Generator
) -> tuple[list[Level], list[np.ndarray], list[np.ndarray], np.ndarray]:
    """The arguments of `reflectance` and its target: one channel of each example.

    For data augmentation, each is rotated and mirrored at random.
    """
    channels, symmetries = rng.integers(3, size=len(examples)), rng.integers(8, size=len(examples))
    square = np.arange(np.prod(STENCIL)).reshape(STENCIL)
    orders = [
        (square.swapaxes(1, 2) if symmetry & 4 else square)[:, :: 1 - 2 * (symmetry & 1), :: 1 - (symmetry & 2)].ravel()
        for symmetry in symmetries
    ]
    own = np.array(
        [
            example.conditions[[0, 3, 2, 1]] if symmetry & 4 else example.conditions
            for example, symmetry in zip(examples, symmetries, strict=True)
        ]
    )
    levels, inputs, conditions = [], [], []
    counts = np.array([[len(level.stencils) for level in example.levels] + [0] for example in examples], np.int32)
    for number in range(len(examples[0].levels)):
        parts = [example.levels[number] for example in examples]
        values = [example.inputs[number][channel] for example, channel in zip(examples, channels, strict=True)]
        first_cells = np.cumsum([0, *map(len, values)], dtype=np.int32)
        first_parents = np.cumsum([0, *counts[:, number + 1]], dtype=np.int32)
        stencils = np.vstack([part.stencils[:, orders[k]] + first_cells[k : k + 1] for k, part in enumerate(parts)])
        parents = np.vstack([part.parents + first_parents[k : k + 1] for k, part in enumerate(parts)])
        levels.append(Level(np.empty(0), stencils, parents, np.vstack([part.weights for part in parts])))
        inputs.append(np.vstack(values, dtype=np.float32))
        conditions.append(np.repeat(own, counts[:, number], axis=0))
    target = np.concatenate([example.colors[:, channel] for example, channel in zip(examples, channels, strict=True)])
    return levels, inputs, conditions, target
