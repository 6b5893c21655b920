import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.naive_bayes import GaussianNB

from benchmarks.fitting import Trained
from bpcore import BoundsWarning, PotentialOutcomeBounds, SolverError
from bpcore.bounds.search import Trial
from bpcore.bounds.validation import validate
from bpcore.nuisance.fitting import FIT, PROPENSITY


def test_the_defaults_find_a_step_and_keep_the_users_labels_and_index(clinic_model):
    people = pd.DataFrame({"sex": ["f", "m"], "age": [50, 85]}, index=["b", "a"])
    bounds = clinic_model.predict_bounds(people)
    assert list(bounds) == ["lower_none", "upper_none", "lower_heparin", "upper_heparin"]
    assert list(bounds.index) == ["b", "a"]
    assert bounds.to_numpy() == pytest.approx(
        np.array([[2.3, 2.7, 2.3, 2.7], [1.3, 1.7, 2.3, 2.7]]), abs=0.1
    )


def test_one_row_and_no_rows_work(clinic, clinic_model):
    whole = clinic_model.predict_table(clinic[0], (2, 3))
    for rows in (0, 1):
        pd.testing.assert_frame_equal(
            clinic_model.predict_table(clinic[0][:rows], (2, 3)), whole[:rows]
        )


def test_it_is_a_scikit_learn_estimator(clinic, clinic_model):
    assert (
        pickle.loads(pickle.dumps(clinic_model))
        .predict_bounds(clinic[0])
        .equals(clinic_model.predict_bounds(clinic[0]))
    )
    with pytest.raises(NotFittedError, match="call fit or load"):
        clone(clinic_model).predict_bounds(clinic[0])


def test_a_change_of_units_changes_the_bounds_by_that_factor_alone(clinic, clinic_model):
    X, treatment, y = clinic
    rescaled = PotentialOutcomeBounds().fit(X, treatment, 1e6 * y - 4e6).predict_bounds(X)
    expected = clinic_model.predict_bounds(X).to_numpy()
    assert (rescaled.to_numpy() + 4e6) / 1e6 == pytest.approx(expected, abs=1e-5)


@pytest.mark.usefixtures("short_search")
def test_one_seed_gives_one_model_and_the_stages_give_the_same(draw, fit):
    train = draw("small", 300)
    bounds = fit(train, fcr=0.1).predict_bounds(train.X)
    staged = Trained(
        train.X, train.treatment, train.y, kernel="linear", propensity_model="logistic"
    )
    assert staged.calibrate(fcr=0.1).predict_bounds(train.X).equals(bounds)
    assert not fit(train, fcr=0.1, random_state=1).predict_bounds(train.X).equals(bounds)


