import numpy as np
import pytest

from bpcore.learners.residual_scale import fit_scale
from bpcore.learners.stack import Stack
from tests.samples import sample_of

ROWS = 1_000
RNG = np.random.default_rng(0)
SITE = RNG.integers(8, size=ROWS)
X = np.column_stack([RNG.normal(size=(ROWS, 30)), np.eye(8)[SITE]])
ARM, NOISE = RNG.integers(2, size=ROWS), RNG.normal(size=ROWS)


def learned(noise_size):
    """The held-out scale under each arm, as a standard deviation, where the mean is exact."""
    sample = sample_of(X, ARM, noise_size * NOISE)
    mean = Stack((), np.zeros((ROWS, 2)), np.zeros((ROWS, 2)))
    _, scale = fit_scale(sample, np.arange(ROWS) % 5, mean, 0)
    return scale * np.sqrt(np.pi / 2)


def test_constant_noise_gives_a_flat_scale():
    assert np.abs(np.log(learned(1.0))).mean() < 0.06


@pytest.mark.parametrize(
    "size",
    [np.exp(0.8 * X[:, 3]), 0.2 + np.abs(X[:, 3]), 0.4 + SITE / 5],
    ids=["rising", "at both ends", "by site"],
)
def test_the_scale_is_as_steep_as_the_noise(size):
    ratio = learned(size)[:, 1] / size
    assert 0.8 < ratio[size >= np.quantile(size, 0.9)].mean() < 1.25
    assert np.abs(np.log(ratio)).mean() < 0.17


def test_each_arm_has_its_own_scale_even_beside_one_with_no_noise():
    size = np.exp(0.7 * X[:, 0])
    scale = learned(ARM * size)
    assert scale[:, 0].max() < 1e-5
    assert np.abs(np.log(scale[:, 1] / size)).mean() < 0.17


def test_an_outcome_with_no_noise_has_a_small_positive_scale():
    assert 0 < learned(0.0).min() < 1e-5


def test_the_scale_grows_where_the_learners_disagree_as_they_never_did_in_training():
    rng, count = np.random.default_rng(0), 600
    rows = sample_of(rng.normal(size=(count, 2)), np.arange(count) % 2, rng.normal(size=count))
    stack = Stack((), np.zeros((count, 2)), rng.uniform(0, 0.3, (count, 2)))
    even = np.full((count, 2), 0.5)
    (model, *_), _ = fit_scale(rows, np.arange(count) % 5, stack, 0)
    usual, torn = (
        model.predict(rows.X, stack.mean, disagreement + 0 * even, even)
        for disagreement in (0.2, 3)
    )
    assert usual.mean() == pytest.approx(0.8, abs=0.1)
    assert torn.min() > 1.5
