import numpy as np
import pytest
from scipy.special import ndtr

from bpcore import FCRNotMetError, PotentialOutcomeBounds
from bpcore.evaluation import evaluate, judge_rows
from bpcore.evaluation.periods import by_period
from bpcore.nuisance.change import find_change
from tests.bpcore.nuisance.dated import START, fit, study
from tests.samples import data_of

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")


def change_in(residual, unit=None, seed=0):
    rows = len(residual)
    columns = {"date": np.arange(float(rows)), "unit": np.arange(rows) if unit is None else unit}
    table = data_of(np.empty((rows, 0)), np.arange(rows) % 2, residual, **columns)
    return find_change(table, residual, True, np.random.default_rng(seed))


@pytest.mark.slow
def test_after_a_jump_the_answers_are_todays_and_a_file_keeps_them(tmp_path):
    X, arm, y, dates = study()
    y += 2 * (np.arange(1200) >= 800)
    model = PotentialOutcomeBounds(0.1).fit(X.assign(day=dates), arm, y, dates="day")
    assert abs((model.since_ - dates[800]).days) < 15
    assert model.covariates_ == ("age", "weight")
    assert "its level rose" in model.warnings_[0]
    new, had, seen, _ = study(3000, 1)
    bounds = model.predict_bounds(new)
    below = ndtr(bounds[["lower_0", "upper_0"]].sub(new["weight"] + 2, axis=0))
    assert 1 - np.diff(below).mean() == pytest.approx(0.1, abs=0.04)
    assert (model.predict_mean(new)["mean_0"] - new["weight"]).mean() == pytest.approx(2, abs=0.2)

    today = np.arange(3000) >= 2000
    judged = evaluate(model, new, had, seen + 2 * today, dates=np.where(today, dates.max(), START))
    assert sum(one.rows for one in judged.arms.values()) == 1000
    model.save(tmp_path / "model")
    loaded = PotentialOutcomeBounds.load(tmp_path / "model")
    assert loaded.since_ == model.since_ and loaded.predict_bounds(new).equals(bounds)


@pytest.mark.slow
def test_with_no_change_dates_leave_the_bounds_as_they_are_and_new_rows_are_no_dropout():
    X, arm, y, dates = study(700)
    model = fit(X, arm, y.where(y.index < 550), dates=dates.dt.strftime("%Y-%m-%d"))
    assert model.since_ is None
    assert model.dropped_ == {"no outcome yet": 150}
    assert not any("missing" in said for said in (*model.warnings_, *model.notes_))
    assert model.predict_bounds(X).equals(fit(X[:550], arm[:550], y[:550]).predict_bounds(X))


@pytest.mark.parametrize(
    ("changed", "aspect", "arm"),
    [
        (lambda noise, late, arm: noise - late, "level", None),
        (lambda noise, late, arm: noise + late * arm, "level", 1),
        (lambda noise, late, arm: noise * (1 + late), "spread", None),
    ],
)
def test_a_step_is_found_and_named(changed, aspect, arm):
    place = np.arange(2000)
    found = change_in(changed(np.random.default_rng(0).normal(size=2000), place >= 1500, place % 2))
    assert (found.aspect, found.arm) == (aspect, arm)
    assert abs(found.since - 1500) < 60


def test_a_drift_is_cut_back_until_little_of_it_is_left():
    drifting = np.random.default_rng(0).normal(size=2400) + np.linspace(0, 2, 2400)
    assert 1600 < change_in(drifting).since < 2200


@pytest.mark.parametrize("design", ["skewed", "clusters", "batches"])
def test_what_is_no_change_is_seldom_taken_for_one(design):
    block, found = np.arange(1200) // 20, 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=1200)
        noise = np.exp(noise) if design == "skewed" else noise + 0.6 * rng.normal(size=60)[block]
        found += change_in(noise, block if design == "clusters" else None, seed) is not None
    assert found <= (9 if design == "batches" else 4)


def test_follow_up_that_is_shorter_for_the_newest_is_no_change():
    X, arm, _, _ = study(1500)
    began = np.linspace(0, 10, 1500)
    time = np.random.default_rng(1).exponential(4 * np.exp(0.5 * X["age"]))
    followed = np.minimum(time, 10.01 - began)
    given = {"event": time == followed, "dates": began}
    model = PotentialOutcomeBounds(0.1, kernel="linear", horizon=4).fit(X, arm, followed, **given)
    assert model.since_ is None
    periods = by_period(judge_rows(model, X, arm, followed, **given), 0.1)
    assert float(periods[-1].end) <= 6.01
    rates = [one.estimate for period in periods for one in period.fcr.values()]
    assert np.mean(rates) == pytest.approx(0.1, abs=0.025) and max(rates) < 0.22


def test_a_change_too_fresh_for_the_fcr_is_refused_with_its_date():
    X, arm, y, _ = study(600)
    year = np.where(np.arange(600) < 560, np.arange(600) // 100 + 2010, 2020)
    with pytest.raises(FCRNotMetError, match=r"changed over time.*from 2020 on.*Too few rows"):
        PotentialOutcomeBounds(0.02, kernel="linear").fit(
            X, arm, y + 9 * (year == 2020), dates=year
        )


def test_arms_of_different_eras_and_blank_dates_are_warned_of():
    X, _, y, dates = study(300)
    model = fit(X, np.arange(300) >= 150, y, dates=dates.where(dates.index < 270))
    assert any("given at other dates" in warning for warning in model.warnings_)
    assert any("30 rows have no date" in warning for warning in model.warnings_)
