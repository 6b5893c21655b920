"""What the learners share. Each is fitted on a standardised `Sample`."""

from typing import Protocol

import numpy as np

from bpcore.numerics.arrays import Bools, Floats, Ints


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
