from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import QuantileRegressor

from bpcore import FCRNotMetError, InputError, PotentialOutcomeBounds
from bpcore.baselines import bart, cqr, cv_plus
from bpcore.baselines.boosting import boosted_trees
from bpcore.baselines.catalogue import BASELINES, make_baseline
from bpcore.baselines.halves import conformal_sizes, gamma_sizes
from bpcore.baselines.quantile import fit_quantiles
from bpcore.data.cohort import build_cohort
from bpcore.nuisance.fitting import PROPENSITY, fit_weighting


@pytest.fixture(autouse=True)
def short_fits(monkeypatch):
    def few_trees(seed, **loss):
        return boosted_trees(seed, **loss).set_params(n_estimators=30, learning_rate=0.2)

    for module in (cqr, cv_plus):
        monkeypatch.setattr(module, "boosted_trees", few_trees)
    monkeypatch.setattr(bart, "_BURN_IN", 30)
    monkeypatch.setattr(bart, "_DRAWS", 30)
    monkeypatch.setattr(bart, "_THINNING", 1)


def people(rows, seed, *, confounded=False):
    """Covariates, treatment, observed outcome, both outcomes, and the chance of the drug."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, rows)
    chance = expit(-1.5 * x * confounded)
    spread = np.exp(0.7 * x * confounded)
    outcomes = 2 * x[:, None] + [0, 5] + spread[:, None] * rng.normal(size=(rows, 2))
    treated = rng.random(rows) < chance
    X = pd.DataFrame({"x": x, "site": rng.choice(["a", "b"], rows)}, index=np.arange(rows) + 7)
    y = np.where(treated, outcomes[:, 1], outcomes[:, 0])
    return X, np.where(treated, "drug", "control"), y, outcomes, chance


def weighted(X, treatment, y, **params):
    cohort = build_cohort(X, treatment, y)
    settings = PotentialOutcomeBounds(propensity_model="logistic", **params).settings()
    return fit_weighting(cohort, settings.weighting)


@cache
def training(rows, confounded):
    return weighted(*people(rows, 0, confounded=confounded)[:3])


def fitted(name, levels, rows, confounded=False):
    if reason := BASELINES[name].missing_extra():
        pytest.skip(reason)
    return make_baseline(name, levels, "linear", 0).fit_stages(training(rows, confounded))


def misses(bounds, outcomes):
    sides = bounds.to_numpy().reshape(-1, 2, 2)
    return ((outcomes < sides[..., 0]) | (outcomes > sides[..., 1])).mean(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", BASELINES)
def test_each_level_is_met_and_the_bounds_are_near_the_noise(name):
    model = fitted(name, (0.1, 0.4), 1000 if name[:2] != "GP" else 600)
    X, _, _, outcomes, _ = people(2500, 1)
    levels = model.predict_levels(X)
    bounds = model.predict_bounds(X.iloc[-3:])
    assert list(bounds) == ["lower_control", "upper_control", "lower_drug", "upper_drug"]
    pd.testing.assert_frame_equal(bounds, levels[0.1].iloc[-3:])
    assert misses(levels[0.1], outcomes) == pytest.approx([0.1, 0.1], abs=0.06)
    assert misses(levels[0.4], outcomes) == pytest.approx([0.4, 0.4], abs=0.1)
    # The noise alone needs 3.3, and bounds that ignored x would need 8.
    assert (levels[0.1]["upper_drug"] - levels[0.1]["lower_drug"]).mean() < 4.5


@pytest.mark.parametrize(
    ("name", "holds"), [("KR-gamma", True), ("CQR", True), ("QR", True), ("KR-CI", False)]
)
def test_only_the_weighted_baselines_survive_confounding(name, holds):
    X, _, _, outcomes, chance = people(4000, 1, confounded=True)
    bounds = fitted(name, [0.1], 4000, confounded=True).predict_bounds(X, propensity=chance)
    # The drug goes to those whose outcomes vary least.
    assert (misses(bounds, outcomes)[1] < 0.15) == holds


@pytest.mark.parametrize("quiet", [0, 0.3])
def test_bart_gives_each_arm_its_own_noise(quiet):
    pytest.importorskip("stochtree")
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(1400, 1)), rng.integers(2, size=400)
    outcomes = (X + rng.normal(size=(1400, 2))) * [quiet, 3]
    model = bart.BartCCI(0.1).fit(X[:400], arm, outcomes[np.arange(400), arm], 0.5)
    bounds = model.predict_bounds(X[400:])
    # One level for both arms misses a quarter of the noisy arm, and is 7 wide in the quiet one.
    assert misses(bounds, outcomes[400:])[1] == pytest.approx(0.1, abs=0.06)
    assert (bounds["upper_0"] - bounds["lower_0"]).mean() < 0.01 + 8 * quiet


@pytest.mark.parametrize("name", ["KR-CI", "QR"])
def test_the_rbf_kernel_follows_a_curve(name):
    rng = np.random.default_rng(0)
    X, arm = rng.uniform(-2, 2, (300, 1)), rng.integers(3, size=300)
    y = 3 * X[:, 0] ** 2 + rng.normal(size=300)
    stages = weighted(X, arm, y)
    models = [make_baseline(name, [0.2], k, 0).fit_stages(stages) for k in ("linear", "rbf")]
    linear, rbf = (np.diff(model.predict_bounds(X))[:, ::2] for model in models)
    assert rbf.shape == (300, 3)
    assert rbf.mean() < 0.5 * linear.mean()


@pytest.mark.parametrize("name", ["KR-CI", "CQR", "MAPIE-CV+"])
def test_a_conformal_bound_without_enough_rows_is_infinite(name):
    levels = fitted(name, (0.3, 0.001), 120).predict_levels(people(5, 1)[0])
    assert np.isfinite(levels[0.3].to_numpy()).all()
    assert (levels[0.001].to_numpy() == [-np.inf, np.inf] * 2).all()


def test_sizes_are_the_order_statistics_that_the_paper_describes():
    errors = np.arange(1.0, 20)
    assert conformal_sizes(errors, np.array([0.1, 0.05, 0.04])) == pytest.approx([18, 19, np.inf])
    weights = np.r_[np.ones(18), 3]
    assert gamma_sizes(errors, weights, np.array([0.1, 0.15, 0.2])).tolist() == [19, 18, 17]


@pytest.mark.parametrize("quantile", [0.02, 0.5, 0.9])
def test_quantile_fits_reach_the_linear_programs_loss(quantile):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(300, 3)), rng.uniform(1, 5, 300)
    y = 50 + X @ [10, 0, -5] + 8 * rng.exponential(size=300)
    exact = QuantileRegressor(quantile=quantile, alpha=0).fit(X, y, weights).predict(X)
    ours = fit_quantiles(X, y, weights, np.array([quantile]), np.array([1e-6]), 1000)[:, 0]

    def loss(predicted):
        return weights @ ((y - predicted) * (quantile - (y < predicted)))

    assert loss(ours[0] + X @ ours[1:]) == pytest.approx(loss(exact), rel=2e-3)


def test_the_propensity_models_own_rows_are_not_fitted_on():
    X, treatment, y, _, _ = people(300, 0)
    weighting = weighted(X, treatment, y, propensity_fit="holdout")
    wild = np.where(weighting.role == PROPENSITY, 1e6, y)
    spoiled = weighted(X, treatment, wild, propensity_fit="holdout")
    model = make_baseline("KR-gamma", [0.1], "linear", 0)
    first, second = (
        clone(model).fit_stages(rows).predict_bounds(X) for rows in (weighting, spoiled)
    )
    pd.testing.assert_frame_equal(first, second)


def test_fit_takes_what_bp_takes():
    X, treatment, y, _, chance = people(200, 0, confounded=True)
    y[3] = np.nan
    model = make_baseline("KR-gamma", [0.2], "linear", 0).set_params(control="drug")
    bounds = model.fit(X, treatment, y, propensity=1 - chance).predict_bounds(X[["site", "x"]])
    assert list(bounds) == ["lower_drug", "upper_drug", "lower_control", "upper_control"]
    assert bounds.index.equals(X.index)
    assert (bounds["lower_drug"] > bounds["lower_control"]).all()


def test_mistakes_are_named(monkeypatch):
    X, treatment, y, _, _ = people(60, 0)
    with pytest.raises(NotFittedError, match="call fit"):
        make_baseline("QR", [0.1], "rbf", 0).predict_bounds(X)
    with pytest.raises(InputError, match="kernel is 'spline'"):
        make_baseline("QR", [0.1], "spline", 0).fit(X, treatment, y, 0.5)
    with pytest.raises(InputError, match="fcr is 5"):
        make_baseline("QR", [0.1, 5], "rbf", 0).fit(X, treatment, y, 0.5)
    with pytest.raises(FCRNotMetError, match="has 5 people"):
        make_baseline("QR", [0.1], "rbf", 0).fit(X, np.arange(60) < 5, y, 0.1)
    monkeypatch.setattr(bart.BartCCI, "needs", ("not_installed", "bart"))
    with pytest.raises(InputError, match=r"pip install '\.\[bart\]'"):
        bart.BartGamma().fit(X, treatment, y)
