"""Bounds judged against true potential outcomes that the fit never saw."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.designs import GROUPED, HIDDEN, group_of
from bpcore import BoundsWarning, FCRNotMetError, PotentialOutcomeBounds
from bpcore.data.cohort import build_cohort
from bpcore.evaluation import evaluate
from bpcore.nuisance.fitting import CALIBRATION, fit_weighting


@pytest.mark.usefixtures("short_search")
def test_weighting_removes_a_planted_confounding_bias(draw, fit, misses):
    train, test = draw("confounded", 5_000), draw("confounded", 20_000, seed=1)
    weighted = fit(train, fcr=0.1, loss="linf")
    unweighted = fit(train, propensity=0.5, fcr=0.1, loss="linf")
    assert misses(weighted.predict_bounds(test.X), test.outcomes).max() < 0.12
    assert misses(unweighted.predict_bounds(test.X), test.outcomes).min() > 0.16


@pytest.mark.usefixtures("short_search")
def test_the_estimate_from_observed_outcomes_brackets_the_true_fcr(draw, fit):
    test = draw("confounded", 20_000, seed=1)
    model, observed = fit(draw("confounded", 1_000), fcr=0.1), (test.X, test.treatment, test.y)
    estimate = evaluate(model, *observed, propensity=test.propensity)
    truth = evaluate(model, *observed, dict(enumerate(test.outcomes.T)))
    assert estimate.estimated and not truth.estimated
    for arm, result in estimate.arms.items():
        assert result.fcr_low < truth.arms[arm].fcr < result.fcr_high < result.fcr_low + 0.05


@pytest.mark.parametrize("calibration", ["cross", "split"])
@pytest.mark.slow
def test_the_mean_fcr_is_under_the_requirement_and_not_far_under(draw, fit, misses, calibration):
    test, rates = draw("skewed", 5_000, seed=99), []
    for seed in range(6):
        train = draw("skewed", 600, seed)
        model = fit(train, train.propensity, fcr=0.1, calibration=calibration)
        rates.append(
            misses(model.predict_bounds(test.X, propensity=test.propensity), test.outcomes)
        )
    assert 0.06 < np.mean(rates) < 0.105


@pytest.mark.usefixtures("short_search")
def test_three_arms_and_their_effects_hold(draw, fit, misses):
    model, test = fit(draw("three-arms", 3_000), fcr=0.1), draw("three-arms", 5_000, seed=1)
    assert misses(model.predict_bounds(test.X), test.outcomes) == pytest.approx(0.095, abs=0.03)
    effects = model.predict_effect(test.X)
    assert list(effects) == ["lower_1", "upper_1", "lower_2", "upper_2"]
    assert misses(effects, test.outcomes[:, 1:] - test.outcomes[:, :1]).max() < 0.1


@pytest.mark.usefixtures("short_search")
def test_an_effect_is_the_difference_of_bounds_at_half_the_fcr(draw, fit):
    train = draw("small", 600)
    params = {"calibration": "split", "propensity": 0.5}
    model = fit(train, fcr=0.2, **params)
    bounds, effect = model.predict_bounds(train.X), model.predict_effect(train.X)
    assert (effect["lower_1"] < bounds["lower_1"] - bounds["upper_0"]).all()
    assert (effect["upper_1"] > bounds["upper_1"] - bounds["lower_0"]).all()


@pytest.mark.usefixtures("short_search")
def test_an_effect_without_enough_rows_is_infinite_and_says_so(draw, fit):
    train = draw("small", 60)
    with pytest.warns(BoundsWarning, match="twice as many"):
        effect = fit(train, propensity=0.5).predict_effect(train.X)
    assert np.isinf(effect).all(axis=None)


@pytest.mark.usefixtures("short_search")
@pytest.mark.slow
def test_planted_hidden_confounding_breaks_the_bounds_unless_allowed_for(draw, fit, misses):
    train, test = draw(HIDDEN, 4_000), draw(HIDDEN, 10_000, seed=1)
    assert misses(fit(train, fcr=0.1).predict_bounds(test.X), test.outcomes).min() > 0.11
    allowed = fit(train, fcr=0.1, hidden_confounding=2)
    assert misses(allowed.predict_bounds(test.X), test.outcomes).max() < 0.1


@pytest.mark.usefixtures("short_search")
@pytest.mark.slow
def test_groups_are_reported_and_on_request_calibrated(draw, fit, misses):
    train, test = draw(GROUPED, 4_000), draw(GROUPED, 10_000, seed=1)
    groups, noisy = group_of(train.X), group_of(test.X) == 2
    train, X = replace(train, X=train.X[:, :-1]), test.X[noisy, :-1]
    pooled = fit(train, groups=groups, fcr=0.1)
    assert pooled.group_fcr_.query("group == '2'")["fcr_low"].min() > 0.1
    assert any("group '2' of arm '0'" in warning for warning in pooled.warnings_)

    model = fit(train, groups=groups, fcr=0.1, calibrate_groups=True)
    # One fit on some 350 rows an arm has a standard error of 0.016.
    assert misses(model.predict_bounds(X, groups=[2] * len(X)), test.outcomes[noisy]).max() < 0.14
    unseen = model.predict_table(X[:2], groups=["new", 2])
    assert list(unseen["unseen_group"]) == [True, False]
    assert unseen["upper_1"][0] == pytest.approx(pooled.predict_bounds(X[:1])["upper_1"][0])
    with pytest.raises(ValueError, match="Pass groups="):
        model.predict_bounds(X)


@pytest.mark.usefixtures("short_search")
def test_a_group_too_small_to_calibrate_gets_infinite_bounds(draw, fit):
    train = draw("small", 400)
    model = fit(train, groups=np.where(np.arange(400) < 10, "few", "many"), calibrate_groups=True)
    assert list(model.predict_flags(train.X[:2], groups=["few", "many"])["unbounded_1"]) == [
        True,
        False,
    ]
    assert any("to calibrate group 'few'" in warning for warning in model.warnings_)


@pytest.mark.usefixtures("short_search")
def test_split_gives_infinity_to_a_row_whose_own_weight_is_too_large(draw, fit):
    train = draw("small", 600)
    model = fit(train, train.propensity, calibration="split")
    table = model.predict_table(train.X[:2], (-99, 99), propensity=[0.5, 0.001])
    assert np.isfinite(table["upper_1"][0])
    assert (table["lower_1"][1], table["upper_1"][1]) == (-np.inf, np.inf)
    assert list(table["unbounded_1"]) == list(table["rare_1"]) == [False, True]
    assert table["reason"][1] == "flagged"


@pytest.mark.usefixtures("short_search")
def test_rows_reserved_by_split_shape_nothing_but_the_margin(draw, fit):
    train = draw("small", 400)
    model = fit(train, calibration="split")
    cohort = build_cohort(train.X, train.treatment, train.y)
    outcomes = train.outcomes.copy()
    outcomes[fit_weighting(cohort, model.settings().weighting).in_role(CALIBRATION)] *= 3
    changed = fit(replace(train, outcomes=outcomes), calibration="split")
    for before, after in zip(model.model_.arms, changed.model_.arms, strict=True):
        assert np.array_equal(before.coefficients, after.coefficients)
        assert after.margins.outcome[0](2.0) > before.margins.outcome[0](2.0)


@pytest.mark.parametrize("calibration", ["cross", "split", "paper"])
def test_too_few_rows_are_refused_with_the_arm_and_the_rows_needed(draw, fit, calibration):
    with pytest.raises(FCRNotMetError, match=r"Arm '0' has \d+ rows.*needs about \d{3} rows"):
        fit(draw("small", 120), fcr=0.01, calibration=calibration)


def test_an_arm_of_one_row_is_refused_and_not_a_crash(draw):
    train = draw("small", 200)
    with pytest.raises(FCRNotMetError, match="Arm '1' has 1 rows"):
        PotentialOutcomeBounds().fit(train.X, np.arange(200) // 199, train.y)


def test_repeated_rows_of_a_few_people_are_not_many_people(draw, fit):
    with pytest.raises(FCRNotMetError, match="effective rows"):
        fit(draw("small", 400), ids=np.arange(400) // 40)


def test_algorithm_one_never_passes_off_its_nearest_miss(draw, fit):
    train = draw("small", 600)
    # One outcome in each arm is so far out that no fold without it can reach it.
    for arm in (0, 1):
        train.outcomes[np.argmax(train.treatment == arm), arm] = 1e3
    with pytest.raises(
        FCRNotMetError, match=r"best FCR reached is 0\.00[5-9]\d* in arm '0'.*'cross'"
    ):
        fit(train, propensity=0.5, fcr=0.005, calibration="paper")
