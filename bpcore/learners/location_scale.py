"""The `OutcomeModel` of numbers and of yes or no: a conditional mean and a scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpcore.codec.packing import stored
from bpcore.errors import InputError
from bpcore.learners.additive import fit_additive
from bpcore.learners.base import Predictor, outside_each, with_arm
from bpcore.learners.correction import fit_corrections
from bpcore.learners.log_link import fit_log_link, long_tail
from bpcore.learners.named import Naming, Standardised
from bpcore.learners.precision import weigh_by_precision
from bpcore.learners.process import fit_process
from bpcore.learners.residual_scale import ScaleModel, fit_scale
from bpcore.learners.ridge import LinearModel, fit_linear, fit_ridge
from bpcore.learners.sample import Sample
from bpcore.learners.stack import Blend, fit_stack
from bpcore.learners.trees import SeparateModels, SharedModel, fit_shared_trees
from bpcore.moved import renamed_fields
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.columns import Columns
from bpcore.numerics.cores import for_each
from bpcore.numerics.scaling import Scaler

# Limits on time.
_SMOOTH_COLUMNS = 100
_PROCESS_COLUMNS, _PROCESS_ROWS = 20, 20_000
# Averaging the folds' models helps less as rows grow, and each one slows prediction.
_ROWS_TIMES_MODELS = 30_000


@stored("signals")
@renamed_fields(doubt="disagreement", centre="mean", spread="scale")
@dataclass(frozen=True)
class OutcomePredictions(Columns):
    """Each is shaped (rows, arms), on the scale on which the outcome is modelled."""

    # The conditional mean. For lower bounds on a censored time, a low quantile stands in for it.
    mean: Floats
    # The expected size of the residual.
    scale: Floats
    # How far the learners disagree about the mean.
    disagreement: Floats
    # For censored times: (rows, arms, periods), the log of the rate at which the event comes.
    log_rates: Floats | None = None
    # The part of the mean that was read from the propensity.
    correction: Floats | None = None
    # In a two-part model: about the chance of an outcome above zero, which the rest are then of.
    above_zero: Floats | None = None

    @property
    def uncorrected(self) -> "OutcomePredictions":
        return self if self.correction is None else replace(self, mean=self.mean - self.correction)


@stored("on_columns")
@dataclass(frozen=True)
class OnColumns:
    model: Predictor
    columns: Ints

    def predict(self, X: Floats) -> Floats:
        return self.model.predict(X[:, self.columns])


@stored("signal_model")
@renamed_fields(tilts="corrections", centres="means", spreads="scales")
@dataclass(frozen=True)
class LocationScaleModel:
    scaler: Scaler
    lowest: Floats
    highest: Floats
    y_mean: float
    y_scale: float
    means: tuple[Blend, ...]
    scales: tuple[ScaleModel, ...]
    # Added to each mean, from the propensities. There are none before format 3.
    corrections: tuple[LinearModel, ...] = ()
    # What an offset of 1 adds to the mean. A time's offsets are on the log of its hazard.
    offset_unit: float = 1.0
    # How many of the folds `predict` averages; None for all. The others serve only intervals.
    averaged: int | None = None

    def predict(self, X: Floats, propensity: Floats) -> OutcomePredictions:
        X = self.scaler(np.clip(X, self.lowest, self.highest))
        by_fold = []
        for k, (blend, scale) in enumerate(
            zip(self.means[: self.averaged], self.scales, strict=False)
        ):
            mean, disagreement = blend.predict(X)
            added = self.corrections[k].predict(propensity) if self.corrections else 0 * mean
            size = scale.predict(X, mean + added, disagreement, propensity)
            by_fold.append((mean + added, size, disagreement, added))
        return self.in_outcome_units(*np.mean(by_fold, axis=0))

    def of_folds(self, folds: slice) -> "LocationScaleModel":
        means, scales = self.means[folds], self.scales[folds]
        return replace(self, means=means, scales=scales, corrections=self.corrections[folds])

    def shifted(self, predicted: OutcomePredictions, offset: Floats) -> OutcomePredictions:
        return replace(predicted, mean=predicted.mean + self.offset_unit * offset)

    def averaged_folds(self) -> tuple["LocationScaleModel", ...]:
        return self.each_fold()[: self.averaged]

    def each_fold(self) -> tuple["LocationScaleModel", ...]:
        return tuple(self.of_folds(slice(k, k + 1)) for k in range(len(self.means)))

    def perturbed(self) -> tuple[Sequence["LocationScaleModel"], Sequence["LocationScaleModel"]]:
        members = range(len(self.means[0].members))
        leaning = (tuple(blend.leaning_to(member) for blend in self.means) for member in members)
        return self.each_fold(), [replace(self, means=means) for means in leaning]

    def in_outcome_units(
        self, mean: Floats, scale: Floats, disagreement: Floats, correction: Floats
    ) -> OutcomePredictions:
        unit = self.y_scale
        return OutcomePredictions(
            self.y_mean + unit * mean,
            unit * scale,
            unit * disagreement,
            None,
            unit * correction,
        )


def _shares(importance: Floats) -> Floats:
    return importance / max(importance.sum(), 1e-12)


def _smooth_members(sample: Sample, gains: Floats, seed: int) -> list[Predictor]:
    """`gains` tells how much each covariate mattered to the trees fitted on these rows."""
    columns = np.sort(np.argsort(-gains, kind="stable")[:_SMOOTH_COLUMNS])
    narrow = replace(sample, X=sample.X[:, columns])
    additive, variances = fit_additive(narrow, seed)
    relevance = ((_shares(gains[columns]) + _shares(variances)) / 2).round(9)
    best = np.argsort(-relevance, kind="stable")[:_PROCESS_COLUMNS]
    few = narrow.thin(_PROCESS_ROWS, seed)
    mean = additive.predict(few.X)[few.own]
    weighed, noise = weigh_by_precision(replace(few, X=few.X[:, best]), mean, seed)
    process = fit_process(weighed, seed, relevance[best].round(6), noise)
    return [OnColumns(additive, columns), OnColumns(process, columns[best])]


def _built_in_members(sample: Sample, fold: Ints, seed: int, quick: bool) -> list[list[Predictor]]:
    shared, gains = fit_shared_trees(sample, outside_each(fold), seed)
    tail = 0 if quick else long_tail(sample, seed)

    def members(k: int) -> list[Predictor]:
        """The quickest to predict come first."""
        rows = sample.take(fold != k)
        smooth = [] if quick else _smooth_members(rows, gains[k], seed + k)
        bent = [fit_log_link(rows, seed + k, tail)] if tail else []
        return [fit_linear(rows, seed + k), *bent, shared[k], *smooth]

    return for_each(members, range(fold.max() + 1))


@dataclass(frozen=True)
class _UsersLearner:
    estimator: Any
    names: Naming | None
    scaler: Scaler
    y_mean: float
    y_scale: float

    def members(self, sample: Sample, seed: int) -> list[Predictor]:
        """`sample.y` is in the outcome's own units, which a Poisson regression needs."""
        arms = sample.arm_count
        shared = self._fit(with_arm(sample.X, sample.arm, arms), sample, seed)
        separate = tuple(self._fit(own.X, own, seed) for own in map(sample.of_arm, range(arms)))
        return [SharedModel(shared, arms), SeparateModels(separate)]

    def _fit(self, X: Floats, rows: Sample, seed: int) -> Any:
        from bpcore.learners.users import fit_users

        low, high = (
            float((end - self.y_mean) / self.y_scale) for end in (rows.y.min(), rows.y.max())
        )
        if low == high:
            return LinearModel(np.zeros(X.shape[1]), np.array(low))
        classifies = is_classifier(self.estimator)
        y = (rows.y == rows.y.max()).astype(int) if classifies else rows.y
        try:
            model = fit_users(
                self.estimator, X, y, rows.weight, seed % 2**32, self.names, self.scaler
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"The learner failed on {len(X)} rows: {error}") from error
        if classifies:
            return Standardised(model, low, high - low, True)
        return Standardised(model, -self.y_mean / self.y_scale, 1 / self.y_scale, False)


