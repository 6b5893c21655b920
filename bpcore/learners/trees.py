"""Boosted trees for the mean and the scale, and two ways to give a regression its arms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcore.codec.packing import stored
from bpcore.learners.base import with_arm
from bpcore.learners.boosting import Plan, boost
from bpcore.learners.losses import GammaLoss, SquaredError
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Bools, Floats

# By judgement, as are the plans below: the rows that repay deeper trees.
_MANY_ROWS = 3_000


@stored("shared_model")
@dataclass(frozen=True)
class SharedModel:
    """One regression that takes the arm as a feature."""

    model: Any
    arms: int

    def predict(self, X: Floats) -> Floats:
        return np.column_stack(
            [self.model.predict(with_arm(X, arm, self.arms)) for arm in range(self.arms)]
        )


@stored("separate_models")
@dataclass(frozen=True)
class SeparateModels:
    models: tuple[Any, ...]

    def predict(self, X: Floats) -> Floats:
        return np.column_stack([model.predict(X) for model in self.models])


def _plan(rows: int) -> Plan:
    if rows > _MANY_ROWS:
        return Plan(trees=300, depth=5, rate=0.12, penalty=10.0)
    return Plan(trees=150, depth=3, rate=0.1, penalty=5.0)


def fit_shared_trees(sample: Sample, trained: Bools, seed: int) -> tuple[list[SharedModel], Floats]:
    """A model for each row of `trained`, and how much each covariate matters to it."""
    X, arms = with_arm(sample.X, sample.arm, sample.arm_count), sample.arm_count
    loss = SquaredError(sample.y[None])
    grown = boost(X, loss, trained, _plan(len(X)), seed, sample.weight)
    return [SharedModel(forest, arms) for (forest,) in grown.forests], grown.gains[:, :-arms]


def fit_scale_trees(sample: Sample, trained: Bools, seed: int) -> list[SharedModel]:
    """Few, coarse trees for the log of a size: the size of a residual is mostly noise."""
    X = with_arm(sample.X, sample.arm, sample.arm_count)
    plan = Plan(trees=100, depth=4 if len(X) > _MANY_ROWS else 2, rate=0.15, penalty=20.0)
    grown = boost(X, GammaLoss(sample.y[None]), trained, plan, seed, sample.weight)
    return [SharedModel(forest, sample.arm_count) for (forest,) in grown.forests]
