"""The benchmarks' estimates of error, against noise whose variance is known."""

import numpy as np
import pytest
from headline import errors
from headline.tuning import Tuning, passes_for, ranked

TRUTH = np.broadcast_to(np.linspace(0.05, 4, 200)[:, None, None], (200, 200, 3))


def noisy(rng, spread, truth=TRUTH):
    """Two pictures, with skewed noise of this relative standard deviation that the channels share."""
    return truth * rng.gamma(spread**-2, spread**2, (2, *truth.shape[:2], 1))


def test_two_pictures_give_the_relative_mse_of_one():
    rng, spreads = np.random.default_rng(0), (0.03, 0.06, 0.1)
    sets = [noisy(rng, spread) for spread in spreads]
    for spread, pictures in zip(spreads, sets, strict=True):
        error = errors.error_of(pictures, errors.pooled(*sets))
        assert error.whole == pytest.approx(np.mean((spread * TRUTH) ** 2 / (TRUTH**2 + 0.01)), rel=0.04)
        assert error.uncertainty == pytest.approx(np.sqrt(2) / 200, rel=0.1)  # that of a mean of chi-squares


def test_a_firefly_counts_in_full_with_all_pixels_and_not_at_all_when_trimmed():
    rng, truth = np.random.default_rng(0), np.ones((200, 200, 3))
    clean, other = noisy(rng, 0.01, truth), noisy(rng, 0.01, truth)
    spoilt = clean.copy()
    spoilt[0, 5, 5] += 1000
    spoilt[1, 9, 9] = np.nan
    error = errors.error_of(spoilt, errors.pooled(spoilt, other))
    assert error.whole == pytest.approx(1000**2 / 2 / 200**2 / 1.01, rel=0.07)
    assert error.trimmed == pytest.approx(0.01**2, rel=0.06)
    assert error.uncertainty > 0.99


def test_a_difference_of_means_scatters_by_its_standard_error():
    rng, truth = np.random.default_rng(0), TRUTH[::10, ::10]
    found = np.array(
        [errors.mean_difference(1.02 * noisy(rng, 0.1, truth), noisy(rng, 0.3, truth)) for _ in range(400)]
    )
    assert found[:, 0].mean() == pytest.approx(0.02, abs=0.003)
    assert found[:, 0].std() == pytest.approx(found[:, 1].mean(), rel=0.15)


@pytest.mark.parametrize("depth", [2, 5, 12])
def test_the_search_finds_mitsubas_best_settings(depth):
    def cost(tried):
        return abs(tried.rr_depth - depth) + (tried.sampler != "orthogonal") + tried.mis_compensation - tried.by_power

    assert ranked(cost, has_map=True, has_lamps=True)[0] == Tuning("orthogonal", depth, by_power=True)


def test_each_sampler_gets_a_count_that_it_can_stratify():
    assert passes_for("ldsampler", 700) == (3, 256)
    assert passes_for("orthogonal", 64) == (1, 49)
    assert passes_for("multijitter", 150) == (1, 144)
