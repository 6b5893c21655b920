import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import PoissonRegressor

from benchmarks.multiplying import measure
from benchmarks.multiplying_designs import DESIGNS
from benchmarks.running import fit
from bpcore import InputError, PotentialOutcomeBounds, stages
from bpcore.data.cohort import build_cohort
from bpcore.outcome.mixture import Smearing

NEW = np.random.default_rng(1).normal(size=(500, 8))


def rows_of(design, count=1_000):
    return DESIGNS[design].draw(np.random.default_rng(0), count)


def weighting_of(X, arm, y, **params):
    settings = PotentialOutcomeBounds(propensity_model="logistic", **params).settings()
    return stages.fit_weighting(build_cohort(X, arm, y), settings.weighting)


@pytest.fixture(scope="module")
def costs():
    return fit(*rows_of("noise 0.7"), fcr=0.1)


@pytest.mark.parametrize("design", DESIGNS)
def test_logs_are_chosen_only_where_the_causes_multiply(design):
    assert weighting_of(*rows_of(design)).transform.is_log == (design != "adding")


def test_the_costliest_are_missed_about_as_often_as_the_cheapest(costs):
    outcomes, bounds = DESIGNS["noise 0.7"].at_levels(NEW), costs.predict_bounds(NEW).to_numpy()
    missed = ((outcomes < bounds[:, ::2]) | (outcomes > bounds[:, 1::2])).mean(axis=(0, 2))
    in_order = missed[np.argsort(outcomes.mean(axis=(0, 2)))]
    assert costs.scale_ == "log" and any("The scale is log" in note for note in costs.notes_)
    # One fit; the slow test holds the mean of several to 0.06 to 0.14.
    assert in_order[:50].mean() > 0.04 and in_order[-50:].mean() < 0.16


def test_a_mean_is_of_the_outcome_and_not_of_its_logarithm(costs):
    """The median is 22% below the mean here."""
    truth = DESIGNS["noise 0.7"].at_levels(NEW).mean(axis=0)
    means = costs.predict_mean(NEW).to_numpy()
    assert (means / truth).mean() == pytest.approx(1, abs=0.06)
    parts = costs.explain(NEW[:2]).groupby(["row", "arm"])["contribution"].sum().to_numpy()
    assert parts[:2] - parts[2:] == pytest.approx(means[0] - means[1])


@pytest.mark.usefixtures("short_search")
def test_the_candidates_and_the_chances_are_those_of_a_fit_on_logs_by_hand():
    X, arm, y = rows_of("noise 0.7", 400)
    ours, by_hand = fit(X, arm, y, scale="log"), fit(X, arm, np.log(y), scale="linear")
    assert ours.model_.profile.limits.transform.shift == 0
    chances = ours.predict_chance(NEW, (300, 900)), by_hand.predict_chance(NEW, np.log([300, 900]))
    pd.testing.assert_frame_equal(*chances, atol=1e-6)
    missed = (one.candidates_["fcr_no_margin"] for one in (ours, by_hand))
    pd.testing.assert_series_equal(*missed)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(("design", "least"), [("zeros", 0), ("detection limit", 120)])
def test_a_point_mass_keeps_its_chance_and_limits_the_bounds(design, least):
    model, outcomes = fit(*rows_of(design), fcr=0.1), DESIGNS[design].at_levels(NEW)
    chance = model.predict_chance(NEW, (None, least)).to_numpy()
    assert chance.mean() == pytest.approx((outcomes == least).mean(), abs=0.03)
    assert model.predict_bounds(NEW).min(axis=None) == least
    assert model.predict_mean(NEW).mean(axis=None) == pytest.approx(outcomes.mean(), rel=0.1)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("dated", [False, True])
def test_zeros_with_a_cause_of_their_own_get_a_model_of_their_own(dated, tmp_path):
    X, arm, y = rows_of("noise 0.7", 2_000)
    rng, spends = np.random.default_rng(2), expit(1.5 * NEW[:, 7])
    given = {"dates": rng.uniform(2010, 2016, 2_000)} if dated else {}
    y = y * (rng.random(2_000) < expit(1.5 * X[:, 7]))
    fit(X, arm, y, given=given, fcr=0.1).save(tmp_path / "model.bp")
    model = PotentialOutcomeBounds.load(tmp_path / "model.bp")
    table = model.predict_table(NEW, (1e-9, None), interval=0.9)
    truth = spends * DESIGNS["noise 0.7"].at_levels(NEW)[..., 0].mean(axis=0)
    assert model.scale_ == "log" and np.abs(table["chance_0"] - spends).mean() < 0.05
    assert ((table["mean_low_0"] <= truth) & (truth <= table["mean_high_0"])).mean() > 0.85


