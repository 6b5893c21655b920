import doctest

import cvxpy as cp
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics.pairwise import polynomial_kernel, rbf_kernel

import bpcore.estimator
import bpcore.regressor
from bpcore import BoundRegressor


@pytest.fixture
def rows():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(40, 2))
    return X, np.sin(2 * X[:, 0]) + 0.3 * rng.normal(size=40), rng.uniform(0.5, 2, 40)


@pytest.mark.parametrize("loss", ["l1", "l2", "linf"])
@pytest.mark.parametrize("kernel", ["linear", "poly", "rbf"])
def test_the_optimum_is_that_of_the_papers_program_in_kernel_form(rows, loss, kernel):
    X, y, weights = rows
    w = weights / weights.sum()
    K = {"linear": X @ X.T, "poly": polynomial_kernel(X, degree=2), "rbf": rbf_kernel(X)}[kernel]
    values, vectors = np.linalg.eigh(K)
    root = vectors * np.sqrt(values.clip(0))
    a, b = cp.Variable(40), cp.Variable(40)
    lower, upper = root @ a + cp.Variable(), root @ b + cp.Variable()
    width = upper - lower
    cost = {"l1": w @ width, "l2": w @ cp.square(width), "linf": cp.max(width)}[loss]
    best = cp.Problem(
        cp.Minimize(cost + 0.05 * (cp.sum_squares(a) + cp.sum_squares(b))),
        [w @ cp.pos(lower - y) <= 0.01, w @ cp.pos(y - upper) <= 0.03, width >= 0],
    ).solve(solver="CLARABEL")

    model = BoundRegressor(loss, kernel=kernel, alpha=0.05, beta_upper=0.03, standardize=False)
    bounds = model.fit(X, y, weights).predict_interval(X)
    assert model.solution_.objective == pytest.approx(best, rel=1e-5)
    assert bounds == pytest.approx(np.column_stack([lower.value, upper.value]), abs=2e-3)
    assert w @ np.maximum(bounds[:, 0] - y, 0) == pytest.approx(0.01, abs=1e-6)
    assert w @ np.maximum(y - bounds[:, 1], 0) == pytest.approx(0.03, abs=1e-6)


@pytest.mark.parametrize("kernel", ["spline", "boosted"])
def test_flexible_kernels_follow_a_curve(kernel):
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, size=(200, 1))
    y = np.sin(3 * X[:, 0]) + 0.1 * rng.normal(size=200)
    curved = BoundRegressor(kernel=kernel, alpha=1e-4).fit(X, y).predict_interval(X)
    straight = BoundRegressor().fit(X, y).predict_interval(X)
    assert np.diff(curved).mean() < 0.3 * np.diff(straight).mean()


def test_the_margin_moves_both_sides_with_no_new_solve(rows):
    model = BoundRegressor().fit(*rows)
    before = model.predict_interval(rows[0])
    assert model.set_params(margin=0.5).predict_interval(rows[0]) - before == pytest.approx(
        np.tile([-0.5, 0.5], (40, 1))
    )


def test_bounds_never_cross_far_from_the_training_rows():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.1, 1, 200)
    bounds = BoundRegressor().fit(x, x * rng.normal(size=200)).predict_interval([-50.0, 0.5])
    assert bounds[0, 0] == bounds[0, 1]
    assert bounds[1, 0] < bounds[1, 1]


def test_a_row_of_zero_weight_is_absent(rows):
    X, y, weights = rows
    weights[:5], y[:5] = 0, 1e6
    with_them = BoundRegressor(kernel="rbf").fit(X, y, weights).predict_interval(X)
    without = BoundRegressor(kernel="rbf").fit(X[5:], y[5:], weights[5:]).predict_interval(X)
    assert with_them == pytest.approx(without)


def test_a_large_rbf_fit_uses_landmarks():
    X = np.random.default_rng(0).normal(size=(1_200, 1))
    model = BoundRegressor(kernel="rbf").fit(X, X[:, 0] ** 2)
    assert len(model.feature_map_.landmarks) == 500


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"loss": "l3"}, "l1, l2, linf"),
        ({"kernel": "auto"}, "kernel is 'auto'"),
        ({"alpha": -1}, "alpha is -1"),
        ({"beta_upper": float("nan")}, "beta_upper is nan"),
        ({"solver": "fast"}, "solver is 'fast'"),
    ],
)
def test_bad_parameters_are_named(rows, params, message):
    with pytest.raises(ValueError, match=message):
        BoundRegressor(**params).fit(*rows)


def test_bad_rows_are_named(rows):
    X, y, weights = rows
    with pytest.raises(ValueError, match="sample_weight must be zero or more"):
        BoundRegressor().fit(X, y, -weights)
    y[3] = np.nan
    with pytest.raises(ValueError, match="y is missing in row 3"):
        BoundRegressor().fit(X, y)
    with pytest.raises(NotFittedError, match="call fit"):
        clone(BoundRegressor()).predict_interval(X)


@pytest.mark.parametrize("module", [bpcore.regressor, bpcore.estimator])
def test_the_docstring_examples_run(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed
