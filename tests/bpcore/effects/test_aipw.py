"""Average effects and their intervals, where shrinkage, rare events or clusters would mislead."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from benchmarks import effect_designs as designs
from benchmarks.running import fit
from bpcore import PotentialOutcomeBounds
from bpcore.data.cohort import build_cohort
from bpcore.effects.aipw import AIPW
from bpcore.effects.confounding import effect_warnings
from bpcore.effects.forecast import Everyone, fit_forecast
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.outcome.limits import Limits
from bpcore.outcome.mixture import fit_distribution
from bpcore.outcome.model import TrainingSet
from bpcore.outcome.number import Number
from bpcore.treatment.arms import ByArms
from bpcore.weights import NuisancePredictions, WeightedRows
from tests.samples import data_of, rows_of

QUICK = {"kernel": "linear", "propensity_model": "logistic", "fcr": 0.1}


def cohort_of(study):
    return build_cohort(study.X, study.treatment, study.y, **study.given)


def ignorant(data):
    """The worst that shrinkage can do: a model that learnt nothing, and even weights."""
    expected = np.full((len(data), 2), np.nanmean(data.y))
    return AIPW(WeightedRows.as_randomised(data), data.y, expected)


def standardised(intervals, truth):
    found = pd.DataFrame(map(vars, intervals))
    return (found["estimate"] - truth) / ((found["high"] - found["low"]) / 3.92)


@pytest.mark.parametrize("draw", [designs.sites, designs.many_covariates, designs.curved])
def test_the_interval_is_honest_though_the_learners_took_out_no_confounding(draw):
    studies = (draw(np.random.default_rng(seed)) for seed in range(20))
    errors = standardised((ignorant(cohort_of(study)).effect(1) for study in studies), 0)
    # Unadjusted, the errors are over four standard errors.
    assert abs(errors.mean()) < 0.8
    assert 0.6 < errors.std() < 1.35


def test_a_policys_value_is_adjusted_too():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4_000, 2))
    arm = 1 * (rng.random(4_000) < expit(X[:, 0]))
    rows = data_of(X, arm, X[:, 0] + arm + rng.normal(size=4_000))
    value = ignorant(rows).mean((1.0, 1 * (X[:, 0] > 0)))
    assert value.estimate == pytest.approx(0.5, abs=0.08)


def test_groups_with_few_or_no_events_cover_the_effect():
    covers, empty = [], 0
    for seed in range(15):
        rows = cohort_of(designs.rare_events(np.random.default_rng(seed)))
        for group in (rows.group == index for index in range(10)):
            found = ignorant(rows).among(group).effect(1)
            covers.append(found.low <= 0.04 <= found.high)
            empty += not rows.y[group].any()
    assert empty > 10
    assert np.mean(covers) > 0.92


def test_a_cluster_trials_interval_counts_the_clusters():
    studies = (designs.cluster_trial(np.random.default_rng(seed)) for seed in range(60))
    errors = standardised((ignorant(cohort_of(study)).effect(1) for study in studies), 0)
    # Counting rows, it would be 2.6.
    assert 0.6 < errors.std() < 1.25


def test_too_many_covariates_for_the_rows_are_warned_of():
    rng = np.random.default_rng(0)
    rows = build_cohort(rng.normal(size=(100, 150)), np.arange(100) % 2, rng.normal(size=100))
    (warning,) = effect_warnings(rows, ignorant(rows).adjustment.shrunk)
    assert "effect" in warning and "150 covariates" in warning


@pytest.mark.parametrize(("blank", "warned"), [("x0", True), ("x1", False)])
def test_a_blank_covariate_is_warned_of_only_if_it_confounds(blank, warned):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1_000, 2))).add_prefix("x")
    arm, y = rng.random(1_000) < expit(X["x0"]), X.sum(axis=1) + rng.normal(size=1_000)
    rows = build_cohort(X.assign(**{blank: X[blank].mask(rng.random(1_000) < 0.3)}), arm, y)
    assert (
        any(f"'{blank}'" in one and "effect" in one for one in effect_warnings(rows, False))
        == warned
    )


@pytest.mark.usefixtures("short_search")
def test_the_interval_reaches_zero_at_the_tipping_odds():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1_500, 2)), columns=["age", "weight"])
    arm = 1 * (rng.random(1_500) < expit(0.5 * X["weight"]))
    y = X["age"] + 0.6 * arm + rng.normal(size=1_500)
    tipping, covariate, odds = fit(X, arm, y, **QUICK).sensitivity_.loc["1"]
    assert (covariate, odds) == ("weight", pytest.approx(np.exp(0.5 * 1.96), rel=0.2))
    wary = fit(X, arm, y, hidden_confounding=tipping, **QUICK)
    assert wary.average_effect_.loc["1", "low"] == pytest.approx(0, abs=1e-3)
    assert fit(X, arm, y - 0.6 * arm, **QUICK).sensitivity_.loc["1", "tipping"] == 1


def test_the_effect_on_the_treated_allows_for_who_happened_to_be_treated():
    def draw(rng, rows):
        z = rng.normal(size=rows)
        chance = expit(0.8 * z - 1.5)
        return z, chance, 1 * (rng.random(rows) < chance)

    z, chance, _ = draw(np.random.default_rng(0), 1_000_000)
    truth, found = np.average(2 * z, weights=chance), []
    for rng in map(np.random.default_rng, range(100)):
        z, chance, arm = draw(rng, 800)
        # Fitted to the same rows, as a propensity is.
        fitted = LogisticRegression().fit(z[:, None], arm).predict_proba(z[:, None])
        y = 2 * z * arm + rng.normal(size=800)
        nuisance = NuisancePredictions(modelled=fitted, propensity=fitted, rare=fitted < 0)
        rows = WeightedRows.of(data_of(z[:, None], arm, y), nuisance, population=1)
        found.append(AIPW(rows, y, np.outer(z, [0, 2])).effect(1))
    assert standardised(found, truth).std() < 1.15


def test_the_averages_read_nothing_from_a_rows_own_propensity():
    rng = np.random.default_rng(0)
    rows = build_cohort(rng.normal(size=(400, 1)), np.arange(400) % 2, rng.normal(size=400))
    flat, settings = np.zeros((400, 2)), PotentialOutcomeBounds().settings()
    plain = OutcomePredictions(flat, flat + 1, flat)
    # As in a small site, the correction is lower for whoever had the treatment.
    betrayed = flat - 0.5 * rows.arm[:, None]
    leaky = OutcomePredictions(betrayed, flat + 1, flat, correction=betrayed)
    fold, ones = np.arange(400) % 5, np.ones(400)
    training = TrainingSet(
        rows, fold, flat + 0.5, ones, ones, ones > 0, 0 * ones, 0 * ones, rows.encoder
    )
    distribution = fit_distribution(training, plain, Limits())

    def effects(predicted):
        everyone = Everyone(WeightedRows.as_randomised(rows), fold, None, predicted, predicted)
        outcome, curve = Number(Limits()), ByArms().curve
        return fit_forecast(everyone, outcome, distribution, settings, curve).effects

    assert effects(plain) == effects(leaky)


def test_an_average_is_right_if_either_the_model_or_the_weights_are():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    chance, ones = expit(x), np.ones(len(x))
    arm = (rng.random(len(x)) < chance).astype(int)
    y, right = 2 * x + arm + rng.normal(size=len(x)), np.column_stack([2 * x, 2 * x + 1])
    weight = 1 / np.where(arm, chance, 1 - chance)

    def effect(expected, weight):
        # With no covariate to adjust for, only the model and the weights can help.
        rows = rows_of(0 * x[:, None], arm, y).with_weights(importance=weight)
        return AIPW(rows, y, expected).effect(1).estimate

    assert effect(right, ones) == pytest.approx(1, abs=0.05)
    assert effect(0 * right, weight) == pytest.approx(1, abs=0.1)
    assert effect(0 * right, ones) > 2
