"""Comparisons that measure their own noise, and take samples until it cannot decide them."""

import numpy as np
from scipy import stats
from subjects import block_error

import renderer

BATCHES = (6, 9, 13, 19, 28, 42, 64, 96, 144)
CONFIDENCE = 0.99


def pictures(scene, size=(16, 16), samples=64):
    """A function from a seed to the colours of a scene, from the CPU."""
    loaded = renderer.load_scene(scene)
    return lambda seed: renderer.render(loaded, size=size, samples=samples, seed=seed, device="cpu").color


def assert_small(error, batch, limit):
    """Show that `error`, a number or an array, lies within `limit` of zero for the mean of `batch(seed)` over seeds.

    Batches are added until the whole confidence interval is within the limit. So bad luck only costs time, and a
    mean that is too noisy to reveal an error of the limit's size never passes. Returns the error.
    """
    batches = []
    for count in BATCHES:
        batches += [np.asarray(batch(seed), np.float64) for seed in range(len(batches), count)]
        total = sum(batches)
        found = np.abs(error(total / count))
        # The jackknife, which also serves errors that are not linear in the mean.
        noise = np.std([error((total - one) / (count - 1)) for one in batches], axis=0) * (count - 1) ** 0.5
        doubt = stats.t.ppf(CONFIDENCE, count - 1) * noise
        if np.all(found + doubt < limit):
            return found
        if not np.all(found - 4 * doubt < limit):
            break  # far beyond the limit, or not a number
    raise AssertionError(f"after {count} batches the error is {found} ± {doubt}, and the limit is {limit}")


def assert_mean(batch, wanted, rtol=0.0, atol=0.0, axis=()):
    """`assert_allclose` for the mean of `batch(seed)` over seeds, and over `axis` as in `np.mean`."""
    assert_small(lambda mean: np.mean(mean, axis) - wanted, batch, atol + rtol * np.abs(wanted))


def assert_same_blocks(image, reference, limit, block):
    """The `block_error` of two functions from a seed to a picture is below `limit`. Returns it."""
    return assert_small(lambda pair: block_error(*pair, block), lambda seed: (image(seed), reference(seed)), limit)
