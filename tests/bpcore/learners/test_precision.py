import numpy as np
import pytest

from bpcore.learners.location_scale import cross_fit
from bpcore.learners.precision import weigh_by_precision
from tests.samples import sample_of

RNG = np.random.default_rng(0)
X, NOISE, ARM = RNG.uniform(-2, 2, (600, 3)), RNG.normal(size=600), np.arange(600) % 2


def weighed(y):
    return weigh_by_precision(sample_of(X, ARM, y), np.zeros(len(y)), 0)


def test_quiet_rows_count_for_more():
    rows, _ = weighed(np.exp(0.5 * X[:, 0]) * NOISE)
    slope = np.polyfit(X[:, 0], np.log(rows.weight), 1)[0]
    assert slope == pytest.approx(-1, abs=0.25)


def test_even_noise_leaves_the_weights_and_tells_each_arm_its_variance():
    rows, noise = weighed((1 + ARM) * NOISE)
    assert np.abs(np.log(rows.weight)).mean() < 0.1
    assert noise == pytest.approx([1, 4], rel=0.2)


def test_a_yes_or_no_and_a_constant_arm_keep_their_weights():
    assert (weighed(1.0 * (X[:, 0] < NOISE))[0].weight == 1).all()
    rows, _ = weighed(ARM * np.exp(X[:, 0]) * NOISE)
    assert (rows.weight[ARM == 0] == 1).all() and np.ptp(rows.weight) > 5


def test_noisy_people_do_not_blur_the_mean_of_quiet_ones():
    mean, quiet = np.sin(2 * X[:, 1]) * X[:, 2], X[:, 0] < -1
    rows = sample_of(X, ARM, mean + np.exp(X[:, 0] - 1) * NOISE)
    _, predicted = cross_fit(rows, np.arange(600) // 2 % 5, 0)
    assert np.abs(predicted.mean[rows.own] - mean)[quiet].mean() < 0.12
