import numpy as np
import pytest

from bpcore.data.table import Data
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.outcome.augmentation import augmented
from bpcore.weights import NuisancePredictions, WeightedRows

HORIZON, ROWS = 2.0, 40_000


class Exponential:
    def __init__(self, rate):
        self.rate = rate

    def chance(self, predicted, arm, low, high):
        return np.full(len(predicted.mean), np.exp(-self.rate * low))


def completed(rate, censoring, modelled_censoring):
    """The true rate is 1."""
    rng = np.random.default_rng(0)
    time = np.minimum(rng.exponential(size=ROWS), HORIZON)
    followed = np.minimum(time, rng.exponential(1 / censoring, ROWS))
    y, ones = np.where(followed == time, time, np.nan), np.ones((ROWS, 1))
    data = Data.of(X=ones, arm=np.zeros(ROWS, int), arm_count=1, y=y, followed=followed)
    nuisance = NuisancePredictions(
        modelled=ones,
        propensity=ones,
        rare=ones < 0,
        recorded=ones[:, 0],
        observed_to_end=ones * np.exp(-modelled_censoring * HORIZON),
    )
    rows, predicted = WeightedRows.of(data, nuisance), OutcomePredictions(ones, ones, ones)
    return time, augmented(rows, y, Exponential(rate), predicted, HORIZON)


def test_with_no_censoring_each_value_is_itself():
    np.testing.assert_allclose(*completed(3, 1e-9, 0), atol=1e-9)


@pytest.mark.parametrize(
    ("rate", "modelled", "right"), [(1, 0, True), (3, 0.7, True), (3, 0, False)]
)
def test_the_mean_is_right_if_either_model_is(rate, modelled, right):
    time, values = completed(rate, 0.7, modelled)
    assert (abs(values.mean() - time.mean()) < 0.015) == right
