"""A model of each person that contradicts the average effect is brought to agree with it."""

from dataclasses import replace

import numpy as np
import pytest

from bpcore import PotentialOutcomeBounds
from bpcore.effects.forecast import Everyone

pytestmark = [
    pytest.mark.usefixtures("short_search"),
    pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning"),
]


def fitted(kind, **params):
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(1_200, 2)), rng.integers(2, size=1_200)
    latent, followed = X[:, 0] + rng.normal(size=1_200), rng.exponential(8, 1_200)
    given = {
        "number": {"y": latent},
        "yes or no": {"y": latent > 0},
        "time": {"y": np.minimum(np.exp(latent), followed), "event": np.exp(latent) <= followed},
    }[kind]
    horizon = 2 if kind == "time" else None
    return X, PotentialOutcomeBounds(0.1, horizon=horizon, **params).fit(X, arm, **given)


@pytest.fixture
def confounded(monkeypatch):
    """As if the average had found confounding of 0.25 that the model missed."""
    plain = Everyone.aipw

    def adjusted(self, *given):
        aipw = plain(self, *given)
        return replace(aipw, values=aipw.values - 0.25 * aipw.rows.arm)

    return lambda: monkeypatch.setattr(Everyone, "aipw", adjusted)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["number", "yes or no", "time"])
def test_means_chances_and_bounds_follow_the_average(kind, confounded):
    X, agreeing = fitted(kind)
    confounded()
    _, model = fitted(kind)
    assert "shifted to agree" in " ".join(set(model.warnings_) - set(agreeing.warnings_))
    effect = model.predict_mean(X).diff(axis=1)["mean_1"].mean()
    assert effect == pytest.approx(model.average_effect_.loc["1", "estimate"], abs=0.03)
    assert model.recommend(X, (1, None), 1)["recommendation"].mode().tolist() == ["0"]
    lower, before = (one.predict_bounds(X)["lower_1"].mean() for one in (model, agreeing))
    assert lower == before if kind == "time" else lower < before
    explained = model.explain(X[:1]).groupby("arm")["contribution"].sum().to_numpy()
    means = model.predict_mean(X).to_numpy()
    np.testing.assert_allclose(explained, means[0] - means.mean(axis=0), atol=0.05)


def test_guaranteed_bounds_stay_as_they_were_calibrated(confounded):
    X, agreeing = fitted("number", calibration="split")
    confounded()
    _, model = fitted("number", calibration="split")
    assert model.predict_bounds(X).equals(agreeing.predict_bounds(X))
    assert model.predict_mean(X).diff(axis=1)["mean_1"].mean() < -0.1
