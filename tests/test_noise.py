"""The comparisons of `support/noise.py`, on made-up noise of a known size and bias."""

import numpy as np
import pytest
from fixtures import slow
from noise import BATCHES, assert_mean, assert_same_blocks

LIMIT, TRIALS = 0.015, 50


def of_a_mean(rng, bias, noise):
    assert_mean(lambda _: 2 * rng.normal([1, 1 + bias, 1], noise), 2, rtol=LIMIT)


def of_blocks(rng, bias, noise):
    image, reference = (lambda _, mean=mean: rng.normal(mean, noise, (2, 2, 3)) for mean in (1 + bias, 1))
    assert_same_blocks(image, reference, LIMIT, 1)


def passes(compare, bias, noise, trials=TRIALS):
    rng, failures = np.random.default_rng(0), 0
    for _ in range(trials):
        try:
            compare(rng, bias, noise)
        except AssertionError:
            failures += 1
    return trials - failures


@pytest.mark.parametrize("compare", [of_a_mean, of_blocks])
class TestComparisons:
    def test_noise_of_the_limits_size_fails_nothing(self, compare):
        assert passes(compare, 0, LIMIT) == TRIALS

    @pytest.mark.parametrize("sign", [1, *slow(-1)])
    def test_a_bias_of_the_limits_size_is_rejected(self, compare, sign):
        """About one in twenty gets through, where a plain comparison lets every second one."""
        assert passes(compare, sign * LIMIT, LIMIT) < 0.25 * TRIALS
        assert passes(compare, sign * 1.5 * LIMIT, LIMIT / 4, 10) == 0

    def test_noise_that_could_hide_such_a_bias_is_rejected(self, compare):
        assert passes(compare, 0, 20 * LIMIT, 5) == 0

    def test_what_is_not_a_number_is_rejected(self, compare):
        assert passes(compare, np.nan, 0, 1) == 0


def test_each_batch_has_its_own_seed_and_no_more_are_taken_than_needed():
    seeds = []
    assert_mean(lambda seed: seeds.append(seed) or 1, 1, atol=LIMIT)
    assert seeds == list(range(BATCHES[0]))
    seeds.clear()
    assert_mean(lambda seed: seeds.append(seed) or (-1) ** seed, 0, atol=0.5)
    assert seeds == list(range(len(seeds))) and BATCHES[0] < len(seeds) < BATCHES[-1]
