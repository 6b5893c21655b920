import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from bpcore.conformal.margins import Calibrator
from bpcore.conformal.rates import miss_rate
from bpcore.conformal.rule import (
    Evidence,
    Requirement,
    effective_rows,
    margin_rule,
    shortfall,
    side_scales,
)


def test_equal_weights_give_the_usual_conformal_rank():
    rule = margin_rule(Evidence(np.arange(1.0, 100), np.full(99, 2.0)), Requirement(0.05))
    assert rule(2.0) == pytest.approx(95)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.floats(0.02, 0.4), st.floats(1, 3), st.floats(1, 30))
def test_the_rule_matches_a_plain_search(seed, fcr, odds, new):
    rng = np.random.default_rng(seed)
    scores, weights = rng.normal(size=60), 1 + rng.exponential(2, 60)
    low, high = 1 + (weights - 1) / odds, 1 + (weights - 1) * odds

    def worst_coverage(margin):
        covered = low[scores <= margin].sum()
        return covered / (covered + high[scores > margin].sum() + 1 + (new - 1) * odds)

    expected = min((s for s in scores if worst_coverage(s) >= 1 - fcr), default=np.inf)
    required = Requirement(fcr, odds=odds)
    assert margin_rule(Evidence(scores, weights), required)(new) == pytest.approx(
        expected, abs=1e-6
    )
    assert (shortfall(Evidence(scores, weights), new, required) > 1) == np.isinf(expected)


def share_that_holds(confidence, draw):
    """With uniform scores, a margin's true FCR is one minus the margin."""
    rng, required = np.random.default_rng(0), Requirement(0.1, confidence)
    return np.mean([1 - margin_rule(draw(rng), required)(2.5) <= 0.1 for _ in range(400)])


def test_confidence_holds_for_nine_samples_in_ten():
    def even(rng):
        return Evidence(rng.random(300), np.full(300, 2.5))

    def uneven(rng):
        return Evidence(rng.random(300), 1 + rng.exponential(1, 300))

    assert share_that_holds(None, uneven) < 0.65
    assert 0.88 < share_that_holds(0.9, even) < 0.98
    assert share_that_holds(0.9, uneven) > 0.88


def test_confidence_allows_for_a_heavy_kind_that_the_sample_may_lack():
    def sample(rng, heaviest=20.0):
        # The highest 8% of scores belong to people who are seldom in the arm.
        scores = rng.random(600)
        chance = np.where(scores > 0.92, 0.05, 0.5)
        seen = rng.random(600) < chance
        return Evidence(scores[seen], 1 / chance[seen], heaviest=heaviest)

    assert share_that_holds(0.9, sample) > 0.88
    assert share_that_holds(0.9, lambda rng: sample(rng, heaviest=2.0)) < 0.88


def test_one_persons_rows_count_once():
    assert effective_rows(np.ones(100), np.arange(100) // 10) == pytest.approx(10)


def test_the_side_with_the_long_tail_moves_faster():
    y = np.random.default_rng(0).exponential(size=2_000)
    lower, upper = side_scales(np.column_stack([-y, y]), np.ones(2_000))
    assert upper > 4 * lower
    assert lower + upper == pytest.approx(2)


def test_the_interval_of_an_unweighted_rate_is_clopper_pearson():
    rate = miss_rate(np.arange(200) < 7, np.ones(200))
    assert (rate.low, rate.high) == pytest.approx(tuple(binomtest(7, 200).proportion_ci()))


def test_a_discount_counts_more_misses_and_stops_at_the_largest_score():
    def margin(rows, discount):
        evidence = Evidence(np.arange(1.0, rows + 1), np.ones(rows))
        return Calibrator("cross", 1.0, discount).rule(evidence, Requirement(0.1))(1.0)

    assert (margin(99, 1.0), margin(99, 0.9)) == pytest.approx((90, 91))
    assert margin(10, 0.5) == pytest.approx(10)


@pytest.mark.parametrize("odds", [1.0, 1.5, 3.0])
def test_clusters_of_unlike_rows_leave_the_worst_case_as_it_was(odds):
    rows = np.arange(1.0, 201), np.full(200, 2.0)
    clustered = Evidence(*rows, np.arange(200) // 10, np.ones(200))
    required = Requirement(0.1, odds=odds)
    found = Calibrator("cross", 1.0, 1.0, 0.0, True).rule(clustered, required)
    assert found(2.0) == margin_rule(Evidence(*rows), required)(2.0)


@pytest.mark.parametrize(
    ("method", "correlation"), [("cross", 0.0), ("cross", 0.3), ("cross", 1.0), ("split", 1.0)]
)
@pytest.mark.parametrize("clustered", [False, True])
def test_hidden_confounding_never_narrows_a_margin(method, correlation, clustered):
    calibrator, new = Calibrator(method, 1.0, 1.0, correlation, clustered), np.array([0.1, 1, 5])
    for seed in range(30):
        rng, rows = np.random.default_rng(seed), 10 * (1 + seed)
        unit = np.arange(rows) // (10 if clustered else 1)
        weights = 1 + rng.exponential(1, rows)
        evidence = Evidence(rng.normal(size=rows), weights, unit, np.ones(rows))
        plain, wary, warier = (
            calibrator.rule(evidence, Requirement(0.02, odds=odds))(new) for odds in (1, 1.1, 3)
        )
        assert (plain <= wary).all() and (wary <= warier).all(), seed


def test_hidden_confounding_does_not_drop_the_margin_of_the_unflagged():
    row = np.arange(200)
    evidence = Evidence(np.where(row < 4, 5.0, 1.0), np.full(200, 2.0))

    def margin(unflagged, odds):
        required = Requirement(0.1, odds=odds)
        return Calibrator("cross", 1.0).rules(evidence, required, [], row < unflagged)[0](2.0)

    assert [margin(10, 1.0), margin(10, 1.5)] == pytest.approx([5, np.inf])
    # Too few at any odds: all the rows set the margin.
    assert [margin(5, 1.0), margin(5, 1.5)] == pytest.approx([1, 1])
