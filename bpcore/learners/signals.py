"""The `OutcomeModel` of numbers and of yes or no: a stack of learners, and a model of its error."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpcore.codec.packing import stored
from bpcore.errors import InputError
from bpcore.learners.additive import fit_additive
from bpcore.learners.base import Predictor, fit_users, outside_each, with_arm
from bpcore.learners.correction import fit_corrections
from bpcore.learners.named import Naming
from bpcore.learners.precision import weigh_by_precision
from bpcore.learners.process import fit_process
from bpcore.learners.ridge import LinearModel, fit_linear
from bpcore.learners.spread import SpreadModel, fit_spread
from bpcore.learners.stack import Blend, fit_stack
from bpcore.learners.trees import SeparateModels, SharedModel, fit_shared_trees
from bpcore.moved import renamed_fields
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.cores import for_each
from bpcore.numerics.scaling import Scaler
from bpcore.rows import Rows

# Limits on time.
_SMOOTH_COLUMNS = 100
_PROCESS_COLUMNS, _PROCESS_ROWS = 20, 20_000
# Averaging the folds' models helps less as rows grow, and each one slows prediction.
_ROWS_TIMES_MODELS = 30_000


@stored("signals")
@renamed_fields(doubt="disagreement")
@dataclass(frozen=True)
class Signals:
    """Each is shaped (rows, arms), in the outcome's units."""

    centre: Floats
    # The expected size of the residual.
    spread: Floats
    # How far the learners disagree about the centre.
    disagreement: Floats
    # For censored times: (rows, arms, periods), the log of the rate at which the event comes.
    log_rates: Floats | None = None
    # The part of the centre that was read from the propensity.
    correction: Floats | None = None

    def take(self, rows: Ints | Bools) -> "Signals":
        return replace(self, **{name: v[rows] for name, v in vars(self).items() if v is not None})

    @property
    def uncorrected(self) -> "Signals":
        return (
            self if self.correction is None else replace(self, centre=self.centre - self.correction)
        )


@stored("on_columns")
@dataclass(frozen=True)
class OnColumns:
    model: Predictor
    columns: Ints

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X[:, self.columns])


@stored("signal_model")
@renamed_fields(tilts="corrections")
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
    corrections: tuple[LinearModel, ...] = ()

    def predict(self, X: Floats, propensity: Floats) -> Signals:
        X = self.scaler(np.clip(X, self.lowest, self.highest))
        by_fold = []
        for k, (blend, spread) in enumerate(zip(self.centres, self.spreads, strict=True)):
            centre, disagreement = blend.predict(X)
            added = self.corrections[k].predict(propensity) if self.corrections else 0 * centre
            size = spread.predict(X, centre + added, disagreement, propensity)
            by_fold.append((centre + added, size, disagreement, added))
        return self.in_outcome_units(*np.mean(by_fold, axis=0))

    def of_folds(self, folds: slice) -> "SignalModel":
        centres, spreads = self.centres[folds], self.spreads[folds]
        return replace(self, centres=centres, spreads=spreads, corrections=self.corrections[folds])

    def in_outcome_units(
        self, centre: Floats, spread: Floats, disagreement: Floats, correction: Floats
    ) -> Signals:
        scale = self.y_scale
        return Signals(
            self.y_mean + scale * centre,
            scale * spread,
            scale * disagreement,
            None,
            scale * correction,
        )


def _shares(importance: Floats) -> Floats:
    return importance / max(importance.sum(), 1e-12)


def _smooth_members(sample: Rows, gains: Floats, seed: int) -> list[Predictor]:
    """`gains` tells how much each covariate mattered to the trees fitted on these rows."""
    columns = np.sort(np.argsort(-gains, kind="stable")[:_SMOOTH_COLUMNS])
    narrow = replace(sample, X=sample.X[:, columns])
    additive, variances = fit_additive(narrow, seed)
    relevance = ((_shares(gains[columns]) + _shares(variances)) / 2).round(9)
    best = np.argsort(-relevance, kind="stable")[:_PROCESS_COLUMNS]
    few = narrow.thin(_PROCESS_ROWS, seed)
    centre = additive.predict(few.X)[few.own]
    weighed, noise = weigh_by_precision(replace(few, X=few.X[:, best]), centre, seed)
    process = fit_process(weighed, seed, relevance[best].round(6), noise)
    return [OnColumns(additive, columns), OnColumns(process, columns[best])]


