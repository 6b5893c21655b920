"""What every kind of outcome is fitted on, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.table import Data
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.learners.named import Naming, Widened
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.columns import Columns
from bpcore.weights import WeightedRows


class OutcomeModel(Protocol):
    def predict(self, X: Floats, propensity: Floats) -> OutcomePredictions:
        """Each person's mean and scale under each arm, which also fix their `Distribution`."""

    def shifted(self, predicted: OutcomePredictions, offset: Floats) -> OutcomePredictions:
        """With offsets shaped (rows, 1) or (rows, arms), on the scale of its kind's `Pilot`."""

    def averaged_folds(self) -> Sequence["OutcomeModel"]:
        """Where `predict` is the plain mean of the folds' predictions, those folds' models."""

    def perturbed(self) -> "Perturbed":
        """The models that each left out one fold, and those that each lean to one learner."""


Perturbed = tuple[Sequence[OutcomeModel], Sequence[OutcomeModel]]


def wrapped(perturbed: Perturbed, wrap: Callable[[OutcomeModel], OutcomeModel]) -> Perturbed:
    return list(map(wrap, perturbed[0])), list(map(wrap, perturbed[1]))


class Distribution(Protocol):
    def chance(self, predicted: OutcomePredictions, arm: int, low: float, high: float) -> Floats:
        """That the outcome lies between the two ends, or on either."""

    def mean(self, predicted: OutcomePredictions, arm: int) -> Floats:
        """For times, up to the horizon."""

    def quantiles(self, predicted: OutcomePredictions, arm: int, levels: Floats) -> Floats:
        """Shaped (rows, levels)."""

    def by_arm(self, training: "TrainingSet", predicted: OutcomePredictions) -> "Distribution":
        """For rows that were fitted as one arm, and are now several."""

    def in_known_context(self) -> "Distribution":
        """For rows whose season and cluster are in their predictions, and so add no spread."""


@dataclass(frozen=True)
class Pilot(Columns):
    """Out-of-fold residuals of a quick model that was told neither dates nor clusters."""

    residual: Floats
    # On a common scale, and higher for a higher outcome. Its mean is 0 for any kind of person.
    standardised: Floats
    # Whether their size says anything that the mean does not.
    with_scale: bool

    def left_by(self, offset: Floats) -> tuple[Floats, Floats]:
        """The score and the information of each row, once `offset` is added to the model."""
        return self.residual - offset, np.ones(len(offset))


@dataclass(frozen=True)
class TrainingSet(Columns):
    """It may hold censored people, who tell that the event had not come while they stayed, and
    people from before a change, who tell what it has left as it was."""

    data: Data
    # Counted from 0, with none empty.
    fold: Ints
    # (rows, arms): the propensities that new rows will bring, which are the model's.
    propensity: Floats
    importance: Floats
    # The probability that the row's outcome was observed.
    observed: Floats
    current: Bools
    # What the row's date and cluster add to its outcome, and what a new person's might. Every
    # model and prediction is for today, with neither.
    offset: Floats
    redrawn: Floats
    names: Naming

    def with_covariates(self, **columns: Floats | Bools) -> Self:
        data = replace(self.data, X=np.column_stack([self.data.X, *columns.values()]))
        names = Widened(self.names, tuple(f"bp_{name}" for name in columns))
        return replace(self, data=data, names=names)


@dataclass(frozen=True)
class FittedOutcome:
    model: OutcomeModel
    distribution: Distribution
    # Out of fold, for the rows that it was fitted on: under each arm, and the same with a row's
    # own arm at the very treatment that it received.
    at_levels: OutcomePredictions
    as_received: OutcomePredictions
    # The model that left out each fold.
    by_fold: Sequence[OutcomeModel]
    warnings: tuple[str, ...] = ()


def in_own_context(
    model: OutcomeModel, rows: WeightedRows, predicted: OutcomePredictions
) -> OutcomePredictions:
    offset = rows.nuisance.offset
    return predicted if offset is None else model.shifted(predicted, offset[:, None])


def as_if_new(
    model: OutcomeModel, rows: WeightedRows, predicted: OutcomePredictions
) -> OutcomePredictions:
    """Predictions that err for these rows as today's do for a new person: the row's own context is
    allowed for, and a random one is not."""
    offset, redrawn = rows.nuisance.offset, rows.nuisance.redrawn
    if offset is None or redrawn is None:
        return predicted
    return model.shifted(predicted, (offset - redrawn)[:, None])


def out_of_fold(by_fold: Sequence[OutcomeModel], training: TrainingSet) -> OutcomePredictions:
    X, fold = training.data.X, training.fold
    first, *rest = (
        model.predict(X[fold == k], training.propensity[fold == k])
        for k, model in enumerate(by_fold)
    )
    return first.followed_by(rest).take(np.argsort(np.argsort(fold, kind="stable")))


@stored("present_model")
@dataclass(frozen=True)
class PresentModel:
    """Of learners that were also told how long before a change each row came."""

    model: OutcomeModel

    def predict(self, X: Floats, propensity: Floats) -> OutcomePredictions:
        return self.model.predict(np.hstack([X, np.zeros((len(X), 2))]), propensity)

    def shifted(self, predicted: OutcomePredictions, offset: Floats) -> OutcomePredictions:
        return self.model.shifted(predicted, offset)

    def averaged_folds(self) -> tuple[()]:
        return ()

    def perturbed(self) -> Perturbed:
        return wrapped(self.model.perturbed(), PresentModel)


def fit_for_today(
    fit: Callable[[TrainingSet], FittedOutcome], training: TrainingSet
) -> FittedOutcome:
    if not (earlier := ~training.current).any():
        return fit(training)
    date = training.data.date
    assert date is not None
    age = np.sort(-date[earlier]).searchsorted(-date) / earlier.sum() * earlier
    fitted = fit(training.with_covariates(before_change=earlier, time_to_change=age))
    by_fold = [PresentModel(model) for model in fitted.by_fold]
    return replace(fitted, model=PresentModel(fitted.model), by_fold=by_fold)


def within(y: Floats, ends: tuple[float, float]) -> Floats:
    """1 in the range, 0 outside it, and NaN where the outcome is not known."""
    return np.where(np.isnan(y), np.nan, (y >= ends[0]) & (y <= ends[1]))


def chances(
    distribution: Distribution, predicted: OutcomePredictions, ends: tuple[float, float]
) -> Floats:
    arms = range(predicted.mean.shape[1])
    return np.column_stack([distribution.chance(predicted, arm, *ends) for arm in arms])


def means(distribution: Distribution, predicted: OutcomePredictions) -> Floats:
    arms = range(predicted.mean.shape[1])
    return np.column_stack([distribution.mean(predicted, arm) for arm in arms])
