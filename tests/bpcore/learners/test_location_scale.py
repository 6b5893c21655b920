from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from bpcore.learners.location_scale import cross_fit
from tests.bpcore.learners.surface import sample


def test_a_rows_own_outcome_does_not_reach_its_mean():
    train, fold = sample(200), np.arange(200) % 5
    noise = replace(train, y=np.random.default_rng(1).normal(size=200))
    _, predicted = cross_fit(noise, fold, 0)
    assert abs(np.corrcoef(predicted.mean[np.arange(200), noise.arm], noise.y)[0, 1]) < 0.2


@pytest.mark.usefixtures("short_search")
def test_the_users_learner_supplies_the_mean(draw, fit, widths):
    train = draw("small", 400)
    model = fit(train, kernel="boosted", learner=LinearRegression())
    shared = model.model_.outcome_model.means[0].members[-1]
    assert isinstance(shared.models[0].model.model, LinearRegression)
    assert widths(model.predict_bounds(train.X)).mean() < 4.6


def test_with_skewed_noise_the_long_side_lies_farther_from_the_mean(draw, fit):
    train = draw("skewed", 1_500)
    noise = replace(train, outcomes=np.random.default_rng(0).exponential(size=(1_500, 2)))
    bounds = fit(noise, kernel="boosted", learner=LinearRegression()).predict_bounds(train.X).mean()
    # Bounds symmetric about the mean of 1 would run from -1 to 3.
    assert -0.35 < bounds["lower_1"] < 0.1
    assert 2.7 < bounds["upper_1"] < 3.8
