"""Judged rows whose true FCR is known, for simulating the gate and the monitor."""

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

from bpcore.data.table import Data
from bpcore.evaluation import JudgedRows
from bpcore.weights import WeightedRows

# For each design: the slope of the propensity's log-odds in a normal covariate, and the slope of
# the log of the noise in the log-odds of not getting the arm. Bounds ignore the second, so where
# it is above zero their misses fall on the heavy rows.
DESIGNS = {"even": (0.0, 0.0), "uneven": (0.7, 0.0), "uneven, heavy rows miss": (0.7, 0.3)}
_GRID = norm.ppf((np.arange(2000) + 0.5) / 2000)


def half_width(fcr: float, design: str) -> float:
    """Of bounds about the true mean that miss this share of everyone's outcomes."""
    noise = np.exp(np.prod(DESIGNS[design]) * _GRID)
    return brentq(lambda half: 2 * norm.sf(half / noise).mean() - fcr, 0, 50)


def draw(rng: np.random.Generator, per_arm: int, design: str) -> tuple[np.ndarray, np.ndarray]:
    """The outcomes and weights of a confounded study with about `per_arm` in each of two arms."""
    slope, noisier = DESIGNS[design]
    against = slope * rng.normal(size=(2 * per_arm, 1)) * [1, -1]
    propensity = 1 / (1 + np.exp(against))
    received = (rng.random((2 * per_arm, 1)) < propensity[:, 1:]) == np.arange(2)
    outcomes = np.exp(noisier * against) * rng.normal(size=against.shape)
    return np.where(received, outcomes, np.nan), 1 / propensity


def judged(outcomes: np.ndarray, weights: np.ndarray, halves: list[float]) -> JudgedRows:
    bounds = np.broadcast_to(np.outer(halves, [-1, 1]), (*outcomes.shape, 2))
    arm, people = np.isnan(outcomes).argmin(axis=1), np.arange(len(outcomes))
    y, weight = outcomes[people, arm], weights[people, arm]
    data = Data.of(X=np.empty((len(y), 0)), arm=arm, arm_count=len(halves), y=y)
    rows = WeightedRows.as_randomised(data).with_weights(importance=weight)
    return JudgedRows(rows, bounds, np.diff(bounds)[..., 0])
