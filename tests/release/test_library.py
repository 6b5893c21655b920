"""A program written against the first release's library. It imports only public names."""

import inspect

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge

import bpcore
from bpcore import (
    BoundRegressor,
    BoundsWarning,
    FCRNotMetError,
    InputError,
    PotentialOutcomeBounds,
    SolverError,
)

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")
ARMS = ("usual", "new")

rng = np.random.default_rng(0)
X = pd.DataFrame({"age": rng.uniform(40, 80, 400), "site": rng.choice(["north", "south"], 400)})
X.index += 1000
TREATMENT = pd.Series(rng.choice(ARMS, 400), X.index)
Y = 0.1 * X["age"] + 5 * (TREATMENT == "new") + rng.normal(0, 0.3, 400)
QUICK = {"kernel": "linear", "propensity_model": "logistic", "control": "usual"}


class OwnLearner(Ridge):
    pass


def own_loss(widths, weights):
    return weights @ widths + 5 * weights @ cp.pos(widths - 1)


def by_arm(*prefixes):
    return {f"{prefix}_{arm}" for prefix in prefixes for arm in ARMS}


def names(text):
    return set(text.split())


def assert_bounds_are_useful(bounds, narrower_than=8):
    for arm in ARMS:
        lower, upper = bounds[f"lower_{arm}"], bounds[f"upper_{arm}"]
        assert Y.between(lower, upper)[TREATMENT.eq(arm)].mean() > 0.7
        assert (upper - lower).median() < narrower_than


@pytest.fixture(scope="module")
def model():
    made = PotentialOutcomeBounds(0.2, calibrate_groups=True, **QUICK)
    return made.fit(X=X, treatment=TREATMENT, y=Y, propensity=0.5, groups="site", ids=X.index)


def test_the_public_names_and_errors():
    classes = "BoundRegressor PotentialOutcomeBounds"
    errors = "BoundsWarning FCRNotMetError InputError SolverError"
    assert names(classes) | names(errors) <= set(bpcore.__all__)
    assert issubclass(InputError, ValueError) and issubclass(FCRNotMetError, ValueError)
    assert issubclass(SolverError, RuntimeError) and issubclass(BoundsWarning, UserWarning)
    with pytest.raises(InputError):
        PotentialOutcomeBounds(5).fit(X, TREATMENT, Y)
    with pytest.raises(FCRNotMetError):
        PotentialOutcomeBounds(0.0001, **QUICK).fit(X, TREATMENT, Y)


def test_the_defaults():
    assert PotentialOutcomeBounds().get_params().items() >= {
        "fcr": 0.05, "loss": "l2", "coupled": False, "kernel": "auto", "calibration": "cross",
        "control": None, "random_state": 0, "single_learner": False, "learner": None,
        "propensity_model": "auto", "propensity_fit": "cross", "clip": 0.01, "confidence": None,
        "hidden_confounding": 1, "calibrate_groups": False, "solver": "auto",
    }.items()  # fmt: skip
    assert BoundRegressor().get_params().items() >= {
        "loss": "l2", "kernel": "linear", "alpha": 0.01, "beta_lower": 0.01, "beta_upper": 0.01,
        "margin": 0, "standardize": True, "solver": "auto", "gamma": None, "degree": 2,
        "random_state": 0,
    }.items()  # fmt: skip


@pytest.mark.parametrize(
    ("method", "in_order"),
    [
        (PotentialOutcomeBounds, "fcr"),
        (PotentialOutcomeBounds().fit, "X treatment y propensity"),
        (PotentialOutcomeBounds().recommend, "X safe_range"),
        (PotentialOutcomeBounds().predict_table, "X safe_range"),
        (PotentialOutcomeBounds().generalization_bound, "delta"),
        (PotentialOutcomeBounds.load, "path trusted"),
        (BoundRegressor, "loss"),
        (BoundRegressor().fit, "X y sample_weight"),
    ],
)
def test_arguments_keep_their_places(method, in_order):
    bound = inspect.signature(method).bind(*in_order.split())
    assert bound.arguments == {name: name for name in in_order.split()}


@pytest.mark.parametrize(
    "params",
    [
        {"loss": "l1", "coupled": True, "solver": "native", "random_state": 3},
        {"loss": "linf", "calibration": "split", "clip": 0.05},
        {"calibration": "paper", "propensity_fit": "holdout"},
        {"kernel": "poly", "confidence": 0.8, "hidden_confounding": 1.2},
        {"kernel": "spline", "single_learner": True, "propensity_model": LogisticRegression()},
        {"kernel": "rbf"},
        {"kernel": "auto", "propensity_model": "auto", "calibration": "split"},
        pytest.param(
            {"loss": own_loss, "solver": "cvxpy", "calibration": "split"}, marks=pytest.mark.slow
        ),
    ],
    ids=lambda params: "-".join(params),
)
def test_every_parameter(params):
    made = clone(PotentialOutcomeBounds(fcr=0.2, **QUICK).set_params(**params))
    assert_bounds_are_useful(made.fit(X, TREATMENT, Y).predict_bounds(X))


