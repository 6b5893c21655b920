"""What every learner is fitted on, and what it offers once fitted."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.splits import at_most, generator


@dataclass(frozen=True)
class Sample:
    """Standardised covariates and outcomes."""

    X: Floats
    arm: Ints
    y: Floats
    arms: int
    seed: int

    def take(self, rows: Ints | Bools) -> "Sample":
        return replace(self, X=self.X[rows], arm=self.arm[rows], y=self.y[rows])

    def without(self, fold: Ints, k: int) -> "Sample":
        """The rows that fold k's learners are fitted on, with a seed of their own."""
        return replace(self.take(fold != k), seed=(self.seed + k) % 2**32)

    def thin(self, limit: int) -> "Sample":
        """About `limit` rows at most, taken from the largest arms first."""
        if len(self.y) <= limit:
            return self
        rng = generator(self.seed, "thin")
        by_size = sorted((np.flatnonzero(self.arm == arm) for arm in range(self.arms)), key=len)
        kept: list[Ints] = []
        for taken, rows in enumerate(by_size):
            kept.append(at_most(rows, (limit - sum(map(len, kept))) // (self.arms - taken), rng))
        return self.take(np.sort(np.concatenate(kept)))


class Predictor(Protocol):
    def predict(self, X: Floats) -> Floats:
        """The prediction under every arm, shaped (rows, arms)."""


def with_arm(X: Floats, arm: Ints | int, arms: int) -> Floats:
    """X with an indicator column for each of `arms` arms."""
    if not arms:
        return X
    return np.hstack([X, np.broadcast_to(np.eye(arms)[arm], (len(X), arms))])


def outside_each(fold: Ints) -> Bools:
    """Shaped (folds, rows): the rows that each fold's learners are fitted on."""
    return fold != np.arange(fold.max() + 1)[:, None]
