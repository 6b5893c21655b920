"""The decision's figures against known truths, and the words that they are given."""

import warnings
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter
from scipy.special import expit

from bpcore import PotentialOutcomeBounds
from bpcore.answers.prediction import predict
from bpcore.errors import BoundsWarning
from bpcore.evaluation import evaluate, judge_rows
from bpcore.evaluation.appraisal import Appraisal, appraise
from bpcore.evaluation.checks import plain_bounds
from bpcore.evaluation.gains import check_rules
from bpcore.finding.opening import Opening
from bpcore.finding.report import RunSummary, render_report
from bpcore.outcome.limits import Limits
from bpcore.policy.simple_rule import find_rule
from tests.shortcuts import shortened_search

SAFE = (0.5, None)


def people(rows, seed, gain=lambda X: np.where(X["age"] > 0, 2.0, -1.0)):
    """Confounded by `frailty`, and with the outcomes of the frail often missing."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["age", "frailty"])
    arm = (rng.random(rows) < expit(0.8 * X["frailty"])).astype(int).to_numpy()
    untreated = X["frailty"].to_numpy() + rng.normal(size=rows)
    truth = np.column_stack([untreated, untreated + gain(X)])
    y = np.where(rng.random(rows) < expit(X["frailty"] - 2), np.nan, truth[np.arange(rows), arm])
    return X, arm, y, truth


def fit(*rows, population="everyone", horizon=None, kernel="linear", **given):
    model = PotentialOutcomeBounds(
        0.1, kernel=kernel, propensity_model="logistic", population=population, horizon=horizon
    )
    with shortened_search(), warnings.catch_warnings(action="ignore", category=BoundsWarning):
        return model.fit(*rows, **given)


def said(found, **options):
    return " ".join(Opening(found, "score", "drug", **options).sentences())


@pytest.fixture(scope="module")
def model():
    return fit(*people(2_000, 0)[:3])


@pytest.fixture(scope="module")
def test():
    return people(20_000, 1)


@pytest.fixture(scope="module")
def found(model, test):
    return appraise(judge_rows(model, *test[:3]), 0.1, SAFE, 0.2)


def test_each_share_in_range_is_near_the_true_one(model, test, found):
    X, arm, _, truth = test
    safe, rows, decision = truth >= 0.5, np.arange(len(arm)), found.decision

    def chosen(risk):
        named = model.recommend(X, SAFE, risk)["recommendation"]
        return np.where(named.isna(), arm, named == "1"), named.notna().to_numpy()

    advised, given = chosen(0.2)
    assert 0.2 < given.mean() < 0.8
    assert sum(decision.recommended.given.values()) == pytest.approx(given.mean())
    for estimate, true in [
        (decision.current, safe[rows, arm]),
        (decision.all_on["0"], safe[:, 0]),
        (decision.all_on["1"], safe[:, 1]),
        (decision.recommended.in_range, safe[rows, advised]),
        (decision.recommended.unsafe, ~safe[rows, advised][given]),
        (decision.best_chance.in_range, safe[rows, chosen(1)[0]]),
    ]:
        assert estimate.estimate == pytest.approx(true.mean(), abs=0.015)
        assert 0 < estimate.high - estimate.low < 0.04


def test_true_outcomes_are_counted_where_they_are_given(model, test):
    X, arm, y, truth = test
    judged = judge_rows(model, X, arm, y, dict(enumerate(truth.T)))
    share = appraise(judged, 0.1, SAFE).decision.all_on["1"]
    assert share.estimate == pytest.approx((truth[:, 1] >= 0.5).mean())


def test_for_people_like_the_treated_current_practice_is_the_treatment(test):
    treated = fit(*people(1_000, 0)[:3], population=1)
    decision = appraise(judge_rows(treated, *test[:3]), 0.1, SAFE).decision
    truth = (test[3][test[1] == 1] >= 0.5).mean(axis=0)
    assert decision.current == decision.all_on["1"]
    shares = [share.estimate for share in decision.all_on.values()]
    assert shares == pytest.approx(truth, abs=0.03)


def test_a_real_difference_between_people_is_confirmed_and_worth_choosing_by(found):
    assert found.who_gains[0].confirmed
    assert found.who_gains[0].rule.startswith("age")
    assert "beats the single arm that did best, drug = 1" in said(found, risk=0.2)


def test_rules_are_seldom_confirmed_where_everyone_gains_alike():
    def alike(rows, seed):
        return people(rows, seed, gain=lambda _: 1.0)[:3]

    model = fit(*alike(600, 0))
    checked = [check_rules(judge_rows(model, *alike(300, seed))) for seed in range(1, 41)]
    assert all(checked)
    assert sum(any(gain.confirmed for gain in gains) for gains in checked) <= 3
    text = said(appraise(judge_rows(model, *alike(300, 1)), 0.1, SAFE))
    assert "No difference between people in the effect was shown" in text
    assert "beats" not in text


def test_the_report_opens_with_the_rule_and_its_value_is_near_the_true_one(model, test):
    X, arm, y, truth = (part[:4_000] for part in test)
    trained = predict(model.model_, people(2_000, 0)[0]).people
    rule, judged = find_rule(trained, SAFE, np.ones(2_000)), judge_rows(model, X, arm, y)
    found = appraise(judged, 0.1, SAFE, rule=rule)
    chosen = rule.arms_for(judged.prediction.people)
    true = (truth[np.arange(len(arm)), np.where(chosen < 0, arm, chosen)] >= 0.5).mean()
    assert found.decision.by_rule.in_range.estimate == pytest.approx(true, abs=0.025)
    assert "is shown to be better" not in said(found)
    summary = RunSummary("", "", model, judged.evaluation(), X, arm, y, appraisal=found)
    page = render_report(summary)
    assert page.index("Rule: for age under") < page.index("Contents")


def test_a_rule_among_arms_that_are_alike_is_not_presented_as_shown():
    X, arm, y, _ = people(1_200, 0, gain=lambda _: 0.0)
    model = fit(X[:800], arm[:800], y[:800])
    rule = find_rule(predict(model.model_, X[:800]).people, SAFE, np.ones(800))
    found = appraise(judge_rows(model, X[800:], arm[800:], y[800:]), 0.1, SAFE, rule=rule)
    assert said(found).startswith("No arm is shown to be better: the chance of score at or above")
    assert model.simple_rule(X, SAFE)["rule"][0].endswith("(the lead is within chance)")
    reasons = model.recommend(X[:50], SAFE, risk=1)["reason"]
    assert set(reasons) == {"the highest chance, but the lead is within chance"}


def test_predicted_chances_meet_the_observed(found):
    bins = found.chances["0"]
    assert len(bins) == 10
    assert max(abs(one.predicted - one.observed.estimate) for one in bins) < 0.08
    assert bins[-1].predicted - bins[0].predicted > 0.6


def test_the_appraisal_comes_back_whole_from_a_stages_facts(found):
    assert TypeAdapter(Appraisal).validate_python(asdict(found)) == found


@pytest.mark.parametrize(
    ("side", "ends"), [("both", (0, 2.3)), ("lower", (0.105, np.inf)), ("upper", (0, 2.3))]
)
def test_bounds_with_no_covariates_are_the_narrowest_that_hold(side, ends):
    y = -np.log1p(-(np.arange(5_000) + 0.5) / 5_000)
    plain = plain_bounds(y, np.ones(len(y)), 0.1, Limits(low=0.0, side=side, observed=(0, y[-1])))
    assert (plain.lower, plain.upper) == pytest.approx(ends, abs=0.01)


@pytest.fixture(scope="module")
def withheld():
    """The old never have the drug, and a thin slice of ages has wild outcomes without it."""

    def drawn(rows, seed):
        X, arm, _, truth = people(rows, seed, gain=lambda _: 2.0)
        arm = arm * (X["age"] < 0.8).to_numpy()
        wild = (X["age"].abs() < 0.12).to_numpy() & (arm == 0)
        noise = wild * np.random.default_rng(seed + 100).normal(0, 10, rows)
        return X, arm, truth[np.arange(rows), arm] + noise

    model, rows = fit(*drawn(1_500, 0)), drawn(1_000, 1)
    return RunSummary("", "", model, evaluate(model, *rows), *rows, safe_range=SAFE)


def test_a_withheld_arm_is_an_extrapolation_and_never_the_better_choice(withheld):
    summary, model = withheld, withheld.model
    text, page = said(summary.appraised), render_report(summary)
    assert summary.appraised.unflagged_only == ["1"]
    assert "This is an extrapolation: the rows say almost nothing of drug = 1" in text
    assert "under drug = 1 for all, extrapolated" in text
    lead = summary.appraised.decision.by_person
    assert (lead.arm, lead.shown) == ("1", False)
    assert lead.gain.estimate == pytest.approx(0, abs=0.03)
    assert "it is not flagged" in text
    assert f"None of the {model.gaps_['people'][0]} people with age over" in " ".join(page.split())


def test_a_yes_or_no_outcome_is_told_in_chances_and_not_taken_for_good():
    X, arm, _, truth = people(1_500, 0, gain=lambda _: 1.0)
    y = np.where(truth[np.arange(len(arm)), arm] > 0, "yes", "no")
    model = fit(X[:1_000], arm[:1_000], y[:1_000], kernel="auto")
    rows = X[1_000:], arm[1_000:], y[1_000:]
    summary = RunSummary("", "", model, evaluate(model, *rows), *rows)
    text, page = said(summary.appraised), render_report(summary)
    assert "raises the chance that score is 1 (yes) by 2" in text
    assert "best chance" not in text
    assert page.index('id="chances"') < page.index('id="bounds"')
    assert "Bounds against" not in page
    assert (
        "equally far on each side of the predicted chance" in page
        and "settings were compared" not in page
    )


def test_kaplan_meier_is_weighted_for_treatment_and_not_again_for_censoring():
    def followed(rows, seed):
        X, arm, _, _ = people(rows, seed)
        rng, mean = np.random.default_rng(seed + 100), np.exp(-0.7 * X["frailty"].to_numpy())
        true, left = mean * rng.exponential(size=rows), rng.exponential(1.5, rows)
        return (X, arm, np.minimum(true, left)), (true <= left).astype(int), true

    rows, event, _ = followed(1_200, 0)
    model = fit(*rows, event=event, horizon=1.0)
    rows, event, true = followed(10_000, 1)
    summary = RunSummary("", "", model, evaluate(model, *rows, event=event), *rows, event=event)
    for curves in summary.appraised.curves.values():
        surviving = [(true >= time).mean() for time in curves.times]
        assert curves.observed == pytest.approx(surviving, abs=0.03)
        assert curves.predicted == pytest.approx(surviving, abs=0.07)
    page = render_report(summary)
    for phrase in ("restricted mean", "the outcome is at least", "Censoring.", "Kaplan-Meier"):
        assert phrase in page


def test_the_people_missed_most_are_judged_on_the_test_rows(withheld):
    kind = withheld.appraised.most_missed["0"]
    assert "age" in kind.rule
    assert kind.fcr.low > 0.3
    assert kind.rows < 150