@pytest.mark.slow
@pytest.mark.parametrize(
    "params",
    [
        {"loss": "l1", "coupled": True},
        {"loss": "linf", "coupled": True},
        {"calibration": "paper", "propensity_fit": "holdout"},
        {"propensity_model": GaussianNB(), "confidence": 0.9},
        pytest.param({"loss": "l2", "coupled": True, "kernel": "poly"}, marks=pytest.mark.slow),
        pytest.param({"single_learner": True, "kernel": "spline"}, marks=pytest.mark.slow),
        pytest.param({"kernel": "rbf"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_each_form_gives_bounds_that_hold(draw, fit, misses, widths, params):
    test = draw("small", 3_000, seed=1)
    bounds = fit(draw("small", 500), fcr=0.1, **params).predict_bounds(test.X)
    assert misses(bounds, test.outcomes).max() < 0.15
    # Noise alone needs 3.3, and bounds that ignore the covariates need more than 7.
    assert widths(bounds).mean() < 5


@pytest.mark.usefixtures("short_search")
def test_a_single_linear_learner_has_one_slope_for_both_arms(draw, fit):
    train = draw("small", 300)
    bounds = fit(train, single_learner=True).predict_bounds(train.X)
    assert np.ptp(bounds["upper_1"] - bounds["upper_0"]) < 1e-9


@pytest.mark.usefixtures("short_search")
def test_the_loss_shapes_the_bounds(draw, fit, widths):
    train = draw("heteroskedastic", 1_500)
    mean, worst = (
        widths(fit(train, loss=loss).predict_bounds(train.X))[:, 1] for loss in ("l1", "linf")
    )
    assert mean.mean() < worst.mean()
    assert worst.max() < mean.max()


@pytest.mark.usefixtures("short_search")
def test_a_users_own_loss_matches_the_built_in_one_that_it_restates(draw, fit):
    train = draw("small", 100)
    params = {"fcr": 0.2, "calibration": "paper"}
    own = fit(train, loss=lambda widths, weights: cp.sum(cp.multiply(weights, widths)), **params)
    built_in = fit(train, loss="l1", **params).predict_bounds(train.X)
    assert own.predict_bounds(train.X).to_numpy() == pytest.approx(built_in.to_numpy(), abs=1e-2)
    with pytest.raises(ValueError, match="convex"):
        fit(train, loss=lambda widths, weights: weights @ cp.sqrt(widths), **params)


@pytest.mark.usefixtures("short_search")
def test_a_failed_candidate_is_recorded_and_the_rest_go_on(draw):
    train = draw("small", 200)
    trained = Trained(train.X, train.treatment, train.y, kernel="linear")
    failed = [Trial(trial.candidate, None, "stalled", 10, 1) for trial in trained.trials]
    table = validate(trained.search, [*failed[:-1], trained.trials[-1]]).table()
    assert set(table.query("chosen")["candidate"]) == {failed[-1].candidate.name}
    assert (table["failure"] == "stalled").sum() == len(table) - 2
    with pytest.raises(SolverError, match="stalled"):
        PotentialOutcomeBounds.from_stages(trained.search, failed, validate(trained.search, failed))


@pytest.mark.usefixtures("short_search")
def test_the_held_out_half_fits_the_propensity_and_nothing_else(draw):
    train, people = draw("small", 400), {"kernel": "linear", "propensity_fit": "holdout"}
    trained = Trained(train.X, train.treatment, train.y, **people)
    assert len(trained.weighting.in_role(PROPENSITY)) == 200
    assert np.array_equal(trained.search.rows.data.position, trained.weighting.in_role(FIT))
    totals = trained.weighting.table().groupby(["role", train.treatment], observed=True)
    assert totals["weight"].sum().to_numpy() == pytest.approx(1)


@pytest.mark.slow
def test_log_loss_picks_trees_where_treatment_is_not_logistic(draw):
    train = draw("interactions", 1_500)
    model = PotentialOutcomeBounds(kernel="linear").fit(train.X, train.treatment, train.y)
    assert "boosted trees" in model.model_.profile.nuisances.propensity.name
    assert np.abs(model.predict_propensity(train.X).to_numpy() - train.propensity).mean() < 0.13


@pytest.mark.usefixtures("short_search")
def test_poor_overlap_is_counted_flagged_and_warned_of(draw):
    train = draw("small", 1_500)
    chance = np.where(train.X[:, 0] > 0.5, 0.008, 0.5)
    treatment = (np.random.default_rng(5).random(1_500) < chance).astype(int)
    model = PotentialOutcomeBounds(fcr=0.2, kernel="linear", coupled=True)
    with pytest.warns(BoundsWarning) as caught:
        model.fit(train.X, treatment, replace(train, treatment=treatment).y, chance)
    assert any("BP-C" in str(warning.message) for warning in caught)
    assert model.overlap_.loc["1", "clipped"] == (treatment[chance < 0.01]).sum() > 0
    flags = model.predict_flags([[1.5, 0, 0, 0], [0, 0, 0, 0], [0, 9, 0, 0]])
    assert list(flags["rare_1"]) == [True, False, False]
    assert list(flags["outside_range_0"]) == [False, False, True]


@pytest.mark.usefixtures("short_search")
def test_weighting_balances_the_covariates(draw, fit):
    balance = fit(draw("skewed", 3_000)).balance_.query("covariate == '1'")
    assert balance["before"].abs().min() > 0.3
    assert balance["after"].abs().max() < 0.07


@pytest.mark.usefixtures("short_search")
def test_an_outcome_with_no_noise_is_covered(draw, fit, misses):
    train = draw("small", 200)
    exact = replace(train, outcomes=np.column_stack([np.zeros(200), train.X[:, 0]]))
    assert misses(fit(exact).predict_bounds(train.X), exact.outcomes).max() < 0.06


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"fcr": 5}, "such as 0.05 for 5%"),
        ({"fcr": 0}, "fcr is 0"),
        ({"calibration": "best"}, "cross, split, paper"),
        ({"hidden_confounding": 0.5}, "at least 1"),
        ({"confidence": 0.9, "calibration": "paper"}, "guarantees no confidence"),
        ({"coupled": True, "single_learner": True}, "Turn coupled off"),
        ({"coupled": "no"}, "True or False"),
        ({"learner": GaussianNB()}, "uses no learner"),
        ({"propensity_model": "forest"}, "predict_proba"),
        ({"calibrate_groups": True}, "needs groups"),
        ({"random_state": -1}, "seed"),
    ],
)
def test_bad_parameters_are_named_with_their_mend(draw, fit, params, message):
    with pytest.raises(ValueError, match=message):
        fit(draw("small", 100), **params)


@pytest.mark.usefixtures("short_search")
def test_a_code_for_missing_among_the_outcomes_is_warned_of(draw, fit):
    train = draw("small", 200)
    assert not fit(train).warnings_
    train.outcomes[0] = 9999
    assert "One value of the outcome is 9,999" in fit(train).warnings_[0]
