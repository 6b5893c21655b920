"""Boosted trees, fitted on all arms together or on each arm alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from bpcore.codec.packing import stored
from bpcore.learners.forest import Forest, export_forest, split_gains
from bpcore.learners.sample import Sample, with_arm
from bpcore.numerics.arrays import Floats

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


def _boost(X: Floats, y: Floats, seed: int, **overrides: Any) -> Any:
    many = len(y) > _MANY_ROWS
    settings = {
        "max_iter": 300 if many else 80,
        "learning_rate": 0.1 if many else 0.12,
        "max_depth": 5 if many else 3,
        "min_samples_leaf": 20 if many else 5,
        "max_features": 0.5 if X.shape[1] > 10 else 1.0,
        "max_bins": 255 if many else 100,
        "l2_regularization": 3.0,
        "early_stopping": many,
        "random_state": seed,
    }
    return HistGradientBoostingRegressor(**settings | overrides).fit(X, y)


def fit_shared_trees(sample: Sample) -> tuple[SharedModel, Floats]:
    """The model, and how much each covariate matters to it."""
    model = _boost(with_arm(sample.X, sample.arm, sample.arms), sample.y, sample.seed)
    return SharedModel(export_forest(model), sample.arms), split_gains(model)[: -sample.arms]


def fit_separate_trees(sample: Sample) -> SeparateModels:
    forests: list[Forest] = []
    for arm in range(sample.arms):
        own = sample.take(sample.arm == arm)
        forests.append(export_forest(_boost(own.X, own.y, sample.seed)))
    return SeparateModels(tuple(forests))


def fit_spread_trees(sample: Sample) -> SharedModel:
    """Few, coarse trees: the size of a residual is mostly noise."""
    coarse: dict[str, Any] = {"min_samples_leaf": 30, "max_iter": 100, "max_depth": 4}
    if len(sample.y) <= _MANY_ROWS:
        coarse = {"min_samples_leaf": 20, "max_iter": 30, "max_depth": 2}
    model = _boost(with_arm(sample.X, sample.arm, sample.arms), sample.y, sample.seed, **coarse)
    return SharedModel(export_forest(model), sample.arms)
