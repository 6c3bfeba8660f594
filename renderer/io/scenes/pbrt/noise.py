"""Gradient noise (Perlin 2002). Its lattice is shuffled in another way than pbrt's, so only its statistics agree."""

from itertools import product

import numpy as np

MOST_OCTAVES = 6
"""Finer ones would fall between the texels that they are baked to."""
LACUNARITY = 1.99
_SHUFFLE = np.tile(np.random.RandomState(0).permutation(256), 3)
_GRADIENTS = np.array([edge for edge in product((-1, 0, 1), repeat=3) if np.count_nonzero(edge) == 2], np.float32)
_GRADIENTS = _GRADIENTS[_SHUFFLE % 12].T.copy()


def noise(points: np.ndarray) -> np.ndarray:
    """(N, 1), from about -1 to 1, at (N, 3) points."""
    floors = np.floor(points := np.nan_to_num(points).clip(-1e15, 1e15).T)
    cells, offsets = floors.astype(np.int64) & 255, (points - floors).astype(np.float32)
    fade = offsets**3 * (offsets * (6 * offsets - 15) + 10)
    weights, total = (1 - fade, fade), np.zeros(points.shape[1], np.float32)
    for i, j in product((0, 1), repeat=2):
        column = _SHUFFLE[_SHUFFLE[cells[0] + i] + cells[1] + j] + cells[2]
        for k in (0, 1):
            slope = sum(_GRADIENTS[axis][column + k] * (offsets[axis] - end) for axis, end in enumerate((i, j, k)))
            total += slope * weights[i][0] * weights[j][1] * weights[k][2]
    return total[:, None]


def fbm(points: np.ndarray, roughness: float, octaves: int) -> np.ndarray:
    layers = (roughness**octave * noise(points * LACUNARITY**octave) for octave in range(min(octaves, MOST_OCTAVES)))
    return sum(layers, np.zeros((len(points), 1)))


def turbulence(points: np.ndarray, roughness: float, octaves: int) -> np.ndarray:
    """Octaves that are too fine count with their mean, as they do in pbrt."""
    total = np.zeros((len(points), 1))
    for octave in range(min(octaves, 32)):
        total += roughness**octave * (np.abs(noise(points * LACUNARITY**octave)) if octave < MOST_OCTAVES else 0.2)
    return total
