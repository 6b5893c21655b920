import doctest
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bpcore import BoundsEstimator, BoundsWarning, InputError, PotentialOutcomeBounds
from bpcore.tuning import adapter
from bpcore.tuning.interval_score import interval_scores

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")


def rows(count=400, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=count)
    drug = 1 * (rng.random(count) < 1 / (1 + np.exp(-x)))
    return pd.DataFrame({"x": x, "drug": drug}), pd.Series(3 * x + drug + rng.normal(size=count))


def wrapped(treatment="drug", **more):
    return BoundsEstimator(PotentialOutcomeBounds(0.1, kernel="linear"), treatment, **more)


@pytest.fixture(scope="module")
def fitted():
    return wrapped().fit(*rows())


def test_the_interval_score_is_the_width_and_the_misses():
    bounds, y = np.array([[0.0, 2.0]] * 3), np.array([1.0, -1.0, 2.5])
    assert interval_scores(bounds, y, 0.1, np.array([True, True])) == pytest.approx([2, 22, 12])
    assert interval_scores(bounds, y, 0.1, np.array([True, False])) == pytest.approx([1, 9, 2.5])


def test_it_fits_the_same_model_and_predicts_each_rows_own_arm(fitted):
    X, y = rows()
    plain = PotentialOutcomeBounds(0.1, kernel="linear").fit(X[["x"]], X["drug"], y)
    pd.testing.assert_frame_equal(fitted.estimator_.predict_bounds(X), plain.predict_bounds(X))
    means = plain.predict_mean(X)
    assert fitted.predict(X) == pytest.approx(np.where(X["drug"], means["mean_1"], means["mean_0"]))
    assert np.isnan(fitted.predict(X.assign(drug=np.nan))).all()
    assert not hasattr(fitted.estimator, "model_")
    assert pickle.loads(pickle.dumps(fitted)).score(X, y) == fitted.score(X, y)


def test_the_score_is_weighted_by_the_inverse_propensity():
    (X, y), (new, new_y) = rows(), rows(seed=1)
    X, new = (one.assign(p=1 / (1 + np.exp(-one["x"].clip(-1, 1)))) for one in (X, new))
    model = wrapped(propensity="p").fit(X, y)
    assert model.estimator_.covariates_ == ("x",)
    bounds, scores = model.estimator_.predict_bounds(new, propensity=new["p"]), []
    for arm, chance in enumerate([1 - new["p"], new["p"]]):
        low, high = bounds[f"lower_{arm}"], bounds[f"upper_{arm}"]
        each = high - low + 20 * ((low - new_y).clip(lower=0) + (new_y - high).clip(lower=0))
        scores.append(np.average(each, weights=(new["drug"] == arm) / chance))
    assert model.score(new, new_y) == pytest.approx(-np.mean(scores))


def test_no_candidate_is_scored_by_weights_of_its_own(fitted):
    other = clone(fitted).set_params(estimator__propensity_fit="holdout", estimator__random_state=5)
    new = rows(seed=1)
    before = other.fit(*rows()).score(*new)
    other.estimator_ = fitted.estimator_
    assert before != other.score(*new) == fitted.score(*new)


@pytest.mark.slow
def test_a_grid_search_finds_the_learner_that_sees_the_covariate():
    grid = {"estimator__learner": [DummyRegressor(), LinearRegression()]}
    bounds = BoundsEstimator(PotentialOutcomeBounds(0.1, kernel="boosted"), treatment="drug")
    search = GridSearchCV(bounds, grid, cv=2, error_score="raise").fit(*rows())
    assert isinstance(search.best_params_["estimator__learner"], LinearRegression)
    assert "Difference in means" in str(search.best_estimator_.estimator_.summary())


def test_cross_validation_carries_the_other_columns_along():
    X, y = rows()
    X = X.assign(ward=np.arange(400) // 4, died=np.arange(400) % 5 > 0)
    bounds = wrapped(clusters="ward", event="died")
    found = cross_validate(
        bounds, X, np.exp(y / 4), groups=X["ward"], cv=GroupKFold(2), return_estimator=True
    )
    assert np.isfinite(found["test_score"]).all() and (found["test_score"] < 0).all()
    model = found["estimator"][0].estimator_
    assert model.covariates_ == ("x",) and model.horizon_ is not None


def test_a_pipeline_works_by_name_and_by_position(fitted):
    scale = make_column_transformer((StandardScaler(), ["x"]), remainder="passthrough")
    new = rows(seed=1)
    with pytest.raises(InputError, match=r'set_output\(transform="pandas"\)'):
        make_pipeline(scale, wrapped()).fit(*rows())
    by_position = make_pipeline(clone(scale), wrapped(-1))
    by_name = make_pipeline(clone(scale), wrapped()).set_output(transform="pandas")
    for pipeline in (by_position, by_name):
        assert pipeline.fit(*rows()).score(*new) == pytest.approx(fitted.score(*new), rel=0.02)
        assert pipeline.predict(new[0]) == pytest.approx(fitted.predict(new[0]), abs=0.1)


@pytest.mark.parametrize(
    "params",
    [
        {"estimator__fcr": 0.5},
        {"score_fcr": 0.5},
        {"score_fcr": 0.5, "estimator__fcr": 0.5},
        {"propensity": 0.5},
        {"estimator__hidden_confounding": 2},
        {"estimator__side": "lower"},
        {"estimator__horizon": 3},
        {"estimator": PotentialOutcomeBounds(0.5)},
    ],
)
def test_a_search_may_not_change_what_is_scored(params):
    with pytest.raises(InputError, match="cannot be compared"):
        GridSearchCV(wrapped(), {name: [v] for name, v in params.items()}, cv=2).fit(*rows())


def test_at_one_fcr_bounds_that_miss_too_often_lose(fitted):
    loose = wrapped(score_fcr=0.1).set_params(estimator__fcr=0.6).fit(*rows())
    assert loose.score(*rows(seed=1)) < fitted.score(*rows(seed=1)) - 1


def test_scoring_the_people_who_trained_it_is_warned_of():
    (X, y), (new, new_y) = rows(), rows(seed=1)
    model = wrapped(ids="id").fit(X.assign(id=range(400)), y)
    with pytest.warns(BoundsWarning, match="ids were in training too"):
        model.score(new.assign(id=range(300, 700)), new_y)


def test_a_column_that_is_not_there_is_named():
    with pytest.raises(
        InputError, match=r"no column 'drugs' for the treatment\. Did you mean 'drug'"
    ):
        wrapped("drugs").fit(*rows())
    with pytest.raises(InputError, match="`ids` as the name of one of X's 2 columns"):
        wrapped(ids=np.arange(400)).fit(*rows())


@pytest.mark.slow
def test_the_docstring_runs():
    found = doctest.testmod(adapter)
    assert found.attempted and not found.failed
