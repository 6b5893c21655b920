"""With the default learners, a biased sample and its weights give what a plain sample does."""

import numpy as np
import pytest
from scipy.special import expit, ndtr
from sklearn.neighbors import KNeighborsRegressor

from benchmarks.running import fit, missed
from bpcore import BoundRegressor
from bpcore.evaluation import evaluate

GRID = np.array([[-1.5], [0.0], [1.5]])


def people(rng, rows):
    X, arm = rng.normal(size=(rows, 1)), rng.integers(2, size=rows)
    outcomes = X + np.array([0, 0.5]) + rng.normal(size=(rows, 2))
    return X, arm, outcomes[np.arange(rows), arm], outcomes


def oversampled(rng, rows):
    """An outcome above 1 is ten times as likely to be in the sample."""
    X, arm, y, _ = people(rng, rows)
    chance = np.where(y > 1, 1, 0.1)
    kept = rng.random(rows) < chance
    return X[kept], arm[kept], y[kept], 1 / chance[kept]


@pytest.mark.slow
def test_a_biased_sample_gives_the_means_chances_and_rates_of_a_plain_one():
    rng = np.random.default_rng(0)
    *sample, weights = oversampled(rng, 8_000)
    biased = fit(*sample, given={"sample_weight": weights}, fcr=0.1)
    plain = fit(*people(rng, 1_500)[:3], fcr=0.1)
    X, _, _, outcomes = people(rng, 10_000)
    *tested, test_weights = oversampled(rng, 30_000)
    means = GRID + np.array([0, 0.5])
    for model in (biased, plain):
        assert model.predict_mean(GRID).to_numpy() == pytest.approx(means, abs=0.2)
        chances = model.predict_chance(GRID, (0, None)).to_numpy()
        assert chances == pytest.approx(ndtr(means), abs=0.06)
        assert model.average_effect_["estimate"].item() == pytest.approx(0.5, abs=0.15)
        true = missed(model, X, outcomes).mean(axis=0)
        assert true == pytest.approx([0.1, 0.1], abs=0.03)
        arms = evaluate(model, *tested, sample_weight=test_weights).arms
        assert [arm.fcr for arm in arms.values()] == pytest.approx(true, abs=0.02)
        assert np.diff(model.predict_bounds(X).to_numpy())[:, ::2].mean() < 1.08 * 3.29
        assert not any("the bounds miss" in warning for warning in model.warnings_)


def test_a_case_control_sample_gives_the_populations_risks():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(20_000, 1)), rng.integers(2, size=20_000)
    y = rng.random(20_000) < expit(X[:, 0] - 3.5)
    kept = y | (rng.random(20_000) < 0.05)
    model = fit(X[kept], arm[kept], y[kept], given={"sample_weight": np.where(y[kept], 1, 20)})
    risks = model.predict_mean(GRID).to_numpy()
    # Three standard errors of the highest risk, 0.12, which is 0.73 in the sample.
    assert risks == pytest.approx(np.tile(expit(GRID - 3.5), 2), abs=0.05)


@pytest.mark.usefixtures("short_search")
def test_a_learner_that_takes_no_weights_is_weighted_too():
    *sample, weights = oversampled(np.random.default_rng(0), 8_000)
    model = fit(*sample, given={"sample_weight": weights}, learner=KNeighborsRegressor(200))
    assert model.predict_mean([[0]]).to_numpy() == pytest.approx(np.array([[0, 0.5]]), abs=0.25)


@pytest.mark.usefixtures("short_search")
def test_the_regressors_learners_are_weighted():
    X, _, y, weights = oversampled(np.random.default_rng(0), 5_000)
    model = BoundRegressor(kernel="boosted").fit(X, y, weights)
    mean = model.signal_model_.predict(GRID, np.ones((3, 1))).mean
    assert mean == pytest.approx(GRID + 0.25, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_censoring_makes_no_kind_of_person_look_missed(seed):
    rng = np.random.default_rng(seed)
    X, arm = rng.normal(size=(4_000, 3)), rng.integers(2, size=4_000)
    time, left = rng.exponential(20, 4_000), rng.exponential(10, 4_000)
    model = fit(X, arm, np.minimum(time, left), given={"event": time <= left}, horizon=8, fcr=0.1)
    assert not any("the bounds miss" in warning for warning in model.warnings_)
    assert model.predict_mean(X).mean().to_numpy() == pytest.approx(20 - 20 * np.exp(-0.4), abs=0.2)


@pytest.mark.usefixtures("short_search")
def test_people_outside_the_population_are_not_named_as_missed():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3_000, 2))
    chance = np.where(X[:, 0] > 0, 0.5, 0.002)
    y = rng.normal(size=3_000) * np.where(X[:, 0] > 0, 1, 4)
    model = fit(X, rng.random(3_000) < chance, y, chance, population=True, kernel="linear", fcr=0.1)
    assert missed(model, X, y[:, None])[X[:, 0] < 0, 0].mean() > 0.3
    assert not any("the bounds miss" in warning for warning in model.warnings_)


def test_the_kernel_does_not_change_the_learners():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(300, 2)), rng.integers(2, size=300)
    y = np.sin(2 * X[:, 0]) + 0.3 * rng.normal(size=300)
    auto, linear = (fit(X, arm, y, kernel=name).predict_mean(X) for name in ("auto", "linear"))
    assert linear.equals(auto)
