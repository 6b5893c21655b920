import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import multivariate_normal

from bpcore.numerics.copula import all_within, fit_correlation


@pytest.mark.parametrize(("count", "tolerance"), [(2, 5e-4), (3, 1e-3), (4, 3e-3), (6, 5e-3)])
def test_the_chance_of_a_box_agrees_with_scipy(count, tolerance):
    rng = np.random.default_rng(count)
    matrix = np.corrcoef(rng.normal(size=(count, count + 3)))
    low = rng.normal(-1.5, 1, size=(6, count))
    high = low + rng.uniform(1, 5, size=low.shape)
    low[0], high[1] = -9, 9
    normal = multivariate_normal(cov=matrix, abseps=1e-4, seed=0)
    expected = [normal.cdf(b, lower_limit=a) for a, b in zip(low, high, strict=True)]
    found = all_within(ndtr(np.stack([low, high], axis=-1)), matrix)
    assert found == pytest.approx(expected, abs=tolerance)


def test_two_rare_harms_overlap_as_their_correlation_says():
    matrix = np.array([[1, 0.7], [0.7, 1]])
    found = all_within(np.array([[[0, ndtr(2.3)], [0, ndtr(2.5)]]]), matrix)
    assert found[0] == pytest.approx(multivariate_normal(cov=matrix).cdf([2.3, 2.5]), abs=2e-4)


@pytest.mark.parametrize("correlation", [-0.6, 0, 0.6])
def test_the_correlation_is_found_from_a_number_a_yes_or_no_and_a_censored_time(correlation):
    rng, loading = np.random.default_rng(0), np.array([1, correlation, correlation])
    matrix = np.where(np.eye(3), 1, np.outer(loading, loading))
    u = ndtr(rng.multivariate_normal(np.zeros(3), matrix, 3000))
    exact = np.stack([u - 1e-3, u + 1e-3], axis=-1).clip(0, 1)
    followed = rng.random(len(u))
    yes = np.where(u[:, [1]] > 0.8, [0.8, 1], [0, 0.8])
    time = np.where((u[:, 2] > followed)[:, None], np.c_[followed, np.ones(len(u))], exact[:, 2])
    seen = 1.0 * (rng.random(u.shape) < 0.9)
    found = fit_correlation(np.stack([exact[:, 0], yes, time], axis=1), seen)
    assert found == pytest.approx(matrix, abs=0.07)


def test_outcomes_that_nobody_has_together_are_taken_as_independent():
    shares = np.tile([0.2, 0.4], (10, 2, 1))
    assert fit_correlation(shares, np.eye(2).repeat(5, axis=0)) == pytest.approx(np.eye(2))
