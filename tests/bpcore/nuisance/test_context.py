"""The date and the cluster, in every answer and not only the average effect."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import context_designs as designs
from benchmarks.context import FCR, fitted
from bpcore import InputError, PotentialOutcomeBounds
from bpcore.evaluation import evaluate

pytestmark = pytest.mark.usefixtures("short_search")


def drawn_and_fitted(design, seed=0, **params):
    drawn = design(np.random.default_rng(seed))
    return drawn, fitted(replace(drawn, params=drawn.params | params), seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "released_error", "params"),
    [
        (designs.stepped_wedge, 0.52, {}),
        (designs.hospitals_doses, 0.98, {}),
        (designs.seasons, 0.24, {}),
        (designs.seasons, 0.24, {"kernel": "linear", "calibration": "split"}),
        (designs.better_care, 0.2, {}),
    ],
)
def test_the_peoples_effects_and_bounds_are_free_of_the_context(design, released_error, params):
    errors, rates, covers = [], [], []
    for seed in range(3):
        drawn, model = drawn_and_fitted(design, seed, **params)
        outcomes = np.column_stack([drawn.outcomes(float(arm)) for arm in model.arms_])[:2_000]
        bounds = model.predict_bounds(drawn.new[:2_000]).to_numpy()
        wrong = model.predict_mean(drawn.new[:2_000]).to_numpy() - outcomes
        errors.append(np.mean(wrong[:, -1] - wrong[:, 0]))
        rates.append(((outcomes < bounds[:, ::2]) | (outcomes > bounds[:, 1::2])).mean(axis=0))
        low, high = model.average_effect_.iloc[-1][["low", "high"]]
        covers.append(low <= np.mean(outcomes[:, -1] - outcomes[:, 0]) <= high)
    assert abs(np.mean(errors)) < released_error / 2
    assert np.mean(rates, axis=0).max() < FCR + 0.03 and sum(covers) >= 2


def test_a_drug_that_grows_popular_under_censoring_shows_no_effect():
    _, model = drawn_and_fitted(designs.staggered_entry)
    assert abs(model.average_effect_.loc["1", "estimate"]) < 0.12


def test_a_stepped_wedge_keeps_its_early_periods_and_answers_for_the_last():
    drawn, model = drawn_and_fitted(designs.stepped_wedge)
    assert model.since_ is None and "for the latest date" in " ".join(model.notes_)
    assert model.predict_mean(drawn.new)["mean_0"].mean() == pytest.approx(0.9, abs=0.3)
    assert model.simple_rule(drawn.new[:500], (0.5, None))["arm"].tolist() == ["0"]


def test_a_row_that_gives_its_date_is_answered_for_its_season(tmp_path):
    drawn, model = drawn_and_fitted(designs.seasons)
    model.save(tmp_path / "model.bp")
    model, person = PotentialOutcomeBounds.load(tmp_path / "model.bp"), drawn.new.iloc[[0] * 3]
    dated = person.assign(day=pd.to_datetime(["2031-01-01", "2031-07-02", None]))
    moved = (
        model.predict_table(dated)[["mean_0", "upper_1"]]
        - model.predict_table(person)[["mean_0", "upper_1"]]
    )
    np.testing.assert_allclose(moved, [[0.5] * 2, [-0.5] * 2, [0] * 2], atol=0.2)
    assert model.predict_mean(person.assign(day="NA")).equals(model.predict_mean(person))
    with pytest.raises(InputError, match="In training, 'day' held dates"):
        model.predict_mean(person.assign(day=3))


@pytest.mark.parametrize("design", [designs.stepped_wedge, designs.hospitals_doses])
def test_test_rows_from_other_times_and_places_show_a_new_persons_fcr(design):
    _, model = drawn_and_fitted(design)
    rates = [
        [
            arm.fcr
            for arm in evaluate(model, **design(np.random.default_rng(seed)).given).arms.values()
        ]
        for seed in range(1, 5)
    ]
    assert 0.04 < np.mean(rates, axis=0).min() <= np.mean(rates, axis=0).max() < FCR + 0.05


def test_dates_that_bear_on_nothing_change_no_answer():
    drawn = designs.bearing_on_nothing(np.random.default_rng(0))
    dated, plain = fitted(drawn, 0, ["clusters"]), fitted(drawn, 0, ["clusters", "dates"])
    pd.testing.assert_frame_equal(dated.predict_table(drawn.new), plain.predict_table(drawn.new))


@pytest.mark.parametrize(
    ("treated", "words"),
    [
        (lambda day: day.dt.year > 2014, "at other dates"),
        (lambda day: day.dt.month > 6, "in other seasons"),
    ],
)
def test_a_treatment_that_the_date_decides_is_warned_of(treated, words):
    drawn = designs.bearing_on_nothing(np.random.default_rng(0))
    given = drawn.given | {"treatment": treated(drawn.given["dates"]), "clusters": None}
    assert f"was given {words}" in " ".join(fitted(replace(drawn, given=given), 0).warnings_)


@pytest.mark.slow
@pytest.mark.parametrize("follows", [0.0, 1.2])
def test_a_season_that_the_drug_removes_stays_in_the_controls_bounds(follows):
    rates = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X, year = rng.normal(size=(5_000, 1)), rng.uniform(2018, 2022, 5_000)
        winter = np.cos(2 * np.pi * year)
        arm = 1 * (rng.logistic(size=5_000) < follows * winter)
        both = X + np.outer(winter, [1.2, 0]) + 0.7 * rng.normal(size=(5_000, 2))
        model = PotentialOutcomeBounds(FCR).fit(
            X[:1_200], arm[:1_200], both[range(1_200), arm[:1_200]], dates=year[:1_200]
        )
        bounds = model.predict_bounds(X).to_numpy()
        rates.append(((both < bounds[:, ::2]) | (both > bounds[:, 1::2]))[1_200:].mean(axis=0))
        assert model.since_ is None
    assert np.mean(rates, axis=0) == pytest.approx([FCR, FCR], abs=0.025)


def test_a_season_of_quarterly_dates_is_no_larger_than_the_outcome():
    rng = np.random.default_rng(0)
    X, year = rng.normal(size=(800, 1)), 2018 + rng.integers(16, size=800) / 4
    y = X[:, 0] + np.cos(4 * np.pi * year) + rng.normal(size=800)
    arm = 1 * (rng.logistic(size=800) < np.cos(4 * np.pi * year))
    model = PotentialOutcomeBounds(FCR).fit(X, arm, y, dates=year)
    assert np.abs(model.predict_bounds(X).mean()).max() < 3
