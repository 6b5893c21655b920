"""Bounds, chances and recommendations at any dose, against the true ones."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

from benchmarks.dose_designs import DESIGNS
from benchmarks.running import fit
from bpcore import InputError, PotentialOutcomeBounds
from bpcore.evaluation import evaluate, judge_rows
from bpcore.evaluation.appraisal import appraise
from bpcore.finding.report import RunSummary, render_report
from bpcore.policy.options import Options, worded
from bpcore.treatment.between_levels import AtDoses
from bpcore.treatment.doses import ByDose, DoseMenu

SICKER = DESIGNS["sicker get more"]
WINDOW = ["dose_low", "dose", "dose_high"]


@pytest.fixture(scope="module")
def model():
    return fit(*SICKER.draw(np.random.default_rng(0), 1_200), fcr=0.1)


@pytest.fixture(scope="module")
def new():
    return SICKER.people(np.random.default_rng(1), 150)[0]


def test_the_bounds_hold_and_are_narrow_at_and_between_the_levels(model, new):
    table = model.predict_doses(new, [12, 15, 18, 22, 26, 33], SICKER.safe_range)
    table = table[~table["flagged"]]
    X, dose = new[table["row"]], table["dose"].to_numpy()
    missed = 1 - SICKER.chance(X, dose, table["lower"], table["upper"])
    assert pd.Series(missed).groupby(dose).mean().max() < 0.16 and missed.mean() < 0.12
    assert np.mean((table["upper"] - table["lower"]) / SICKER.spread(X.T, dose)) < 3.29 * 1.2
    assert np.abs(table["mean"] - SICKER.mean(X.T, dose)).mean() < 0.07
    assert np.abs(table["chance"] - SICKER.chance(X, dose, 2, 3)).mean() < 0.07


def test_at_a_level_the_long_table_is_the_wide_one(model, new):
    X = pd.DataFrame(new[:40], index=[f"p{k}" for k in range(40)])
    wide, flagged = model.predict_table(X, (2, 3)), model._predict(X, None, None).people.flagged
    for k, level in enumerate(model.arms_):
        long = model.predict_doses(X, float(level), (2, 3))
        assert list(long) == ["row", "dose", "lower", "upper", "mean", "chance", "flagged"]
        assert long["row"].tolist() == list(X.index) and (long["flagged"] == flagged[:, k]).all()
        for name in ("lower", "upper", "mean", "chance"):
            np.testing.assert_allclose(long[name], wide[f"{name}_{level}"], atol=1e-9)
    assert model.predict_doses(X.iloc[:0]).shape == (0, 7) and model.recommend(X[:0], (2, 3)).empty


def test_doses_that_such_people_never_had_are_flagged(model):
    well, sick = [[-2.2, 0, 0, 0, 0, 0]], [[2.2, 0, 0, 0, 0, 0]]
    assert model.predict_doses(well, [1, 12, 40, 500])["flagged"].tolist() == [1, 0, 1, 1]
    assert model.predict_doses(sick, [1, 12, 40, 500])["flagged"].tolist() == [1, 1, 0, 1]


@pytest.mark.parametrize("risk", [None, 0.1])
def test_the_window_is_unbroken_unflagged_and_safe_at_its_ends(model, new, risk):
    advice = model.recommend(new, (2, 3), risk)
    given = advice["dose"].notna().to_numpy()
    assert given.mean() > 0.4 and (np.diff(advice[WINDOW][given]) >= 0).all()
    for column in WINDOW:
        assert SICKER.chance(new[given], advice[column][given], 2, 3).mean() > 0.9
    table = model.predict_doses(new, safe_range=(2, 3)).join(advice[WINDOW[::2]], on="row")
    inside = table[table["dose"].between(table["dose_low"], table["dose_high"])]
    safe = inside["chance"] >= 0.9 if risk else (inside["lower"] >= 2) & (inside["upper"] <= 3)
    assert safe.all() and not inside["flagged"].any()
    named = advice.dropna(subset="recommendation")
    assert (
        named["recommendation"].astype(float).between(named["dose_low"], named["dose_high"]).all()
    )


def test_the_window_stops_at_the_first_unsafe_dose(model):
    doses = model.model_.profile.doses
    grid = doses.grid()
    merit = np.zeros((2, len(grid)))
    merit[0, [1, 2, 3, 5, 6, 7, 9]] = [1, 1, 1, 1, 2, 1, 1]
    policy = SimpleNamespace(
        options=lambda menu: Options(merit, merit > 0, ordered=True),
        reasons=lambda menu, options: worded((options.allowed.any(axis=1), "best")),
    )
    menu = DoseMenu(AtDoses(None, np.tile(grid, (2, 1))), doses.were_had(grid))
    chosen = ByDose(doses)._choose(menu, policy)
    assert [chosen[name][0] for name in WINDOW] == grid[[5, 6, 7]].tolist()
    assert np.isnan(chosen["dose"][1]) and chosen["reason"].tolist() == ["best", "no dose is safe"]


def test_many_rows_are_advised_in_parts_to_the_same_effect(model, new, monkeypatch):
    whole = model.recommend(new[:30], (2, 3), 0.1)
    monkeypatch.setattr("bpcore.treatment.doses._ROWS_AT_ONCE", 8)
    pd.testing.assert_frame_equal(model.recommend(new[:30], (2, 3), 0.1), whole)


@pytest.mark.slow
def test_a_test_row_is_judged_at_its_own_dose(model):
    X, dose, y = SICKER.draw(np.random.default_rng(2), 500)
    judged = judge_rows(model, X, dose, y)
    for row in range(3):
        own = model.predict_doses(X[[row]], dose[row])[["lower", "upper"]].to_numpy()[0]
        np.testing.assert_allclose(judged.bounds[row, judged.rows.arm[row]], own)
    found, people = (
        appraise(judged, 0.1, (2, 3), 0.1),
        SICKER.people(np.random.default_rng(3), 10**5),
    )
    assert found.decision.current.estimate == pytest.approx(np.mean((y >= 2) & (y <= 3)))
    assert found.decision.recommended.unsafe.low < 0.1 and found.decision.recommended.rows > 50
    best = model.recommend(X, (2, 3), 1)["dose"].dropna()
    unsafe, truth = found.decision.best_chance.unsafe, 1 - SICKER.chance(X[best.index], best, 2, 3)
    assert unsafe.low < truth.mean() < unsafe.high < 0.2
    for level, mean in found.dose_response.items():
        assert mean.low < SICKER.mean(people[0].T, float(level)).mean() < mean.high < mean.low + 0.3
        truth = SICKER.chance(people[0], float(level), 2, 3).mean()
        assert found.decision.all_on[level].estimate == pytest.approx(truth, abs=0.12)


def test_a_stored_model_answers_as_it_did(model, new, tmp_path):
    model.save(tmp_path / "model.bp")
    before = model.predict_doses(new[:3], safe_range=(2, 3))
    for again in (
        PotentialOutcomeBounds.load(tmp_path / "model.bp"),
        pickle.loads(pickle.dumps(model)),
    ):
        pd.testing.assert_frame_equal(again.predict_doses(new[:3], safe_range=(2, 3)), before)


def test_the_notes_give_the_levels_and_the_danger_of_an_adjusted_dose(model):
    assert ", ".join(model.arms_) in model.notes_[0] and "stable warfarin dose" in model.notes_[1]


def test_what_does_not_combine_is_refused_by_name(model, new):
    X, dose, y = SICKER.draw(np.random.default_rng(0), 100)
    with pytest.raises(InputError, match=r"'linear' .*does not combine with doses"):
        PotentialOutcomeBounds(0.2, kernel="linear").fit(X, dose, y)
    with pytest.raises(InputError, match="has a missing value"):
        model.predict_doses(new, [10, None])
    arms = PotentialOutcomeBounds(0.2, kernel="linear").fit(X, np.arange(100) % 2, y)
    with pytest.raises(InputError, match="of arms, not doses"):
        arms.predict_doses(X)
    assert "dose" not in arms.recommend(X, (2, 3))


def steep(seed, rows=1_200):
    """The sick get more; the outcome rises with the dose by four times its noise."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 3))
    dose = 10 * expit(rng.normal(0.4 * X[:, 0], 1))
    return rng, X, dose, X[:, 0] + 0.4 * dose + rng.normal(size=rows)


