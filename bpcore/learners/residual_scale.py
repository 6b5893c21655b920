"""Learn the scale: how large the conditional mean's out-of-fold error is.

Besides the covariates, the model sees three hints: the mean, how far the learners disagree about
it, and how rarely people like this received the arm. The last two grow where the mean is
extrapolated, so the bounds widen there.

The size is modelled on a log scale, so that a quiet person's error counts as much as a noisy one's.
Its learners' shares need not sum to one: the held-out rows decide how steep the scale is, and
make it flat where the learners found only noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from bpcore.codec.packing import stored
from bpcore.learners.base import Predictor, outside_each, with_arm
from bpcore.learners.curves import fit_curves
from bpcore.learners.losses import size_residuals
from bpcore.learners.sample import Sample
from bpcore.learners.stack import Blend, Stack, held_out_predictions
from bpcore.learners.trees import SharedModel, fit_scale_trees
from bpcore.moved import renamed_fields
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.cores import side_by_side
from bpcore.numerics.scaling import Scaler

# The columns that `_inputs` puts first; half of the usual `clip`; enough steps to converge.
_HINTS = 4
_RAREST = 0.005
_NEWTON_STEPS = 6
_FLOOR = 0.1  # of the arm's mean error
_BEYOND = 1.5  # times the largest scale of any training row in the arm
_NO_ERROR = 1e-5  # of the outcome's standard deviation
# A learner's share is pulled towards zero as by a normal prior of this variance.
_SHARE_VARIANCE = 0.5
# Few rows can tell the error where the learners disagree more than for this share of an arm. There
# a part of the excess is taken for error. The part is about what held in simulations.
_USUAL_SHARE, _PART_OF_EXCESS = 0.95, 0.5


def _inputs(X: Floats, mean: Floats, disagreement: Floats, propensity: Floats) -> Floats:
    rarity = -np.log(np.maximum(propensity, _RAREST))
    return np.column_stack([disagreement, rarity, mean, np.abs(mean), X])


def _under(arm: int, member: Predictor, X: Floats) -> Floats:
    if isinstance(member, SharedModel):
        return member.model.predict(with_arm(X, arm, member.arms))
    return member.predict(X)[:, arm]


@stored("on_hints")
@dataclass(frozen=True)
class OnHints:
    """Found only in stored models."""

    model: Predictor

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X[:, :_HINTS])


@stored("spread_model")
@renamed_fields(usual_doubt="usual_disagreement")
@dataclass(frozen=True)
class ScaleModel:
    scaler: Scaler
    blend: Blend
    mean_error: Floats
    # So that extrapolation cannot predict less error than nearly every training row had.
    floor: Floats
    # Whether the blend gives the log of the size.
    logarithmic: bool = False
    # Several large factors that met in no training row must not multiply without end.
    ceiling: Floats | None = None
    # For each arm, the disagreement above which the scale grows with it. None before format 3.
    usual_disagreement: Floats | None = None

    def predict(self, X: Floats, mean: Floats, disagreement: Floats, propensity: Floats) -> Floats:
        scale = np.zeros_like(mean)
        for arm in range(mean.shape[1] if self.blend.members else 0):
            inputs = self.scaler(_inputs(X, mean[:, arm], disagreement[:, arm], propensity[:, arm]))
            for member, share in zip(self.blend.members, self.blend.weights[:, arm], strict=True):
                scale[:, arm] += share * _under(arm, member, inputs)
        if self.logarithmic:
            scale = np.exp(scale)
        scale = np.clip(scale, self.floor, self.ceiling) * self.mean_error
        if self.usual_disagreement is None:
            return scale
        excess = np.maximum(disagreement**2 - self.usual_disagreement**2, 0)
        return np.sqrt(scale**2 + _PART_OF_EXCESS**2 * excess)


def _shares(logs: Floats, sizes: Sample) -> Floats:
    """A gamma regression of the sizes on the learners' (rows, members) logs, with no negative
    slope and a level for each arm."""
    of_arm, weights = np.eye(sizes.arm_count)[sizes.arm], sizes.weight
    averaging = of_arm.T * weights / np.maximum(weights @ of_arm, 1e-12)[:, None]
    logs = logs - of_arm @ (averaging @ logs)
    shares, levels = np.zeros(logs.shape[1]), np.zeros(sizes.arm_count)
    for _ in range(_NEWTON_STEPS):
        residuals = size_residuals(sizes.y, logs @ shares + levels[sizes.arm])
        levels += averaging @ residuals
        penalty = (residuals.var() + 1e-6) / _SHARE_VARIANCE * np.eye(len(shares))
        root = np.linalg.cholesky((logs.T * weights) @ logs + penalty)
        pull = (logs.T * weights) @ (logs @ shares + residuals)
        shares, _ = scipy.optimize.nnls(root.T, np.linalg.solve(root, pull))
    return shares


def _calibrated(
    members: Sequence[Predictor], logs: Floats, sizes: Sample, scaler: Scaler, mean_error: Floats
) -> ScaleModel:
    """Blend one fold's learners by how well the other folds' held-out `logs` told the sizes."""
    shares = _shares(logs, sizes)
    used = np.flatnonzero(shares > 0)
    scale = np.exp(logs @ shares)
    level, floor, ceiling = np.ones((3, sizes.arm_count))
    for arm in np.unique(sizes.arm):
        own, rows = scale[sizes.arm == arm], sizes.of_arm(arm)
        ratios = rows.y / np.maximum(own, _FLOOR * own.mean())
        level[arm] = np.average(ratios, weights=rows.weight)
        floor[arm] = max(np.quantile(own, 0.02), _FLOOR * own.mean())
        ceiling[arm] = _BEYOND * own.max()
    blend = Blend(
        tuple(members[m] for m in used.tolist()), np.tile(shares[used, None], sizes.arm_count)
    )
    return ScaleModel(scaler, blend, mean_error * np.maximum(level, _FLOOR), floor, True, ceiling)


def fit_scale(
    sample: Sample, fold: Ints, stack: Stack, seed: int
) -> tuple[tuple[ScaleModel, ...], Floats]:
    """A model for each fold, and the out-of-fold scale of every row under every arm."""
    own, weights, propensity = sample.own, sample.weight, sample.propensity
    error = np.abs(sample.y - stack.mean[own])
    mean_error = np.bincount(sample.arm, weights * error) / np.bincount(sample.arm, weights) + 1e-6
    inputs = _inputs(sample.X, stack.mean[own], stack.disagreement[own], propensity[own])
    scaler = Scaler.fit(inputs)
    sizes = replace(sample, X=scaler(inputs).round(6), y=(error / mean_error[sample.arm]).round(6))
    # An arm whose outcome is known exactly has only rounding to learn from.
    noisy = (mean_error > _NO_ERROR)[sample.arm]
    if len(np.unique(fold[noisy])) <= fold.max():
        flat = Blend((), np.empty((0, sample.arm_count)))
        models = [ScaleModel(scaler, flat, mean_error, np.ones(sample.arm_count))] * (
            fold.max() + 1
        )
    else:
        models = _fit_models(sizes.take(noisy), fold[noisy], scaler, mean_error, seed)
    disagreements = (stack.disagreement[sample.arm == arm, arm] for arm in range(sample.arm_count))
    usual = np.array([np.quantile(disagreement, _USUAL_SHARE) for disagreement in disagreements])
    usual[mean_error <= _NO_ERROR] = np.inf
    models = [replace(model, usual_disagreement=usual) for model in models]
    scale = np.empty_like(stack.mean)
    for k, model in enumerate(models):
        held = fold == k
        scale[held] = model.predict(
            sample.X[held], stack.mean[held], stack.disagreement[held], propensity[held]
        )
    return tuple(models), scale


def _fit_models(
    sizes: Sample, fold: Ints, scaler: Scaler, mean_error: Floats, seed: int
) -> list[ScaleModel]:
    def fold_curves(k: int) -> Predictor:
        return fit_curves(sizes.take(fold != k), _HINTS, seed + k)

    each_fold = [partial(fold_curves, k) for k in range(fold.max() + 1)]
    trees, *curves = side_by_side(
        [partial(fit_scale_trees, sizes, outside_each(fold), seed), *each_fold]
    )
    fitted = list(zip(trees, curves, strict=True))
    logs = held_out_predictions(sizes, fold, fitted)[:, *sizes.own].T
    return [
        _calibrated(members, logs[fold != k], sizes.take(fold != k), scaler, mean_error)
        for k, members in enumerate(fitted)
    ]