@stored("summed_models")
@dataclass(frozen=True)
class Summed:
    parts: tuple[Predictor, ...]

    def predict(self, X: Floats) -> Floats:
        return np.sum([part.predict(X) for part in self.parts], axis=0)


def _less_offset(
    members: list[list[Predictor]], moves: Sample, fold: Ints
) -> list[list[Predictor]]:
    """A regression is about linear in its outcome, so that of the offset can be added after."""
    added = [fit_ridge(moves.take(fold != k), k) for k in range(len(members))]
    return [[Summed((one, added[k])) for one in own] for k, own in enumerate(members)]


def is_classifier(estimator: Any) -> bool:
    tags = getattr(estimator, "__sklearn_tags__", None)
    kind = tags and tags().estimator_type
    return kind == "classifier" if kind else hasattr(estimator, "predict_proba")


def tamed(y: Floats) -> Floats:
    """Pull in gross outliers, such as slips of the pen, which would drag every mean along."""
    low, high = np.quantile(y, [0.01, 0.99], method="nearest")
    return np.clip(y, 2 * low - high, 2 * high - low) if high > low else y


def folds_worth_averaging(rows: int) -> int:
    return max(1, _ROWS_TIMES_MODELS // rows)


def cross_fit(
    sample: Sample,
    fold: Ints,
    seed: int,
    learner: Any = None,
    names: Naming | None = None,
    quick: bool = False,
    as_seen: Floats | None = None,
) -> tuple[LocationScaleModel, OutcomePredictions]:
    """Cross-fit on rows in their own units. Returns the model and its out-of-fold predictions.

    `names` names the columns for a user's learner. `quick` leaves out the slower learners.
    `as_seen` is the outcome before an offset was taken from it, for a user's learner.
    """
    pulled_in, weights = tamed(sample.y), sample.weight
    scaler, y_mean, y_scale = (
        Scaler.fit(sample.X),
        float(pulled_in.mean()),
        float(pulled_in.std()) or 1.0,
    )
    # An arm's weights sum to its effective rows, so that no learner trusts them as more.
    typical = np.bincount(sample.arm, weights**2) / np.bincount(sample.arm, weights)
    # Rounded, so that a change of units cannot flip a tie between two splits of a tree.
    y, weights = ((pulled_in - y_mean) / y_scale).round(6), weights / typical[sample.arm]
    scaled = replace(sample, X=scaler(sample.X), y=y, weight=weights)
    if learner is None:
        members = _built_in_members(scaled, fold, seed, quick)
    else:
        own, given = (
            _UsersLearner(learner, names, scaler, y_mean, y_scale),
            replace(scaled, y=pulled_in if as_seen is None else tamed(as_seen)),
        )
        members = for_each(
            lambda k: own.members(given.take(fold != k), seed + k), range(fold.max() + 1)
        )
        if as_seen is not None:
            members = _less_offset(members, replace(scaled, y=(sample.y - as_seen) / y_scale), fold)
    stack = fit_stack(scaled, fold, members)
    corrections, corrected = fit_corrections(scaled, fold, stack.mean)
    stack, added = replace(stack, mean=corrected), corrected - stack.mean
    scales, scale = fit_scale(scaled, fold, stack, seed)
    lowest, highest = sample.X.min(axis=0), sample.X.max(axis=0)
    model = LocationScaleModel(
        scaler, lowest, highest, y_mean, y_scale, stack.blends, scales, corrections
    )
    return model, model.in_outcome_units(stack.mean, scale, stack.disagreement, added)
