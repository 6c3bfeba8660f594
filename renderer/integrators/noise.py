"""How noisy a picture is, and which of its tiles should get more samples.

A pixel's error is estimated from the difference of two halves of its samples (Dammertz et al. 2010). The sum of the
squared errors falls fastest when each tile has samples in proportion to its standard deviation (Neyman 1934).
"""

import numpy as np

from renderer.io.stored.checkpoint import FIRST_ROUND, TILE, Sums, Tally

DARK = 0.1
"""After exposure. An error is relative to the root of the squares of this and of the pixel's value."""
FLAT = 0.003
"""A tile whose single samples have less relative error is background, and does not dilute the picture's noise."""
FEWEST_SAMPLES = 16
AIM = 0.95
"""Of the squared error that is allowed. A plan that only just met it would miss every other time."""


def round_end(sample: int) -> int:
    """The first number after this at which tiles are chosen: 4, 8, 12, 16, 24, 32, 48, 64 and so on."""
    length = max(FIRST_ROUND, 2 ** sample.bit_length() // 4)
    return (sample // length + 1) * length


def _tile_sums(image: np.ndarray) -> np.ndarray:
    for axis in (0, 1):
        image = np.add.reduceat(image, np.arange(0, image.shape[axis], TILE), axis)
    return image.astype(np.float64)


def _tile_pixels(tally: Tally) -> np.ndarray:
    """The tiles at two edges may be cut off."""
    return np.outer(*(np.minimum(size - np.arange(0, size, TILE), TILE) for size in tally.half.shape[:2]))


def _blurred(image: np.ndarray) -> np.ndarray:
    """The mean of 3 x 3."""
    padded = np.pad(image, [(1, 1), (1, 1), (0, 0)][: image.ndim], "edge")
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / 9


def _colors(sums: Sums, tally: Tally) -> np.ndarray:
    return sums.total(0).reshape(*tally.half.shape[:2], 4)[..., :3]


def _squared_differences(sums: Sums, tally: Tally, dark: float) -> np.ndarray:
    """(H, W): between one half and the whole, relative, and on average over the channels."""
    mean = np.divide(_colors(sums, tally), tally.for_pixels(tally.counts), dtype=np.float32)
    difference = np.divide(tally.half, tally.for_pixels(tally.half_counts), dtype=np.float32) - mean
    # Relative to its own value, a firefly would never seem to be more than 100% off.
    value = np.minimum(mean, _blurred(mean))
    with np.errstate(all="ignore"):  # of light or an exposure beyond the range of a square
        squared = (difference**2 / (value**2 + np.float32(dark**2))) @ np.full(3, 1 / 3, np.float32)
    return np.where(np.isfinite(squared), squared, 0)


class Estimate:
    """Of sums in which both halves have samples."""

    def __init__(self, sums: Sums, exposure: float) -> None:
        tally = sums.tally
        assert tally is not None
        self._next, self._counts = sums.samples, tally.counts.astype(np.float64)
        # One half differs from the whole by the variance of a sample times 1 / half - 1 / whole.
        spread = 1 / tally.half_counts - 1 / self._counts
        self._variances = _tile_sums(_squared_differences(sums, tally, DARK / 2**exposure)) / spread
        """Relative, of one sample, summed over a tile's pixels."""
        self._pixels = _tile_pixels(tally)
        self._subject = self._pixels[self._variances > FLAT**2 * self._pixels].sum() or self._pixels.sum()
        self.noise = self._noise_with(self._counts)

    def _noise_with(self, counts: np.ndarray) -> float:
        return float(np.sqrt((self._variances / counts).sum() / self._subject))

    def plan(self, level: float) -> np.ndarray:
        """The fewest samples for each tile that should bring the noise to the level, in whole rounds."""
        counts = self._counts
        if self.noise <= level:
            return counts
        # A tile that has seen none of the rare bright paths looks clean and is too dark. Its neighbours tell.
        around = _blurred(self._variances) / _blurred(self._pixels)
        deviations = np.sqrt(np.maximum(self._variances / self._pixels, around))
        after_round = counts + round_end(self._next) - self._next
        midway = np.sqrt(counts * after_round)

        def counts_for(log_scale: float) -> np.ndarray:
            wanted = deviations * 2**log_scale
            return np.where(wanted > midway, np.maximum(wanted, after_round), counts)

        low, high = 0.0, 64.0
        for _ in range(20):
            middle = (low + high) / 2
            is_enough = self._noise_with(counts_for(middle)) ** 2 <= AIM * level**2
            low, high = (low, middle) if is_enough else (middle, high)
        return counts_for(high)


def noise_of(sums: Sums, exposure: float) -> float | None:
    """None unless the samples were taken for a noise level, and are enough to tell."""
    return Estimate(sums, exposure).noise if sums.tally and sums.samples > FIRST_ROUND else None


def mean_count(tally: Tally, counts: np.ndarray) -> float:
    return float(np.average(counts, weights=_tile_pixels(tally)))


def begin_round(sums: Sums, active: np.ndarray) -> None:
    """The next samples go to these tiles, and in each to its smaller half."""
    tally = sums.tally
    assert tally is not None
    turns = active & (tally.counts > 2 * tally.half_counts)
    np.subtract(_colors(sums, tally), tally.half, out=tally.half, where=tally.for_pixels(turns))
    tally.half_counts, tally.active = np.where(turns, tally.counts - tally.half_counts, tally.half_counts), active
