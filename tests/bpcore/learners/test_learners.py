from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from bpcore.learners.additive import fit_additive
from bpcore.learners.categories import find_categories
from bpcore.learners.location_scale import cross_fit
from bpcore.learners.process import fit_process
from bpcore.learners.ridge import fit_linear, fit_ridge
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.splits import assign_folds
from tests.samples import sample_of


def truth(X):
    return np.column_stack([X[:, 0] * X[:, 1], X[:, 0] * X[:, 1] + 2 * np.abs(X[:, 2])]) / 2


def sample(rows, seed=0):
    rng = np.random.default_rng(seed)
    X, arm = rng.uniform(-2, 2, (rows, 6)), rng.integers(2, size=rows)
    return sample_of(X, arm, truth(X)[np.arange(rows), arm] + 0.1 * rng.normal(size=rows))


def process_of(rows):
    return fit_process(rows, 0, np.full(6, 1 / 6), np.full(2, 0.15))


def test_the_additive_model_finds_interactions_and_the_columns_that_matter():
    (model, relevance), X = fit_additive(sample(400), 0), sample(500, seed=1).X
    assert np.abs(model.predict(X) - truth(X)).mean() < 0.12
    assert relevance[:3].min() > 10 * relevance[3:].max()


@pytest.mark.parametrize("rows", [300, 1_600], ids=["exact", "landmarks"])
def test_the_process_learns_a_smooth_surface(rows):
    X = sample(500, seed=1).X
    assert np.abs(process_of(sample(rows)).predict(X) - truth(X)).mean() < 0.1


@pytest.mark.parametrize("rows", [800, 1_600], ids=["exact", "landmarks"])
def test_a_small_arm_borrows_the_shared_surface_beside_an_effect_of_other_covariates(rows):
    def means(X):
        return np.sin(2 * X[:, [0]]) * X[:, [1]] + np.outer(X[:, 2] * X[:, 3], [0, 0.5])

    rng = np.random.default_rng(0)
    X, new = rng.uniform(-2, 2, (2, rows, 6))
    arm = 1 * (np.arange(rows) < 200)
    y = means(X)[np.arange(rows), arm] + 0.1 * rng.normal(size=rows)
    errors = process_of(sample_of(X, arm, y)).predict(new) - means(new)
    assert np.abs(errors[:, 1]).mean() < 0.15


def test_ridge_gives_each_arm_its_own_slope_and_level():
    train = sample(400)
    model = fit_ridge(replace(train, y=np.where(train.arm, 3 - train.X[:, 0], train.X[:, 0])), 0)
    assert model.slopes[0] == pytest.approx([1, -1], abs=0.01)
    assert model.intercepts == pytest.approx([0, 3], abs=0.01)


def test_a_yes_or_no_outcome_gets_a_logistic_curve():
    train = sample(2_000)
    chance = 1 / (1 + np.exp(2 - 2 * train.X[:, 0] - train.X[:, 1]))
    happened = np.random.default_rng(1).random(2_000) < chance
    centre = fit_linear(replace(train, y=3.0 * happened - 1), 0).predict(train.X)
    assert np.abs((centre[:, 0] + 1) / 3 - chance).mean() < 0.025


def test_a_category_is_found_among_other_indicators():
    rng = np.random.default_rng(0)
    sites, others = np.eye(6)[rng.integers(6, size=200)], rng.random((200, 3)) < 0.4
    X = np.column_stack([rng.normal(size=200), others, sites, others[:, 0]])
    assert [levels.tolist() for levels in find_categories(X)] == [[4, 5, 6, 7, 8, 9]]


@pytest.mark.parametrize("between_sites", [0.0, 1.0])
def test_ridge_shrinks_sites_by_how_little_they_differ(between_sites):
    rng = np.random.default_rng(0)
    site, arm, x = rng.integers(60, size=600), rng.integers(2, size=600), rng.normal(size=600)
    mean = 3 * x + between_sites * rng.normal(size=60)[site]
    X = np.column_stack([x, np.eye(60)[site]])
    model = fit_ridge(sample_of(Scaler.fit(X)(X), arm, mean + rng.normal(size=600)), 0)
    # Each site's own mean would be wrong by 0.32.
    assert (model.predict(Scaler.fit(X)(X))[:, 0] - mean).std() < 0.13 + 0.22 * between_sites


def test_a_rows_own_outcome_does_not_reach_its_centre():
    train, fold = sample(200), np.arange(200) % 5
    noise = replace(train, y=np.random.default_rng(1).normal(size=200))
    _, predicted = cross_fit(noise, fold, 0)
    assert abs(np.corrcoef(predicted.mean[np.arange(200), noise.arm], noise.y)[0, 1]) < 0.2


@pytest.mark.usefixtures("short_search")
def test_the_users_learner_supplies_the_centre(draw, fit, widths):
    train = draw("small", 400)
    model = fit(train, kernel="boosted", learner=LinearRegression())
    shared = model.model_.outcome_model.means[0].members[-1]
    assert isinstance(shared.models[0].model.model, LinearRegression)
    assert widths(model.predict_bounds(train.X)).mean() < 4.6


def test_with_skewed_noise_the_long_side_lies_farther_from_the_centre(draw, fit):
    train = draw("skewed", 1_500)
    noise = replace(train, outcomes=np.random.default_rng(0).exponential(size=(1_500, 2)))
    bounds = fit(noise, kernel="boosted", learner=LinearRegression()).predict_bounds(train.X).mean()
    # Bounds symmetric about the mean of 1 would run from -1 to 3.
    assert -0.35 < bounds["lower_1"] < 0.1
    assert 2.7 < bounds["upper_1"] < 3.8


def test_folds_keep_a_person_together_and_balance_the_arms():
    person = np.arange(600) // 3
    fold = assign_folds(person % 2, person, 5, np.random.default_rng(0))
    assert (np.ptp(fold.reshape(-1, 3), axis=1) == 0).all()
    assert set(np.bincount(2 * fold + person % 2)) == {60}


@pytest.mark.filterwarnings("error")
def test_the_process_ignores_rows_of_next_to_no_weight():
    rows, slight = sample(300), np.arange(300) < 20
    rows = replace(rows, y=rows.y + 5 * slight, weight=np.where(slight, 1e-40, 1.0))
    assert np.abs(process_of(rows).predict(rows.X) - truth(rows.X)).mean() < 0.1
