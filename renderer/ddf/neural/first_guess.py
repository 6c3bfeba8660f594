"""The features that training starts from. From noise, ten minutes on a CPU are too few for neighbours to agree.

They are local means of the surface: its normal, a corner's height over its tangent planes, its texels, and a code for
its material. Training changes them freely, and only the networks read them.
"""

from dataclasses import replace

import numpy as np
import torch

from kernels.fields.neural.mlps import FEATURES
from renderer.core.field import CORNERS, NeuralField, corner_numbers
from renderer.ddf.neural.examples import Sampler
from renderer.ddf.neural.model import SCALE, corner_weights, to_bytes
from renderer.ddf.neural.slabs import add_normals, empty_slabs

POINTS_FOR_A_CELL, CHUNK, REACH = 16, 2**19, 0.35
"""The last is how far, in cells, a point may lie from a cell whose corners it serves."""
NOISE, HEIGHT = 0.03, 0.6


def with_first_features(field: NeuralField, sampler: Sampler, rng: np.random.Generator) -> NeuralField:
    corners, count = corner_numbers(field)
    width = 4 if field.looks is None else 4 + FEATURES
    sums, totals = torch.zeros(count, width), torch.full((count,), 1e-6)
    normals = np.zeros((len(field.cells), 3))
    codes = np.array(np.unravel_index(np.arange(len(field.finishes)) * 13 % 27, (3, 3, 3)), np.float32).T - 1
    for _ in range(POINTS_FOR_A_CELL * len(field.cells) // CHUNK + 1):
        seen = sampler.sights(rng, min(CHUNK, 4 * POINTS_FOR_A_CELL * len(field.cells)), REACH, depth_noise=0)
        add_normals(normals, seen)
        looks = [] if field.looks is None else [2 * seen.texels[:, :5] - 1, codes[seen.finishes]]
        values = torch.from_numpy(SCALE * np.hstack([seen.normals[:, :1], seen.normals, *looks]))
        weights = (corner_weights(torch.from_numpy(seen.positions.clip(0, 1))) ** 2 + 1e-3).T
        weights = weights * torch.from_numpy(seen.weights)
        for corner, numbers, weight in zip(CORNERS, torch.from_numpy(corners[seen.cells]).T, weights, strict=True):
            values[:, 0] = torch.from_numpy(HEIGHT * np.einsum("nk,nk->n", corner - seen.positions, seen.normals))
            sums.index_add_(0, numbers, weight[:, None] * values)
            totals.index_add_(0, numbers, weight)
    means = sums / totals[:, None]
    features = torch.cat([means[:, :4], NOISE * torch.randn(count, FEATURES - 4)], 1)
    learned = None if field.looks is None else to_bytes(means[:, 4:])
    return replace(field, slabs=empty_slabs(normals), features=to_bytes(features), looks=learned)
