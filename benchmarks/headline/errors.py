"""The error of an unbiased renderer without a converged reference: from whole pictures that differ only in their seed.

Each picture is made as a user would make it, so stratified samples and learning count for exactly what they give.
Pictures are (seeds, H, W, 3). The standard errors take pixels to be independent, as they are under a box filter.
"""

from dataclasses import dataclass

import numpy as np

DARK = 0.01
"""Is added to the square of a pixel, so that black ones do not decide a relative error."""
KEPT = 0.999
"""The share of the pixels that a trimmed error counts."""


@dataclass(frozen=True)
class Error:
    """The relative MSE of one picture."""

    whole: float
    trimmed: float
    """Without the worst pixel in a thousand."""
    uncertainty: float
    """The standard error of `whole`, as a share of it. It nears 1 where one firefly is most of the error."""


def pooled(*sets: np.ndarray) -> np.ndarray:
    """What errors are relative to. It is the median, since in a mean a firefly would raise its own denominator."""
    return np.nanmedian(np.concatenate(sets), axis=0)


def mended(pictures: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Mitsuba has a rare NaN, which is not held against it."""
    return np.where(np.isfinite(pictures), pictures, reference).astype(np.float64)


def error_of(pictures: np.ndarray, reference: np.ndarray) -> Error:
    variances = mended(pictures, reference).var(axis=0, ddof=1)
    errors = np.sort((variances / (reference**2 + DARK)).mean(axis=2), axis=None)
    whole, trimmed = errors.mean(), errors[: int(KEPT * len(errors))].mean()
    return Error(float(whole), float(trimmed), float(errors.std() / np.sqrt(len(errors)) / whole))


def mean_difference(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """By what share the first pictures are brighter than the second, and the standard error of that share."""
    reference = pooled(first, second)
    greys = [mended(pictures, reference).mean(axis=3) for pictures in (first, second)]
    ratio = greys[0].mean() / greys[1].mean()
    variance = sum(grey.var(axis=0, ddof=1).mean() / grey.size / grey.mean() ** 2 for grey in greys)
    return float(ratio - 1), float(ratio * np.sqrt(variance))
