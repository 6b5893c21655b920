"""Learn how large the centre's out-of-fold error is.

Besides the covariates, the model sees three hints: the centre, how far the learners disagree about
it, and how rarely people like this received the arm. The last two grow where the centre is
extrapolated, so the bounds widen there.
"""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.codec.packing import stored
from bpcore.learners.additive import fit_additive
from bpcore.learners.ridge import fit_ridge
from bpcore.learners.sample import Predictor, Sample
from bpcore.learners.stack import Blend, Stack, fit_stack
from bpcore.learners.trees import fit_spread_trees
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import Scaler

_FLOOR = 0.1  # of the arm's mean error
_RAREST = 0.005
_HINTS = 4
_FEW_COLUMNS = 30


def _inputs(X: Floats, centre: Floats, doubt: Floats, propensity: Floats) -> Floats:
    rarity = -np.log(np.maximum(propensity, _RAREST))
    return np.column_stack([doubt, rarity, centre, np.abs(centre), X])


@stored("on_hints")
@dataclass(frozen=True)
class OnHints:
    model: Predictor

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X[:, :_HINTS])


@stored("spread_model")
@dataclass(frozen=True)
class SpreadModel:
    scaler: Scaler
    blend: Blend
    mean_error: Floats
    # So that extrapolation cannot promise less error than nearly every training row had.
    floor: Floats

    def predict(self, X: Floats, centre: Floats, doubt: Floats, propensity: Floats) -> Floats:
        spread = np.empty_like(centre)
        for arm in range(centre.shape[1]):
            inputs = self.scaler(_inputs(X, centre[:, arm], doubt[:, arm], propensity[:, arm]))
            spread[:, arm] = self.blend.predict(inputs)[0][:, arm]
        return np.maximum(spread, self.floor) * self.mean_error


def _members(sample: Sample) -> list[Predictor]:
    hints = replace(sample, X=sample.X[:, :_HINTS])
    members: list[Predictor] = [
        fit_spread_trees(sample),
        OnHints(fit_ridge(hints)),
        fit_ridge(sample),
    ]
    if sample.X.shape[1] <= _FEW_COLUMNS:
        members.append(fit_additive(sample)[0])
    return members


def fit_spread(
    sample: Sample, fold: Ints, centre: Stack, propensity: Floats
) -> tuple[tuple[SpreadModel, ...], Floats]:
    """A model for each fold, and the out-of-fold spread of every row under every arm."""
    own = np.arange(len(fold)), sample.arm
    error = np.abs(sample.y - centre.mean[own])
    mean_error = np.bincount(sample.arm, error) / np.bincount(sample.arm) + 1e-6
    inputs = _inputs(sample.X, centre.mean[own], centre.disagreement[own], propensity[own])
    scaler = Scaler.fit(inputs)
    relative = np.minimum(error / mean_error[sample.arm], 8.0)
    stack = fit_stack(replace(sample, X=scaler(inputs), y=relative), fold, _members)
    lowest = [np.quantile(stack.mean[sample.arm == arm, arm], 0.02) for arm in range(sample.arms)]
    floor = np.maximum(lowest, _FLOOR)
    models = tuple(SpreadModel(scaler, blend, mean_error, floor) for blend in stack.blends)
    spread = np.empty_like(centre.mean)
    for k, model in enumerate(models):
        held = fold == k
        spread[held] = model.predict(
            sample.X[held], centre.mean[held], centre.disagreement[held], propensity[held]
        )
    return models, spread
