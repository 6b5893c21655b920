"""The learned features: a centre, a spread and a measure of doubt, for each row under each arm."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from bpcore.codec.packing import stored
from bpcore.errors import InputError
from bpcore.learners.additive import fit_additive
from bpcore.learners.named import Naming, WithNames
from bpcore.learners.process import fit_process
from bpcore.learners.ridge import LinearModel, fit_linear
from bpcore.learners.sample import Predictor, Sample, outside_each, with_arm
from bpcore.learners.spread import SpreadModel, fit_spread
from bpcore.learners.stack import Blend, fit_stack
from bpcore.learners.tilt import fit_tilts
from bpcore.learners.trees import SeparateModels, SharedModel, fit_arm_trees, fit_shared_trees
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.cores import for_each, side_by_side
from bpcore.numerics.scaling import Scaler

# Averaging the folds' models helps less as rows grow, and each one slows prediction.
_ROWS_TIMES_MODELS = 30_000
_SMOOTH_COLUMNS = 100
_NOISE_ROWS = 2_000


@stored("signals")
@dataclass(frozen=True)
class Signals:
    """Each is shaped (rows, arms), in the outcome's units."""

    centre: Floats
    # The expected size of the residual.
    spread: Floats
    # How far the learners disagree about the centre.
    doubt: Floats
    # For censored times: (rows, arms, periods), the log of the rate at which the event comes.
    log_rates: Floats | None = None

    def take(self, rows: Ints) -> "Signals":
        log_rates = None if self.log_rates is None else self.log_rates[rows]
        return Signals(self.centre[rows], self.spread[rows], self.doubt[rows], log_rates)


@stored("on_columns")
@dataclass(frozen=True)
class OnColumns:
    model: Predictor
    columns: Ints

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X[:, self.columns])


@stored("signal_model")
@dataclass(frozen=True)
class SignalModel:
    scaler: Scaler
    lowest: Floats
    highest: Floats
    y_mean: float
    y_scale: float
    centres: tuple[Blend, ...]
    spreads: tuple[SpreadModel, ...]
    # Added to each centre, from the propensities. There are none before format 3.
    tilts: tuple[LinearModel, ...] = ()

    def predict(self, X: Floats, propensity: Floats) -> Signals:
        X = self.scaler(np.clip(X, self.lowest, self.highest))
        by_fold = []
        for k, (blend, spread) in enumerate(zip(self.centres, self.spreads, strict=True)):
            centre, doubt = blend.predict(X)
            if self.tilts:
                centre += self.tilts[k].predict(propensity)
            by_fold.append((centre, spread.predict(X, centre, doubt, propensity), doubt))
        return self.in_outcome_units(*np.mean(by_fold, axis=0))

    def in_outcome_units(self, centre: Floats, spread: Floats, doubt: Floats) -> Signals:
        scale = self.y_scale
        return Signals(self.y_mean + scale * centre, scale * spread, scale * doubt)


def _shares(importance: Floats) -> Floats:
    return importance / max(importance.sum(), 1e-12)


def _smooth_members(sample: Sample, gains: Floats) -> list[Predictor]:
    """`gains` tells how much each covariate mattered to the trees fitted on these rows."""
    columns = np.sort(np.argsort(-gains, kind="stable")[:_SMOOTH_COLUMNS])
    narrow = replace(sample, X=sample.X[:, columns])
    additive, variances = fit_additive(narrow)
    few = narrow.thin(_NOISE_ROWS)
    errors = few.y - additive.predict(few.X)[np.arange(len(few.y)), few.arm]
    relevance = (_shares(gains[columns]) + _shares(variances)) / 2
    process = fit_process(narrow, relevance.round(6), round(errors.var(), 4))
    return [OnColumns(additive, columns), OnColumns(process, columns)]


def _built_in_members(sample: Sample, fold: Ints, light: bool) -> list[list[Predictor]]:
    trained = outside_each(fold)
    own_trees = [partial(fit_arm_trees, sample, trained, arm) for arm in range(sample.arms)]
    (shared, gains), *by_arm = side_by_side(
        [partial(fit_shared_trees, sample, trained), *(() if light else own_trees)]
    )

    def members(k: int) -> list[Predictor]:
        """The quickest to predict come first."""
        rows = sample.without(fold, k)
        if light:
            return [fit_linear(rows), shared[k]]
        additive, process = _smooth_members(rows, gains[k])
        separate = SeparateModels(tuple(forests[k] for forests in by_arm))
        return [fit_linear(rows), additive, separate, shared[k], process]

    return for_each(members, range(len(trained)))


def seeded_clone(estimator: Any, seed: int) -> Any:
    """A fresh copy, seeded wherever the user left a seed open."""
    copy = clone(estimator)
    unset = [k for k, v in copy.get_params().items() if k.endswith("random_state") and v is None]
    return copy.set_params(**dict.fromkeys(unset, seed))


def _users_members(learner: Any, sample: Sample) -> list[Predictor]:
    def fit(X: Floats, y: Floats) -> Any:
        try:
            return seeded_clone(learner, sample.seed).fit(X, y)
        except (ValueError, TypeError) as error:
            raise InputError(f"The learner failed on {len(y)} rows: {error}") from error

    shared = fit(with_arm(sample.X, sample.arm, sample.arms), sample.y)
    owns = (sample.take(sample.arm == arm) for arm in range(sample.arms))
    return [SharedModel(shared, sample.arms), SeparateModels(tuple(fit(o.X, o.y) for o in owns))]


def _tame(y: Floats) -> Floats:
    """Pull in gross outliers, such as slips of the pen, which would drag every centre along."""
    low, high = np.quantile(y, [0.01, 0.99], method="nearest")
    return np.clip(y, 2 * low - high, 2 * high - low) if high > low else y


def fit_signals(
    sample: Sample,
    fold: Ints,
    propensity: Floats,
    learner: Any,
    names: Naming | None = None,
    light: bool = False,
) -> tuple[SignalModel, Signals]:
    """Cross-fit on rows in their own units. Returns the model and its out-of-fold signals.

    `names` names the columns for a user's learner. `light` keeps to the two quickest learners.
    """
    y = _tame(sample.y)
    scaler, y_mean, y_scale = Scaler.fit(sample.X), float(y.mean()), float(y.std()) or 1.0
    # Rounded, so that a change of units cannot flip a tie between two splits of a tree.
    scaled = replace(sample, X=scaler(sample.X), y=((y - y_mean) / y_scale).round(6))
    if learner is None:
        members = _built_in_members(scaled, fold, light)
    else:
        learner = WithNames(learner, names, scaler) if names else learner
        members = for_each(
            lambda k: _users_members(learner, scaled.without(fold, k)), range(fold.max() + 1)
        )
    centre = fit_stack(scaled, fold, members)
    tilts, tilted = fit_tilts(scaled, fold, centre.mean, propensity)
    centre = replace(centre, mean=tilted)
    spreads, spread = fit_spread(scaled, fold, centre, propensity)
    kept = max(1, _ROWS_TIMES_MODELS // len(y))
    lowest, highest = sample.X.min(axis=0), sample.X.max(axis=0)
    model = SignalModel(
        scaler, lowest, highest, y_mean, y_scale, centre.blends[:kept], spreads[:kept], tilts[:kept]
    )
    return model, model.in_outcome_units(centre.mean, spread, centre.disagreement)
