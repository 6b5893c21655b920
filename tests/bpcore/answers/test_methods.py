"""Chances, means, choices and effects, against designs whose truth is known."""

import re

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm, poisson

from benchmarks.running import fit, missed
from bpcore import InputError, PotentialOutcomeBounds
from bpcore.policy.by_risk import worst_case
from tests.paths import MODEL_FILES

PARAMS = {"kernel": "linear", "propensity_model": "logistic", "fcr": 0.1}
NEW = np.random.default_rng(9).normal(size=(4_000, 2))


def means_of(X):
    return np.column_stack([X[:, 0], X[:, 0] + 1 + X[:, 1]])


def study(outcomes, rows=1_200, **params):
    """`outcomes` turns a generator and the means into outcomes. Treatment follows x0."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 2))
    arm = (rng.random(rows) < expit(0.7 * X[:, 0])).astype(int)
    y = outcomes(rng, means_of(X))[np.arange(rows), arm]
    model = fit(X, arm, y, given={"groups": X[:, 1] > 0}, **PARAMS | params)
    return model, outcomes(rng, means_of(NEW))


def normal(rng, means):
    return rng.normal(means)


@pytest.fixture(scope="module")
def plain():
    return study(normal)


def test_chances_and_means_are_near_the_true_ones(plain):
    model, means = plain[0], means_of(NEW)
    true = norm.cdf(2, means) - norm.cdf(-0.5, means)
    assert np.abs(model.predict_chance(NEW, (-0.5, 2)).to_numpy() - true).mean() < 0.03
    assert np.abs(model.predict_mean(NEW).to_numpy() - means).mean() < 0.12


def test_the_chance_of_lying_within_the_bounds_is_about_one_minus_the_fcr(plain):
    model, people = plain[0], NEW[:25]
    bounds = model.predict_bounds(people)[["lower_1", "upper_1"]].to_numpy()
    within = [
        model.predict_chance([x], ends)["chance_1"][0]
        for x, ends in zip(people, bounds, strict=True)
    ]
    assert np.mean(within) == pytest.approx(0.9, abs=0.025)


def test_a_risk_recommends_for_more_people_and_keeps_them_safe(plain):
    model, outcomes = plain
    by_bounds, by_risk, best = (
        model.recommend(NEW, (0, None), risk)["recommendation"] for risk in (None, 0.1, 1)
    )
    advised = by_risk.notna().to_numpy()
    assert advised.sum() > 1.05 * by_bounds.notna().sum()
    assert (outcomes[advised, by_risk[advised].astype(int)] < 0).mean() < 0.1
    assert best.notna().mean() > 0.99
    assert ((best == "1") == (NEW[:, 1] > -1)).mean() > 0.93


@pytest.mark.slow
def test_hidden_confounding_lowers_the_chance_and_widens_the_average(plain):
    assert worst_case(np.array([0.9, 0.2]), np.array([0.5, 0.0]), 2) == pytest.approx([0.85, 0.1])
    wary, _ = study(normal, hidden_confounding=2)
    counts = [m.recommend(NEW, (0, None), 0.1)["recommendation"].count() for m in (plain[0], wary)]
    assert counts[1] < 0.97 * counts[0]
    assert wary.average_effect_.loc["1", "low"] < plain[0].average_effect_.loc["1", "low"] - 0.3
    with pytest.raises(InputError, match="hidden_confounding"):
        wary.predict_effect(NEW, correlation=0)


def test_a_stated_correlation_gives_the_normal_width_and_holds(plain):
    model, outcomes = plain
    widths = {r: np.diff(model.predict_effect(NEW[:200], r)).mean() for r in (None, -1, 0, 0.8)}
    assert widths[0] == pytest.approx(2 * 1.645 * np.sqrt(2), rel=0.08)
    assert widths[0.8] < widths[0] < widths[-1] < widths[None]
    lower, upper = model.predict_effect(NEW, 0).to_numpy().T
    effect = np.diff(outcomes)[:, 0]
    assert ((effect < lower) | (effect > upper)).mean() < 0.12


def test_average_effects_are_right_for_everyone_and_each_group(plain):
    model = plain[0]
    estimate, low, high = model.average_effect_.loc["1"]
    assert low < 1 < high < low + 0.35 and low < estimate < high
    assert model.group_effect_["estimate"].tolist() == pytest.approx([0.2, 1.8], abs=0.2)
    rule = model.model_.forecast.effect_rules[0]
    assert rule.rule.words.startswith("x1 ") and rule.evidence > 0


@pytest.mark.slow
def test_one_side_takes_the_whole_fcr_and_leaves_the_other_open(plain):
    model, outcomes = study(normal, side="upper")
    table = model.predict_table(NEW)
    assert (table["lower_1"] == -np.inf).all() and not table["unbounded_1"].any()
    assert (plain[0].predict_bounds(NEW)["upper_1"] - table["upper_1"]).mean() > 0.2
    assert missed(model, NEW, outcomes).mean() == pytest.approx(0.095, abs=0.025)
    assert np.isfinite(table[["effect_lower_1", "effect_upper_1"]]).all(axis=None)


@pytest.mark.usefixtures("short_search")
def test_piles_on_a_scales_ends_are_its_limits_and_have_their_own_chance():
    model, outcomes = study(lambda rng, means: rng.normal(means).clip(0, 2.5))
    bounds, means = model.predict_bounds(NEW).to_numpy(), means_of(NEW)
    assert (bounds.min(), bounds.max()) == (0, 2.5)
    assert "below 0" in model.notes_[0] and "above 2.5" in model.notes_[0]
    assert missed(model, NEW, outcomes).mean() < 0.12
    zero, rest = (model.predict_chance(NEW, ends).to_numpy() for ends in ((None, 0), (1e-9, None)))
    assert np.abs(zero - norm.cdf(0, means)).mean() < 0.045
    assert zero + rest == pytest.approx(1)
    assert model.predict_chance(NEW, (0, 2.5)).to_numpy() == pytest.approx(1)


@pytest.mark.usefixtures("short_search")
def test_counts_get_whole_bounds_that_hold():
    model, outcomes = study(lambda rng, means: rng.poisson(np.exp(1 + 0.3 * means)))
    bounds = model.predict_bounds(NEW).to_numpy()
    assert (bounds == bounds.round()).all() and bounds.min() == 0
    assert missed(model, NEW, outcomes).mean() < 0.12
    true = poisson.cdf(3, np.exp(1 + 0.3 * means_of(NEW)))
    assert np.abs(model.predict_chance(NEW, (None, 3)).to_numpy() - true).mean() < 0.05


@pytest.mark.usefixtures("short_search")
def test_yes_or_no_gets_calibrated_chances():
    model, _ = study(
        lambda rng, means: np.where(rng.random(means.shape) < expit(means), "yes", "no")
    )
    chances = model.predict_chance(NEW, (1, None)).to_numpy()
    assert np.abs(chances - expit(means_of(NEW))).mean() < 0.05
    assert model.predict_mean(NEW).to_numpy() == pytest.approx(chances)


@pytest.mark.usefixtures("short_search")
def test_almost_all_zeros_give_exactly_zero_and_a_warning():
    model, _ = study(lambda rng, m: (rng.random(m.shape) < 0.01) * rng.lognormal(4, 1, m.shape))
    table = model.predict_table(NEW).filter(regex="lower|upper")
    assert (table == 0).all(axis=None)
    assert any("Nearly every outcome in arm '1' is 0" in warning for warning in model.warnings_)


@pytest.mark.usefixtures("short_search")
def test_the_kind_of_person_missed_most_is_named():
    def noisy_when_old(rng, means):
        return rng.normal(means, 1 + 3 * (np.abs(means[:, :1] - 0.3) < 0.2))

    model = study(noisy_when_old)[0]
    kind = model.model_.arms[0].most_missed
    assert any(f"people with {kind.rule.words}" in warning for warning in model.warnings_)
    assert re.fullmatch(r"x0 over \S+ and under \S+", kind.rule.words) and kind.fcr > 0.3


def test_a_model_of_format_1_says_that_it_needs_refitting():
    model = PotentialOutcomeBounds.load(MODEL_FILES / "format_1/linear.bp")
    person = {"age": 50, "site": "north"}
    for ask in (
        lambda: model.predict_mean(person),
        lambda: model.recommend(person, (0, 1), 0.1),
        lambda: model.average_effect_,
    ):
        with pytest.raises(InputError, match="fit it again"):
            ask()
