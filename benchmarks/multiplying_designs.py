"""Positive, skewed outcomes whose causes multiply. The first two are log-normal."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaincinv, ndtri

# Enough draws of the noise to tell each person's mean and quantiles.
_LEVELS = (np.arange(1_000) + 0.5) / 1_000


def _index(X):
    """(rows, arms)."""
    return (6 + X[:, :5] @ [0.6, 0.4, 0.3, 0.3, 0.2])[:, None] - [0, 0.3]


@dataclass(frozen=True)
class Multiplying:
    # From the covariates and uniform levels shaped (rows, arms), the outcome at those levels.
    quantile: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def draw(self, rng, rows):
        X = rng.normal(size=(rows, 8))
        arm = (rng.random(rows) < expit(0.6 * X[:, 0])).astype(int)
        return X, arm, self.quantile(X, rng.random((rows, 2)))[np.arange(rows), arm]

    @cached_property
    def effect(self):
        rng = np.random.default_rng(0)
        outcomes = self.quantile(rng.normal(size=(1_000_000, 5)), rng.random((1_000_000, 1)))
        return float(np.diff(outcomes).mean())

    def at_levels(self, X, levels=_LEVELS):
        """(levels, rows, arms): the true distribution of each person's outcomes."""
        return np.array([self.quantile(X, np.full((1, 1), level)) for level in levels])


def log_normal(noise):
    return Multiplying(lambda X, level: np.exp(_index(X) + noise * ndtri(level)))


def _spending(X, level):
    """A fifth spend nothing, and more of those who would have spent little."""
    none = expit(-1.6 - 0.8 * X[:, :1])
    rest = np.clip((level - none) / (1 - none), 1e-9, 1)
    return (level > none) * log_normal(0.7).quantile(X, rest)


def _detection_limit(X, level):
    """A seventh lie under the assay's limit, and are recorded at it."""
    return np.maximum(log_normal(0.5).quantile(X, level), 120.0)


def _stays(X, level):
    """Whole days, from a gamma distribution."""
    return np.ceil(np.exp(0.6 * (_index(X) - 3)) * gammaincinv(3, level) / 3)


def _adding(X, level):
    """Positive and skewed, but the causes and the noise add: logs would be a mistake."""
    return 4 * (_index(X) - 1).clip(0) - 3 * np.log1p(-level)


DESIGNS = {
    "noise 0.25": log_normal(0.25),
    "noise 0.7": log_normal(0.7),
    "zeros": Multiplying(_spending),
    "detection limit": Multiplying(_detection_limit),
    "stays": Multiplying(_stays),
    "adding": Multiplying(_adding),
}
