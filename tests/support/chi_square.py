"""Pearson's test of samples against the density that they claim to have."""

from functools import cache

import numpy as np
from scipy import stats

SAMPLES = 300_000
SIGNIFICANCE = 1e-6
ANGLES = (0, -np.pi), (np.pi, np.pi)


def uniform(columns):
    return np.random.default_rng(7).random((SAMPLES, columns), np.float32)


def p_value(counts, expected, total_variance=0.0):
    """Whatever the cells do not hold, of samples or of density, is one more cell: the samples that failed.

    That cell takes the whole error of the sum of `expected`, whose variance is `total_variance`.
    """
    counts = np.append(counts, SAMPLES - counts.sum())
    expected = np.append(expected, max(SAMPLES - expected.sum(), 0))
    # Thin cells are pooled. Their floor stands for the error of the quadrature.
    thin = expected < 200
    counts = np.append(counts[~thin], counts[thin].sum())
    expected = np.append(expected[~thin], expected[thin].sum())
    assert len(counts) > 2
    variances = np.maximum(expected, 200)
    variances[-1] += total_variance
    return stats.chi2.sf(((counts - expected) ** 2 / variances).sum(), len(counts) - 1)


def quadrature(low, high, side):
    """The x and y of `side` times `side` points in a box.

    Jitter keeps an edge that runs along the grid from erring the same way all along.
    """
    steps = np.indices((side, side)) + np.random.default_rng(8).random((2, side, side))
    return [a + (b - a) * step / side for a, b, step in zip(low, high, steps, strict=True)]


def planar_p_value(points, density, low, high, cells=16, fineness=64):
    """`density` takes arrays of x and y within the box from `low` to `high`."""
    return _p_value_on_grid(points, density(*quadrature(low, high, cells * fineness)), low, high, cells)


def _p_value_on_grid(points, densities, low, high, cells):
    """The `densities` are those at the points of `quadrature`."""
    shares, fineness = densities * (np.prod(np.subtract(high, low)) / densities.size * SAMPLES), len(densities) // cells
    expected = shares.reshape(cells, fineness, cells, fineness).sum(axis=(1, 3), dtype=np.float64)
    counts = np.histogram2d(*points.T, bins=cells, range=list(zip(low, high, strict=True)))[0]
    # The differences between neighbours measure the noise that the jitter adds.
    return p_value(counts.ravel(), expected.ravel(), np.square(shares[:, ::2] - shares[:, 1::2]).sum())


@cache
def _sphere():
    """The directions of a quadrature over both angles, and the sines of their polar angles."""
    polar, around = quadrature(*ANGLES, 24 * 48)
    grid = np.stack([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)], -1)
    return grid.reshape(-1, 3).astype(np.float32), np.sin(polar)


def spherical_p_value(directions, density):
    """`directions` holds the samples that did not fail. `density` takes (N, 3) float32 directions."""
    (grid, sines), (x, y, z) = _sphere(), directions.astype(np.float64).T
    angles = np.column_stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    return _p_value_on_grid(angles, density(grid.copy()).reshape(sines.shape) * sines, *ANGLES, cells=24)