def _built_in_members(sample: Rows, fold: Ints, seed: int) -> list[list[Predictor]]:
    shared, gains = fit_shared_trees(sample, outside_each(fold), seed)

    def members(k: int) -> list[Predictor]:
        """The quickest to predict come first."""
        rows = sample.take(fold != k)
        return [fit_linear(rows, seed + k), shared[k], *_smooth_members(rows, gains[k], seed + k)]

    return for_each(members, range(fold.max() + 1))


def _users_members(learner: Any, sample: Rows, seed: int) -> list[Predictor]:
    def fit(X: Floats, rows: Rows) -> Any:
        try:
            return fit_users(learner, X, rows.y, rows.design_weight, seed % 2**32)
        except (ValueError, TypeError) as error:
            raise InputError(f"The learner failed on {len(X)} rows: {error}") from error

    arms = sample.arm_count
    shared = fit(with_arm(sample.X, sample.arm, arms), sample)
    separate = tuple(fit(own.X, own) for own in map(sample.of_arm, range(arms)))
    return [SharedModel(shared, arms), SeparateModels(separate)]


def _tame(y: Floats) -> Floats:
    """Pull in gross outliers, such as slips of the pen, which would drag every centre along."""
    low, high = np.quantile(y, [0.01, 0.99], method="nearest")
    return np.clip(y, 2 * low - high, 2 * high - low) if high > low else y


def fit_signals(
    sample: Rows, fold: Ints, seed: int, learner: Any = None, names: Naming | None = None
) -> tuple[SignalModel, Signals]:
    """As `cross_fit`, with only as many of the folds' models as are worth keeping."""
    model, signals = cross_fit(sample, fold, seed, learner, names)
    return worth_keeping(model, len(sample)), signals


def worth_keeping(model: SignalModel, rows: int) -> SignalModel:
    return model.of_folds(slice(max(1, _ROWS_TIMES_MODELS // rows)))


def cross_fit(
    sample: Rows, fold: Ints, seed: int, learner: Any = None, names: Naming | None = None
) -> tuple[SignalModel, Signals]:
    """Cross-fit on rows in their own units. Returns the model and its out-of-fold signals.

    `names` names the columns for a user's learner.
    """
    y, weights = _tame(sample.y), sample.design_weight
    scaler, y_mean, y_scale = Scaler.fit(sample.X), float(y.mean()), float(y.std()) or 1.0
    # An arm's weights sum to its effective rows, so that no learner trusts them as more.
    typical = np.bincount(sample.arm, weights**2) / np.bincount(sample.arm, weights)
    # Rounded, so that a change of units cannot flip a tie between two splits of a tree.
    y, weights = ((y - y_mean) / y_scale).round(6), weights / typical[sample.arm]
    scaled = replace(sample, X=scaler(sample.X), y=y, design_weight=weights)
    if learner is None:
        members = _built_in_members(scaled, fold, seed)
    else:
        from bpcore.learners.with_names import WithNames

        learner = WithNames(learner, names, scaler) if names else learner
        members = for_each(
            lambda k: _users_members(learner, scaled.take(fold != k), seed + k),
            range(fold.max() + 1),
        )
    centre = fit_stack(scaled, fold, members)
    corrections, corrected = fit_corrections(scaled, fold, centre.mean)
    centre, added = replace(centre, mean=corrected), corrected - centre.mean
    spreads, spread = fit_spread(scaled, fold, centre, seed)
    lowest, highest = sample.X.min(axis=0), sample.X.max(axis=0)
    model = SignalModel(
        scaler, lowest, highest, y_mean, y_scale, centre.blends, spreads, corrections
    )
    return model, model.in_outcome_units(centre.mean, spread, centre.disagreement, added)