def true_fcr(model, X, doses=(2, 3.7, 5, 6.3, 8), spread=1.0, **given):
    table = model.predict_doses(X, doses, **given).query("not flagged")
    mean = X[table["row"], 0] + 0.4 * table["dose"]
    return np.mean(norm.cdf(table["lower"], mean, spread) + norm.sf(table["upper"], mean, spread))


@pytest.mark.slow
@pytest.mark.parametrize("params", [{}, {"calibration": "split", "control": 5}, {"side": "upper"}])
def test_doses_with_dropout_and_survey_weights(params):
    rng, X, dose, y = steep(0, 2_000)
    y[rng.random(len(y)) < expit(X[:, 0] - 2 + 0.1 * dose)] = np.nan
    weights = np.exp(0.5 * X[:, 0])
    model = fit(X, dose, y, given={"sample_weight": weights}, fcr=0.1, doses=[2, 5, 8], **params)
    population = rng.normal([0.5, 0, 0], size=(300, 3))
    assert 0.05 < true_fcr(model, population) < 0.13
    for level, mean in zip(model.arms_, model.model_.forecast.curve, strict=True):
        assert mean.low < 0.5 + 0.4 * float(level) < mean.high


@pytest.mark.slow
def test_doses_with_clusters_hold_in_new_ones():
    rng, X, dose, _ = steep(1, 1_600)
    site = np.arange(1_600) // 20
    X[:, 1:] = rng.normal(size=(80, 2))[site]
    y = X[:, 0] + 0.4 * dose + rng.normal(0, 1.2, 80)[site] + rng.normal(size=1_600)
    model = fit(X, dose, y, given={"clusters": site}, fcr=0.1)
    assert true_fcr(model, rng.normal(size=(400, 3)), spread=np.hypot(1, 1.2)) < 0.14


