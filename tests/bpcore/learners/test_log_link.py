import numpy as np
import pytest

from bpcore.learners.log_link import fit_log_link, long_tail
from bpcore.learners.ridge import fit_ridge
from bpcore.learners.sample import Sample


@pytest.mark.parametrize("tail", [1, -1])
def test_a_mean_that_multiplies_is_learnt_at_any_level_and_either_way_up(tail):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 6))
    mean = tail * np.exp(X @ [0.5, 0.4, 0.3, 0, 0, 0]) - 7
    sample = Sample.of_one_arm(X, rng.normal(mean, 0.5), np.ones(800))
    assert long_tail(sample, 0) == tail
    bent, straight = (
        np.std(model.predict(X)[:, 0] - mean)
        for model in (fit_log_link(sample, 0, tail), fit_ridge(sample, 0))
    )
    assert bent < 0.1 and bent < straight / 4


def test_it_is_not_tried_on_a_symmetric_outcome_a_yes_or_no_or_mere_skewed_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1_000, 2))
    for y in (rng.normal(X[:, 0]), 1.0 * (X[:, 0] > 1), X[:, 0] + rng.exponential(size=1_000)):
        assert long_tail(Sample.of_one_arm(X, y, np.ones(1_000)), 0) == 0
