import numpy as np
import pytest
from scipy.special import softmax

from bpcore.learners import boosting
from bpcore.learners.base import outside_each
from bpcore.learners.boosting import Plan, boost
from bpcore.learners.losses import GammaLoss, LogLoss, SquaredError

PLAN = Plan(trees=60, depth=3, rate=0.2, penalty=2.0)
RNG = np.random.default_rng(0)
X = np.column_stack([RNG.uniform(-1, 1, (1_500, 3)), RNG.integers(2, size=1_500), np.ones(1_500)])
SIGNAL = (X[:, 0] > 0) * X[:, 3] + X[:, 1] / 2
NOISE = RNG.normal(size=1_500)
TRAINED = outside_each(np.arange(1_500) % 3)


@pytest.mark.parametrize("batch_rows", [12_000, 400], ids=["one batch", "four"])
def test_trees_find_an_interaction_and_the_columns_that_matter(monkeypatch, batch_rows):
    monkeypatch.setattr(boosting, "_BATCH_ROWS", batch_rows)
    grown = boost(X, SquaredError((SIGNAL + 0.1 * NOISE)[None]), TRAINED, PLAN, 0, np.ones(len(X)))
    for (forest,), trained, gains in zip(grown.forests, TRAINED, grown.gains, strict=True):
        assert np.abs(forest.predict(X) - SIGNAL)[~trained].mean() < 0.04
        assert gains[[0, 1, 3]].min() > 10 * gains[[2, 4]].max()


def test_a_fit_learns_nothing_from_the_rows_that_it_holds_out():
    plan, changed = Plan(1, 3, 1.0, 2.0), np.where(TRAINED[0], SIGNAL, 5 * NOISE)
    before, after = (
        boost(X, SquaredError(y[None]), TRAINED, plan, 0, np.ones(len(X)))
        for y in (SIGNAL, changed)
    )
    assert before.forests[0][0].predict(X) == pytest.approx(after.forests[0][0].predict(X))
    assert before.forests[1][0].predict(X) != pytest.approx(after.forests[1][0].predict(X))


def test_boosting_stops_early_on_noise():
    (forest,) = boost(X, SquaredError(NOISE[None]), TRAINED, PLAN, 0, np.ones(len(X))).forests[0]
    assert len(forest.leaves) <= 5


def test_trees_learn_the_chances_of_three_classes():
    chances = softmax(np.column_stack([2 * X[:, 0], -2 * X[:, 0], X[:, 3]]), axis=1)
    labels = np.random.default_rng(1).multinomial(1, chances)
    forests = boost(X, LogLoss(labels.T), TRAINED, PLAN, 0, np.ones(len(X))).forests[0]
    found = softmax(np.column_stack([forest.predict(X) for forest in forests]), axis=1)
    assert np.abs(found - chances).mean() < 0.06


def test_trees_learn_the_log_of_a_size():
    sizes = np.exp(2 * SIGNAL) * np.abs(NOISE) / np.abs(NOISE).mean()
    (forest,) = boost(X, GammaLoss(sizes[None]), TRAINED, PLAN, 0, np.ones(len(X))).forests[0]
    assert np.abs(forest.predict(X) - 2 * SIGNAL).mean() < 0.2
