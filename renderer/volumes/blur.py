"""The levels of blur, a Gaussian pyramid. The filter is separable: a matrix for each axis, from voxels to a lattice."""

from typing import Literal

import numpy as np
from scipy.special import ndtr

from renderer.volumes.network import SIGMAS

Kernel = Literal["gaussian", "box"]


def lattice(voxels: int, stride: int) -> np.ndarray:
    """The centres of a lattice's cells, in voxels from the corner. It is centred on the volume, and lies within."""
    count = -(-voxels // stride)
    return voxels / 2 + (np.arange(count) - (count - 1) / 2) * stride


def blur_matrix(
    voxels: int, centers: np.ndarray, level: int, kernel: Kernel = "gaussian", is_open: bool = True
) -> np.ndarray:
    """(centres, voxels) filter weights. A box's radius is twice the Gaussian's sigma.

    Beyond an open volume there is air (zero padding). Any other is clamped to its border.
    """
    offsets = (np.arange(voxels + 1) - centers[:, None]) / SIGMAS[level]
    cdf = ndtr(offsets.clip(-5, 5)) if kernel == "gaussian" else (offsets / 4 + 0.5).clip(0, 1)
    if not is_open:
        cdf[:, 0], cdf[:, -1] = 0, 1
    return np.diff(cdf).astype(np.float32)


def blurred(values: np.ndarray, level: int, stride: int, is_open: bool = True) -> np.ndarray:
    """One channel of any dimension, on the lattice with this stride."""
    for _ in range(values.ndim):
        matrix = blur_matrix(len(values), lattice(len(values), stride), level, is_open=is_open)
        values = np.tensordot(values, matrix, (0, 1))
    return values
