"""The predictor's training set: random prints of every kind. None is one of the test slabs or the ball."""

from dataclasses import replace

import numpy as np

from renderer.core.grid import Ink, Volume
from renderer.prints.dithering import diffuse_errors, dither, separate
from renderer.scene.inks import INKS, VOXEL
from renderer.scene.print_grids import make_print

MOST_VOXELS = 700_000
Axes = tuple[np.ndarray, ...]
"""The coordinates of the voxels in millimetres, shaped to broadcast."""


def random_print(rng: np.random.Generator) -> Volume:
    voxel = (
        rng.permutation(VOXEL) if rng.random() < 0.7 else _log_uniform(rng, 0.03, 0.09, 3) * _log_uniform(rng, 0.5, 2)
    )
    size = _log_uniform(rng, 2.5, 12, 3) * [1, rng.choice([0.15, 0.4, 0.4, 1, 1]), 1]
    shape = size / voxel
    shape = np.maximum(shape * min((MOST_VOXELS / shape.prod()) ** (1 / 3), 1), 6).astype(int)
    axes = np.ix_(
        *((np.arange(n, dtype=np.float32) - (n - 1) / 2) * side for n, side in zip(shape, voxel.tolist(), strict=True))
    )
    depths = _depths(rng, axes, shape * voxel / 2)
    labels = _solid_colors(rng, axes) if rng.random() < 0.35 else _dithered(rng, axes, depths)
    labels = np.pad(np.where(depths > 0, labels, 0), rng.choice([0, 0, 1, 2, 4]))
    return make_print(labels, INKS if rng.random() < 0.75 else _other_inks(rng), voxel)


def _log_uniform(
    rng: np.random.Generator, low: float, high: float, size: int | tuple[int, ...] | None = None
) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _smooth_noise(rng: np.random.Generator, axes: Axes, length: float, is_flat: bool = False) -> np.ndarray:
    """Smooth noise of about unit size, with features of about this length. If flat, it does not vary along Y."""
    count = 10
    rates = rng.normal(size=(3, count)) * _log_uniform(rng, 1, 4, count) / length * [[1], [not is_flat], [1]]
    x, y, z = (
        np.exp(1j * axis.reshape(-1, 1) * rate).astype(np.complex64) for axis, rate in zip(axes, rates, strict=True)
    )
    x *= np.exp(2j * np.pi * rng.random(count)) * (2 / count) ** 0.5
    return ((x[:, None] * y) @ z.T).real


def _depths(rng: np.random.Generator, axes: Axes, radii: np.ndarray) -> np.ndarray:
    """About the signed distance to the surface of a random shape, positive inside."""
    x, y, z = (radius - abs(axis) for axis, radius in zip(axes, radii.tolist(), strict=True))
    box, kind = np.minimum(np.minimum(x, z), y), rng.choice(["box", "round", "rough"], p=[0.5, 0.3, 0.2])
    if kind == "box":
        return box
    is_round = (rng.permutation(3) < rng.choice([2, 3, 3])).tolist()
    squares = sum((axis / radius) ** 2 * has for axis, radius, has in zip(axes, radii.tolist(), is_round, strict=True))
    depths = (1 - np.sqrt(squares)) * float(radii[is_round].min())
    if kind == "rough":
        bumps = _smooth_noise(rng, axes, float(_log_uniform(rng, 1, 4)))
        depths = depths + bumps * float(radii.min() * rng.uniform(0.1, 0.5))
    depths = np.minimum(depths, box)
    return depths if (depths > 0).mean() > 0.1 else box


def _solid_colors(rng: np.random.Generator, axes: Axes) -> np.ndarray:
    """Blocks or blobs, each of one resin."""
    chances, is_flat = rng.dirichlet([0.7, 0.7, 0.7, 0.7, 2]), rng.random() < 0.6
    table = 1 + rng.choice(5, (12, 12, 12), p=chances)
    if rng.random() < 0.6:
        x, y, z = (np.searchsorted(np.sort(rng.uniform(-1, 1, rng.integers(12))) * axis.max(), axis) for axis in axes)
        return table[x, y * (not is_flat), z]
    first, second = (
        (_smooth_noise(rng, axes, float(_log_uniform(rng, 1, 8)), is_flat) + 6).astype(int) % 12 for _ in range(2)
    )
    return table[first, second, 0]


def _dithered(rng: np.random.Generator, axes: Axes, depths: np.ndarray) -> np.ndarray:
    """A coloured skin on a core that is mostly white."""
    is_skin = (depths > 0) & (depths < _log_uniform(rng, 0.12, 1.2))
    length, is_flat, is_sharp = float(_log_uniform(rng, 0.4, 6)), rng.random() < 0.5, rng.random() < 0.5
    fields = np.column_stack([_smooth_noise(rng, axes, length, is_flat)[is_skin] for _ in range(4)])
    fields = np.round(fields) if is_sharp else fields
    if rng.random() < 0.5:
        shares = separate(
            1 / (1 + np.exp(-1.5 * fields[:, :3] - fields[:, 3:] - rng.normal(0, 1, 3).astype(np.float32)))
        )
    else:  # resins in any order of depth, as an optimiser puts them
        fields = np.column_stack([fields, depths[is_skin] * 4]) @ rng.normal(0, 0.9, (5, 5)).astype(np.float32)
        shares = np.exp((fields + rng.normal([0, 0, 0, -0.5, 1.5], 1).astype(np.float32)).clip(-30, 30))
        shares /= shares.sum(axis=1, keepdims=True)
    labels, method = np.full(depths.shape, 5 if rng.random() < 0.85 else rng.integers(6), np.uint8), rng.random()
    if method < 0.35:
        everywhere = np.zeros((*depths.shape, 5), np.float32)
        everywhere[..., 4], everywhere[is_skin] = 1, shares
        labels[is_skin] = 1 + diffuse_errors(everywhere)[is_skin]
    else:
        voxels = np.argwhere(is_skin) if method < 0.75 else rng.integers(2**16, size=(len(shares), 3))
        labels[is_skin] = 1 + dither(shares, voxels[:, rng.permutation(3)])
    return labels


def _other_inks(rng: np.random.Generator) -> tuple[Ink, ...]:
    def changed(ink: Ink) -> Ink:
        factors = _log_uniform(rng, 0.3, 3, (2, 3))
        scattering, absorption = np.multiply([ink.scattering, ink.absorption], factors).tolist()
        return replace(ink, scattering=tuple(scattering), absorption=tuple(absorption))

    return tuple(map(changed, INKS))