@pytest.mark.usefixtures("short_search")
def test_one_slip_leaves_the_scale_and_widens_the_intervals_of_the_means_that_it_moves():
    X, arm, y = rows_of("noise 0.7")
    model = fit(X, arm, np.r_[1_000 * y[0], y[1:]])
    truth = DESIGNS["noise 0.7"].at_levels(NEW)[..., arm[0]].mean(axis=0)
    table = model.predict_mean(NEW, interval=0.9)
    assert model.scale_ == "log" and any("moves the means" in one for one in model.warnings_)
    assert (table[f"mean_low_{arm[0]}"] <= truth).mean() > 0.85


def test_a_choice_of_linear_is_said_too():
    notes = weighting_of(*rows_of("adding")).scale_notes
    assert any("The scale is linear" in note for note in notes)


def test_a_change_of_units_only_rescales_the_shift():
    X, arm, y = rows_of("zeros")
    pounds, pence = (weighting_of(X, arm, one).transform.shift for one in (y, 100 * y))
    assert pence == pytest.approx(100 * pounds) and pounds > 0


def test_log_is_refused_by_name_for_a_negative_outcome_and_auto_stays_linear():
    X, arm, y = rows_of("noise 0.25")
    y = pd.Series(np.r_[-9, y[1:]], name="cost")
    with pytest.raises(InputError, match=r"scale is 'log'.*'cost' is negative in 1 of 1,000 rows"):
        weighting_of(X, arm, y, scale="log")
    assert not weighting_of(X, arm, y).transform.is_log


@pytest.mark.parametrize(
    "params", [{"learner": PoissonRegressor()}, {"loss": "linf"}, {"calibration": "paper"}]
)
def test_auto_leaves_the_outcomes_units_to_what_was_chosen_for_them(params):
    assert not weighting_of(*rows_of("noise 0.25"), **params).transform.is_log


@pytest.mark.parametrize("design", ["zeros", "adding"])
def test_calibration_rows_have_no_say_in_the_scale(design):
    X, arm, y = rows_of(design)
    first = weighting_of(X, arm, y, calibration="split")
    kept_back = first.splits.role == stages.CALIBRATION
    for changed in (np.exp(3 * X[:, 0]), -y):
        again = weighting_of(X, arm, np.where(kept_back, changed, y), calibration="split")
        assert again.transform == first.transform


def test_one_outlier_cannot_blow_up_a_noisy_persons_mean():
    residuals = np.r_[np.random.default_rng(0).normal(size=999), 40]
    scale = np.r_[np.full(999, 0.5), 0.1]
    found = Smearing.fit(residuals, scale, np.ones(1_000))
    assert np.interp(0.5, found.scales, found.logs) == pytest.approx(0.5**2 / 2, abs=0.08)


@pytest.mark.usefixtures("short_search")
def test_a_season_that_multiplies_does_not_bias_the_average_effect():
    rng = np.random.default_rng(0)
    X, years = rng.normal(size=(3_000, 2)), rng.uniform(2010, 2016, 3_000)
    season = np.cos(2 * np.pi * years)
    arm = (rng.logistic(size=3_000) < season).astype(int)
    y = np.exp(0.3 * X[:, 0] + season + arm + 0.2 * rng.normal(size=3_000))
    model = fit(X, arm, y, given={"dates": years}, propensity_model="logistic")
    truth = (np.e - 1) * np.exp((0.3**2 + 0.2**2) / 2) * np.i0(1)
    assert model.scale_ == "log"
    assert model.average_effect_["estimate"].iloc[0] == pytest.approx(truth, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["noise 0.25", "noise 0.7"])
def test_every_tenth_holds_with_narrow_bounds_and_true_means(design):
    found = pd.DataFrame(measure(design, "auto", seed) for seed in range(6)).mean(numeric_only=True)
    assert found.filter(like="tenth").between(0.06, 0.14).all()
    assert found["width"] < 1.1 and found["mean_ratio"] == pytest.approx(1, abs=0.03)
