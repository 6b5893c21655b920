from dataclasses import replace

import numpy as np
import pytest

from bpcore.learners.ridge import fit_linear, fit_ridge
from bpcore.numerics.scaling import Scaler
from tests.bpcore.learners.surface import sample
from tests.samples import sample_of


def test_ridge_gives_each_arm_its_own_slope_and_level():
    train = sample(400)
    model = fit_ridge(replace(train, y=np.where(train.arm, 3 - train.X[:, 0], train.X[:, 0])), 0)
    assert model.slopes[0] == pytest.approx([1, -1], abs=0.01)
    assert model.intercepts == pytest.approx([0, 3], abs=0.01)


def test_a_yes_or_no_outcome_gets_a_logistic_curve():
    train = sample(2_000)
    chance = 1 / (1 + np.exp(2 - 2 * train.X[:, 0] - train.X[:, 1]))
    happened = np.random.default_rng(1).random(2_000) < chance
    mean = fit_linear(replace(train, y=3.0 * happened - 1), 0).predict(train.X)
    assert np.abs((mean[:, 0] + 1) / 3 - chance).mean() < 0.025


@pytest.mark.parametrize("between_sites", [0.0, 1.0])
def test_ridge_shrinks_sites_by_how_little_they_differ(between_sites):
    rng = np.random.default_rng(0)
    site, arm, x = rng.integers(60, size=600), rng.integers(2, size=600), rng.normal(size=600)
    mean = 3 * x + between_sites * rng.normal(size=60)[site]
    X = np.column_stack([x, np.eye(60)[site]])
    model = fit_ridge(sample_of(Scaler.fit(X)(X), arm, mean + rng.normal(size=600)), 0)
    # Each site's own mean would be wrong by 0.32.
    assert (model.predict(Scaler.fit(X)(X))[:, 0] - mean).std() < 0.13 + 0.22 * between_sites