def test_every_prediction(model):
    given = {"groups": X["site"], "propensity": pd.DataFrame(0.5, X.index, list(ARMS))}
    flags = by_arm("rare", "outside_range", "unbounded") | {"unseen_category", "unseen_group"}
    advice = by_arm("status") | {"recommendation", "reason"}
    everything = by_arm("lower", "upper") | {"effect_lower_new", "effect_upper_new"} | flags
    for table, columns in [
        (model.predict_bounds(X=X, **given), by_arm("lower", "upper")),
        (model.predict_effect(X=X, **given), {"lower_new", "upper_new"}),
        (model.predict_flags(X=X, **given), flags),
        (model.predict_propensity(X=X), by_arm("propensity")),
        (model.recommend(X=X, safe_range=(8.5, None), **given), advice),
        (model.predict_table(X), everything),
        (model.predict_table(X=X, safe_range=(None, 9), **given), everything | advice),
    ]:
        assert columns <= set(table)
        assert table.index.equals(X.index)

    assert_bounds_are_useful(model.predict_bounds(X), narrower_than=1.5)
    assert list(model.predict_bounds(X))[:2] == ["lower_usual", "upper_usual"]
    effect = model.predict_effect(X)
    assert (effect["lower_new"].between(3, 5) & effect["upper_new"].between(5, 7)).all()
    advised = model.recommend(pd.DataFrame({"age": [50, 70], "site": "north"}), (7, 11))
    assert advised["status_usual"].tolist() == ["unsafe", "uncertain"]
    assert advised["status_new"].tolist() == ["safe", "unsafe"]
    assert advised["recommendation"].fillna("").tolist() == ["new", ""]


def test_every_attribute(model):
    assert (model.arms_, model.covariates_, model.n_features_in_) == (ARMS, ("age", "site"), 2)
    assert model.dropped_ == {}
    assert all(isinstance(sentence, str) for sentence in model.warnings_)
    candidate = """candidate arm kernel kernel_parameter alpha beta_lower beta_upper tail_lower
        tail_upper fcr mean_width max_width loss margin fcr_no_margin width_no_margin passed chosen
        failure"""
    overlap = "arm rows effective_rows clipped lowest_propensity rare_share worst_imbalance"
    theorem = "quantity arm lower_side upper_side bound informative reading"
    for table, columns in [
        (model.candidates_, candidate),
        (model.overlap_, overlap),
        (model.balance_, "arm covariate before after"),
        (model.group_fcr_, "group arm rows fcr fcr_low fcr_high bounded"),
        (model.generalization_bound(delta=0.1), theorem),
    ]:
        assert names(columns) <= set(table)
        assert len(table)
    assert model.overlap_.loc["new", "rows"] == TREATMENT.eq("new").sum()


def test_save_and_load_with_a_learner_of_ones_own(tmp_path):
    params = QUICK | {"kernel": "boosted", "learner": OwnLearner()}
    model = PotentialOutcomeBounds(0.2, **params).fit(X, TREATMENT, Y)
    model.save(path=tmp_path / "model.bp")
    trusted = [f"{__name__}.OwnLearner"]
    loaded = PotentialOutcomeBounds.load(path=tmp_path / "model.bp", trusted=trusted)
    pd.testing.assert_frame_equal(loaded.predict_table(X), model.predict_table(X))
    assert_bounds_are_useful(loaded.predict_bounds(X))


@pytest.mark.parametrize(
    "params",
    [
        {"loss": "l1", "alpha": 0, "standardize": False, "solver": "native"},
        {"loss": "linf", "kernel": "poly", "degree": 3},
        {"kernel": "rbf", "gamma": 0.1, "random_state": 1},
        {"kernel": "spline"},
        {"kernel": "boosted"},
        {"loss": own_loss, "solver": "cvxpy"},
    ],
    ids=lambda params: "-".join(params),
)
def test_the_regressor(params):
    rows, y = X[:60], Y[:60].to_numpy()
    model = BoundRegressor(beta_lower=0.1, beta_upper=0.1, margin=0.2, **params)
    lower, upper = model.fit(X=rows, y=y, sample_weight=np.ones(60)).predict_interval(X=rows).T
    assert np.mean((lower <= y) & (y <= upper)) > 0.5
    assert (upper - lower).mean() < np.ptp(y)
    assert (len(model.coef_), model.intercept_.shape, model.n_features_in_) == (2, (2,), 2)
    solution = model.solution_
    assert solution.objective > 0
    assert max(solution.gap, solution.primal_residual, solution.dual_residual) < 1e-3
