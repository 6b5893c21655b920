"""Generated studies in which every potential outcome is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

Generator = np.random.Generator
# (rng, X) -> the chance of each arm, and the outcome under each, both shaped (rows, arms).
World = Callable[[Generator, np.ndarray], tuple[np.ndarray, np.ndarray]]

HIDDEN_ODDS = 2.0


@dataclass(frozen=True)
class People:
    X: np.ndarray
    treatment: np.ndarray
    outcomes: np.ndarray
    propensity: np.ndarray

    @property
    def y(self) -> np.ndarray:
        return self.outcomes[np.arange(len(self.X)), self.treatment]


@dataclass(frozen=True)
class Design:
    rows: int
    columns: int
    world: World

    def draw(self, rng: Generator, rows: int | None = None) -> People:
        X = rng.normal(size=(rows or self.rows, self.columns))
        propensity, outcomes = self.world(rng, X)
        treatment = (rng.random((len(X), 1)) > propensity.cumsum(axis=1)[:, :-1]).sum(axis=1)
        return People(X, treatment, outcomes, propensity)


def _two_arms(log_odds: np.ndarray) -> np.ndarray:
    return np.column_stack([expit(-log_odds), expit(log_odds)])


def _curves(X: np.ndarray) -> np.ndarray:
    base = 2 * np.sin(X[:, 0]) + X[:, 1]
    return np.column_stack([base, base + 1 + X[:, 0] * (X[:, 1] > 0)])


def _pair(X: np.ndarray) -> tuple[int, int]:
    return len(X), 2


def small(rng: Generator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means = np.column_stack([X.sum(axis=1), X.sum(axis=1) + X[:, 0]])
    return _two_arms(0.5 * X[:, 0]), means + rng.normal(size=_pair(X))


def skewed(rng: Generator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _two_arms(0.8 * X[:, 1]), _curves(X) + rng.lognormal(0, 0.9, _pair(X))


def heavy_tailed(rng: Generator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _two_arms(0.6 * X[:, 0]), _curves(X) + rng.standard_t(2.2, _pair(X))


def heteroskedastic(rng: Generator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spread = np.column_stack([0.2 + np.abs(X[:, 2]), np.exp(0.6 * X[:, 1])])
    return _two_arms(0.7 * X[:, 1]), _curves(X) + spread * rng.normal(size=_pair(X))


def confounded(rng: Generator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each arm is noisiest among the people who rarely receive it."""
    propensity = 0.02 + 0.96 * _two_arms(1.6 * X[:, 0] + 0.8 * X[:, 2])
    return propensity, _curves(X) + (0.3 + 3 * (1 - propensity) ** 2) * rng.normal(size=_pair(X))


def interactions(rng: Generator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance of treatment is far from logistic."""
    base = X[:, 0] * X[:, 1] + 2 * (X[:, 2] > 0.5) + np.abs(X[:, 3])
    log_odds = np.clip(X[:, 0] * X[:, 1] + X[:, 3] ** 2 - 1, -2.5, 2.5)
    noise = (0.5 + 0.5 * np.abs(X[:, 3:4])) * rng.laplace(size=_pair(X))
    return _two_arms(log_odds), np.column_stack([base, X[:, 4] ** 2 - base]) + noise


def wide(rng: Generator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    many_small = 0.15 * X[:, 5:].sum(axis=1, keepdims=True)
    return _two_arms(0.5 * (X[:, 0] + X[:, 5])), _curves(X) + many_small + rng.normal(size=_pair(X))


def counts(rng: Generator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _two_arms(0.7 * X[:, 0]), rng.poisson(np.exp(0.4 * _curves(X).clip(max=6))).astype(float)


def three_arms(rng: Generator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means = np.column_stack([_curves(X), X[:, 2] ** 2])
    return softmax(0.5 * X[:, :3], axis=1), means + rng.gumbel(size=means.shape)


def hidden(rng: Generator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An unrecorded trait triples the noise, and moves the odds of treatment by HIDDEN_ODDS."""
    usual = _two_arms(0.5 * X[:, 0])[:, 1]
    low, high = (expit(0.5 * X[:, 0] + sign * np.log(HIDDEN_ODDS)) for sign in (-1, 1))
    # The trait's frequency is set so that the chance of treatment given X alone is `usual`.
    trait = rng.random(len(X)) < (high - usual) / (high - low)
    chance = np.where(trait, low, high)
    spread = np.column_stack([3 - 2 * trait, 1 + 2 * trait])
    return np.column_stack([1 - chance, chance]), _curves(X) + spread * rng.normal(size=_pair(X))


def group_of(X: np.ndarray) -> np.ndarray:
    """The groups of the `grouped` design, told by a column that the model is not given."""
    return np.digitize(X[:, -1], [0.0, 0.85])


def grouped(rng: Generator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spread = np.array([0.5, 1.0, 2.5])[group_of(X), None]
    return _two_arms(0.5 * X[:, 0]), _curves(X) + spread * rng.normal(size=_pair(X))


DESIGNS = {
    "small": Design(200, 4, small),
    "skewed": Design(1_000, 4, skewed),
    "heavy-tailed": Design(500, 4, heavy_tailed),
    "heteroskedastic": Design(2_000, 3, heteroskedastic),
    "confounded": Design(2_000, 4, confounded),
    "confounded-small": Design(400, 4, confounded),
    "interactions": Design(5_000, 8, interactions),
    "wide": Design(400, 40, wide),
    "counts": Design(1_000, 3, counts),
    "three-arms": Design(1_200, 4, three_arms),
}
GROUPED = Design(2_000, 4, grouped)
HIDDEN = Design(2_000, 3, hidden)
