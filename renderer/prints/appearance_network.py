"""The appearance network, after Rittig et al. (2021): an MLP for each level, from the coarsest stencil to the finest.

It sees one channel at a time, and only the voxel's proportions and optical depths: the scattering and absorption
coefficients (sigma_s and sigma_a) times a cell's side. So it holds for any material and at any scale. It runs on numpy
arrays and on torch tensors alike.
"""

from collections.abc import Sequence

import numpy as np

from renderer.core.arrays import Array, blend_rows, constant, library_of, rectified, rows_of
from renderer.io.stored.predictor import BLOCKS
from renderer.prints.stencils import Level
from renderer.scene.inks import ANISOTROPY

KNEES = np.array([0.25, 0.1], np.float32)
"""The optical depths, of scattering and of absorption, beyond which the inputs grow as their logarithms."""


def conditions_of(voxel: np.ndarray) -> np.ndarray:
    """(4,): a constant, and the proportions of a voxel whose sides are given along the turned X, Y and Z."""
    return np.append(1, np.log(voxel) - np.log(voxel).mean()).astype(np.float32)


def inputs_of(coefficients: Sequence[Array], voxel: np.ndarray, anisotropy: float) -> list[Array]:
    """For each level, (3, N, 2) log optical depths from a source's (N, 6) sigma_s and sigma_a.

    By the similarity relation (Wyman et al. 1989), media with the same reduced scattering coefficient, sigma_s (1 - g),
    look nearly alike. That allows for any anisotropy g.
    """
    factors = (np.prod(voxel) ** (1 / 3) / KNEES * [(1 - anisotropy) / (1 - ANISOTROPY), 1]).astype(np.float32)
    xp, found = library_of(coefficients[0]), []
    for level, values in enumerate(coefficients):
        logs = xp.log(1 + values * constant(values, np.repeat(factors * np.float32(2**level), 3))) * 0.5
        found.append(xp.stack([logs[:, :3].T, logs[:, 3:].T], axis=2))
    return found


def reflectance(
    weights: dict[str, Array], levels: Sequence[Level], inputs: Sequence[Array], conditions: Array
) -> Array:
    """The forward pass: (M,) for one channel's (N, 2) inputs.

    For each level, `conditions` has one row, or one for each cell that is evaluated.
    """
    state = None
    for number in reversed(range(len(levels))):
        level, block = levels[number], min(number, BLOCKS - 1)
        hidden = _stencil_rows(inputs[number], level.stencils) @ weights[f"stencil.{block}"]
        hidden += conditions[number] @ weights[f"conditions.{block}"]
        if state is not None:
            hidden += (coarse := blend_rows(state, level.parents, level.weights))
        hidden = rectified(hidden) @ weights[f"hidden.{block}"]
        hidden += weights[f"hidden_bias.{block}"]
        hidden = rectified(hidden) @ weights[f"output.{block}"]
        hidden += weights[f"output_bias.{block}"]
        if state is not None and block:
            hidden += 0.5 * coarse
        state = hidden
    return 0.5 + 0.5 * library_of(hidden).tanh(hidden[:, 0])


def _stencil_rows(inputs: Array, stencils: np.ndarray) -> Array:
    if isinstance(inputs, np.ndarray):  # a pair as one item is gathered three times as fast
        return np.ascontiguousarray(inputs).view(np.int64)[:, 0].take(stencils).view(np.float32)
    return rows_of(inputs, stencils).reshape(len(stencils), -1)


def colors(
    weights: dict[str, Array],
    levels: Sequence[Level],
    coefficients: Sequence[Array],
    voxel: np.ndarray,
    anisotropy: float,
) -> Array:
    """(M, 3) for the surface voxels of a plan."""
    inputs = inputs_of(coefficients, voxel, anisotropy)
    conditions = [constant(inputs[0], conditions_of(voxel))] * len(levels)
    channels = [reflectance(weights, levels, [level[channel] for level in inputs], conditions) for channel in range(3)]
    return library_of(inputs[0]).stack(channels, axis=1)
