import numpy as np
import pytest

from bpcore import PotentialOutcomeBounds


def people(rows, seed, flips=True):
    """The long tail is above the mean where x1 is positive, and below it elsewhere."""
    rng = np.random.default_rng(seed)
    X, arm = rng.normal(size=(rows, 3)), rng.integers(2, size=rows)
    side = np.sign(X[:, 1]) if flips else 1
    return X, arm, X[:, 0] + side * (rng.exponential(size=rows) - 1)


@pytest.fixture(scope="module")
def model():
    return PotentialOutcomeBounds(fcr=0.05).fit(*people(2_000, 0))


def test_bounds_lean_towards_each_persons_long_tail(model):
    X, _, y = people(20_000, 1)
    lower, upper = model.predict_bounds(X).to_numpy().reshape(-1, 2, 2).T
    leaning = ((lower + upper) / 2 - X[:, 0]) * np.sign(X[:, 1])
    assert leaning.mean() > 0.25
    assert ((y < lower) | (y > upper)).mean() < 0.065
    # Bounds of one shape for everyone would need 2 log(20) - 2 = 3.99 around the true mean.
    assert (upper - lower).mean() < 3.7


def test_a_skew_that_everyone_shares_adds_no_feature():
    model = PotentialOutcomeBounds(kernel="boosted").fit(*people(1_000, 0, flips=False))
    assert [arm.basis.skew for arm in model.model_.arms] == [None, None]


def test_a_model_with_skew_is_stored_whole(model, tmp_path):
    X = people(50, 2)[0]
    model.save(tmp_path / "model.bp")
    loaded = PotentialOutcomeBounds.load(tmp_path / "model.bp")
    assert loaded.predict_bounds(X).equals(model.predict_bounds(X))
