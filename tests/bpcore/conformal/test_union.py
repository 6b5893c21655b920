import numpy as np
import pytest

from bpcore.conformal.union import first_misses


def rate(missed, weights):
    any_missed, outcome, factor = first_misses(missed, weights)
    return np.average(any_missed, weights=weights[np.arange(len(weights)), outcome] * factor)


def test_with_every_outcome_seen_it_is_the_weighted_share_with_any_miss():
    rng = np.random.default_rng(0)
    missed, weight = rng.random((500, 3)) < 0.1, rng.exponential(size=500)
    expected = np.average(missed.any(axis=1), weights=weight)
    assert rate(missed, np.tile(weight[:, None], 3)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("seen", "expected"), [((1, 0.3), 0.1), ((0.3, 1), 0.1), ((0.7, 0.5), 0.13)]
)
def test_a_miss_counts_twice_only_behind_an_unknown_one(seen, expected):
    rng = np.random.default_rng(0)
    missed = np.tile(rng.random((100_000, 1)) < 0.1, 2)
    weights = (rng.random(missed.shape) < seen) / np.array(seen)
    assert rate(missed, weights) == pytest.approx(expected, abs=0.004)