@pytest.mark.slow
def test_doses_with_a_yes_or_no_outcome():
    rng, X, dose, _ = steep(2, 2_000)
    model = fit(X, dose, rng.random(2_000) < expit(X[:, 0] + 0.6 * dose - 2), fcr=0.1)
    table = model.predict_doses(X[:200], [2, 3.7, 6.3, 8], (0.5, None))
    truth = expit(X[table["row"], 0] + 0.6 * table["dose"] - 2)
    assert np.abs(table["chance"] - truth).mean() < 0.05
    assert set(table["lower"]) | set(table["upper"]) == {0, 1}
    advice = model.recommend(X[:200], (0.5, None), 0.15).dropna(subset="dose")
    assert (
        len(advice) > 100 and expit(X[advice.index, 0] + 0.6 * advice["dose_low"] - 2).mean() > 0.84
    )


@pytest.mark.slow
def test_doses_with_censored_times():
    rng, X, dose, _ = steep(3, 2_000)
    time, left = rng.exponential(np.exp(0.25 * dose - 0.5 * X[:, 0])), rng.exponential(12, 2_000)
    given = {"event": time <= left}
    model = fit(X, dose, np.minimum(time, left), given=given, fcr=0.1, horizon=4)
    table = model.predict_doses(X[:200], [2, 3.7, 6.3, 8], (2, None)).query("not flagged")
    scale = np.exp(0.25 * table["dose"] - 0.5 * X[table["row"], 0])
    assert np.abs(table["chance"] - np.exp(-2 / scale)).mean() < 0.05
    assert 0.05 < np.mean(-np.expm1(-table["lower"] / scale)) < 0.13 and (table["upper"] == 4).all()
    judged = judge_rows(
        model, X[:400], dose[:400], np.minimum(time, left)[:400], event=given["event"][:400]
    )
    assert appraise(judged, 0.1, (0.5, None), 0.2).decision.recommended.unsafe.low < 0.2


@pytest.mark.slow
def test_a_trial_of_five_doses_is_advised_only_those():
    rng, X, _, _ = steep(4)
    dose = rng.choice([0, 2, 4, 6, 8], 1_200)
    y = X[:, 0] + 0.4 * dose + rng.normal(size=1_200)
    known = dict.fromkeys([0, 2, 4, 6, 8], np.full(1_200, 0.2))
    model = fit(X, dose, y, known, fcr=0.1, doses=np.array([8, 0, 2, 4, 6]))
    flagged = model.predict_doses(X[:100], [0, 2, 4, 5, 8]).groupby("dose")["flagged"].mean()
    assert flagged.pop(5) == 1 and flagged.max() < 0.03
    assert set(model.recommend(X[:100], (-0.5, 3.5), 0.2)["dose"].dropna()) <= set(known)


@pytest.mark.slow
def test_a_dose_set_by_a_formula_is_flagged_wherever_it_departs_from_it():
    rng = np.random.default_rng(5)
    X = rng.uniform(50, 110, (1_200, 2))
    dose = X[:, 0] / 10 + rng.normal(0, 0.03, 1_200)
    model = fit(X, dose, dose - X[:, 0] / 10 + rng.normal(size=1_200), fcr=0.2)
    table = model.predict_doses(X[:200]).query("not flagged")
    assert len(table) and np.abs(table["dose"] - X[table["row"], 0] / 10).max() < 0.2


@pytest.mark.slow
def test_the_report_of_doses_calibrated_in_groups_with_some_doses_missing():
    rng, X, dose, y = steep(6, 700)
    groups, dose[::25] = rng.choice(["a", "b"], 700), np.nan
    model = fit(X, dose, y, given={"groups": groups}, fcr=0.2, calibrate_groups=True, doses=[3, 7])
    assert model.dropped_ == {"no treatment": 28}
    test = X[:100], dose[:100], y[:100]
    result = evaluate(model, *test, groups=groups[:100])
    page = render_report(RunSummary("", "", model, result, *test, groups=groups[:100]))
    assert page.count('alt="Against the dose') == 3 and "Recommended: " not in page


@pytest.mark.slow
def test_no_dose_is_advised_above_the_ceiling_that_a_kind_of_person_was_held_to():
    rng = np.random.default_rng(7)
    X = np.column_stack([rng.normal(size=1_200), rng.random(1_200) < 0.3])
    dose = rng.uniform(5, np.where(X[:, 1], 27, 55))
    y = X[:, 0] + dose / 10 + rng.normal(size=1_200)
    model = fit(X, dose, y, fcr=0.1, doses=[10, 20, 30, 40, 50])
    highest = model.recommend([[1, 1], [1, 0]], (0, None), 0.1)["dose_high"]
    assert 24 <= highest[0] <= 27 and highest[1] > 50
