"""The levels of blur. Each is a matrix for every axis, from the voxels to a lattice that is centred on them."""

from typing import Literal

import numpy as np
from scipy.special import ndtr

from renderer.volumes.network import SIGMAS

Kernel = Literal["gaussian", "box"]


def lattice(voxels: int, stride: int) -> np.ndarray:
    """The centres of its cells, in voxels from the corner. All are within the volume."""
    count = -(-voxels // stride)
    return voxels / 2 + (np.arange(count) - (count - 1) / 2) * stride


def blur_matrix(
    voxels: int, centers: np.ndarray, level: int, kernel: Kernel = "gaussian", is_open: bool = True
) -> np.ndarray:
    """(centres, voxels). A box reaches twice as far as the Gaussian's sigma.

    Beyond an open volume there is air, and beyond any other its border goes on.
    """
    offsets = (np.arange(voxels + 1) - centers[:, None]) / SIGMAS[level]
    below = ndtr(offsets.clip(-5, 5)) if kernel == "gaussian" else (offsets / 4 + 0.5).clip(0, 1)
    if not is_open:
        below[:, 0], below[:, -1] = 0, 1
    return np.diff(below).astype(np.float32)


def blurred(values: np.ndarray, level: int, stride: int, is_open: bool = True) -> np.ndarray:
    """One channel of any dimension, on the lattice with this stride."""
    for _ in range(values.ndim):
        matrix = blur_matrix(len(values), lattice(len(values), stride), level, is_open=is_open)
        values = np.tensordot(values, matrix, (0, 1))
    return values
