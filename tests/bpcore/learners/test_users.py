"""A user's own learner, with each kind of outcome and of treatment."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from bpcore import InputError, PotentialOutcomeBounds
from bpcore.learners.users import fit_users
from bpcore.numerics.scaling import Scaler

pytestmark = [
    pytest.mark.usefixtures("short_search"),
    pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning"),
]
NEW = np.array([[-1.0, 0], [0, 0], [1, 0]])


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    return rng, rng.normal(size=(3_000, 2)), rng.integers(2, size=3_000)


def fitted(learner, X, treatment, y, params=None, **given):
    model = PotentialOutcomeBounds(0.1, kernel="boosted", learner=learner, **params or {})
    return model.fit(X, treatment, y, **given)


def test_a_poisson_regression_gets_the_counts_themselves(trial):
    rng, X, arm = trial
    model = fitted(
        PoissonRegressor(alpha=0), X, arm, rng.poisson(np.exp(2 + X[:, 0] / 2 - arm / 3))
    )
    truth = np.exp(2 + NEW[:, :1] / 2 - [0, 1 / 3])
    np.testing.assert_allclose(model.predict_mean(NEW), truth, rtol=0.06)


@pytest.mark.parametrize("values", [(0, 1), (3, 7)])
def test_a_classifier_gives_the_chances_of_a_yes_or_no(trial, values):
    rng, X, arm = trial
    y = np.array(values)[1 * (rng.random(len(X)) < expit(2 * X[:, 0] - arm))]
    chances = fitted(LogisticRegression(), X, arm, y).predict_chance(NEW, (values[1], None))
    np.testing.assert_allclose(chances, expit(2 * NEW[:, :1] - [0, 1]), atol=0.04)


def test_a_classifier_is_refused_where_it_can_give_no_chance(trial):
    _, X, arm = trial
    with pytest.raises(InputError, match="classifier, which combines only with a yes-or-no"):
        fitted(LogisticRegression(), X, arm, X[:, 0].round())
    with pytest.raises(InputError, match="LinearSVC gives no probabilities"):
        fitted(LinearSVC(), X, arm, X[:, 0] > 0)


def test_a_learner_finds_the_dose_under_its_name(trial, tmp_path):
    rng, X, _ = trial
    dose = rng.uniform(0, 40, len(X))
    learner = make_pipeline(make_column_transformer(("passthrough", ["0", "bp_dose"])), Ridge())
    model = fitted(learner, X, dose, X[:, 0] + dose / 10 + rng.normal(size=len(X)))
    model.save(tmp_path / "model.bp")
    found = PotentialOutcomeBounds.load(tmp_path / "model.bp").predict_doses(NEW[1:2], [7, 23])
    np.testing.assert_allclose(found["mean"], [0.7, 2.3], atol=0.15)


def test_with_censoring_a_learner_gives_the_restricted_mean(trial):
    rng, X, arm = trial
    time, followed = rng.exponential(3 + 3 * arm), rng.exponential(5, len(X))
    model = fitted(
        LinearRegression(),
        X,
        arm,
        np.minimum(time, followed),
        {"horizon": 5},
        event=time <= followed,
    )
    truth = np.array([3, 6]) * -np.expm1(-5 / np.array([3, 6]))
    # The uncensored alone have means of 1.9 and 2.8.
    np.testing.assert_allclose(model.predict_mean(NEW[1:2]).iloc[0], truth, atol=0.15)


@pytest.mark.parametrize(
    "learner",
    [
        LinearRegression(),
        make_pipeline(StandardScaler(), LinearRegression()),
        GridSearchCV(LinearRegression(), {"positive": [False]}),
    ],
)
def test_a_learner_that_takes_weights_gets_them_and_every_row(learner):
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(40, 2)), rng.normal(size=40), rng.exponential(size=40)
    found = fit_users(learner, X, y, weights, 0, None, Scaler.fit(X))
    np.testing.assert_allclose(found.predict(X), LinearRegression().fit(X, y, weights).predict(X))


def test_a_learner_that_takes_none_gets_rows_in_proportion():
    X, y = np.zeros((100, 1)), np.repeat([0.0, 1.0], 50)
    found = fit_users(KNeighborsRegressor(100), X, y, 1 + 3 * y, 0, None, Scaler.fit(X))
    assert found.predict(X[:1]) == pytest.approx(0.8)
