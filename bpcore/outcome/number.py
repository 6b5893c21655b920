"""An outcome that is a number. The other kinds say only how they differ from it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.outcomes import Outcomes, outcomes_as_fitted
from bpcore.data.table import Data
from bpcore.errors import InputError
from bpcore.learners.location_scale import (
    LocationScaleModel,
    OutcomePredictions,
    cross_fit,
    folds_worth_averaging,
    is_classifier,
    tamed,
)
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.outcome.limits import Limits
from bpcore.outcome.mixture import fit_distribution
from bpcore.outcome.model import (
    Distribution,
    FittedOutcome,
    OutcomeModel,
    Pilot,
    TrainingSet,
    out_of_fold,
)
from bpcore.outcome.two_part import TwoPartModel, TwoPartPilot, amounts_apart
from bpcore.settings import Settings, check_safe_range
from bpcore.weights import WeightedRows

# Enough to tell the mean difference between two models.
_LEVELLED_ROWS = 2_000


@dataclass(frozen=True)
class Curves:
    """The share with no event before each time. `observed` is NaN once nobody is followed."""

    times: list[float]
    observed: list[float]
    predicted: list[float]


def _as_served(
    model: LocationScaleModel | TwoPartModel, training: TrainingSet, predicted: OutcomePredictions
) -> OutcomePredictions:
    """Out-of-fold predictions, each fold's moved to the level of those that new people get.

    A fold with many events leaves its model few, so the folds' levels run against their outcomes.
    Where only some folds predict, a regression across all would give new people those folds' luck.
    """
    some = training.take(slice(None, None, len(training.fold) // _LEVELLED_ROWS + 1))

    def level(one: OutcomeModel) -> Floats:
        found = one.predict(some.data.X, some.propensity)
        return np.stack([found.mean, np.log(found.scale)]).mean(axis=1)

    moves = level(model) - np.array([level(one) for one in model.each_fold()])
    mean, log_scale = np.swapaxes(moves[training.fold], 0, 1)
    return replace(predicted, mean=predicted.mean + mean, scale=predicted.scale * np.exp(log_scale))


@dataclass(frozen=True)
class Number:
    limits: Limits

    @property
    def bounded_around_the_mean(self) -> bool:
        """Whether the narrowest bounds lie equally far on each side of the mean."""
        return False

    @property
    def bounds_follow_the_mean(self) -> bool:
        """Whether an error in the mean is one in the bounds too."""
        return True

    @property
    def two_values(self) -> tuple[float, float] | None:
        return None

    @property
    def causes(self) -> tuple[str, ...]:
        """The kinds of event that may end it."""
        return ()

    @property
    def natural_range(self) -> tuple[float, float] | None:
        """A range whose chance is worth knowing, good or bad, where the user names none."""
        return None

    def has_own_shape(self, data: Data) -> bool:
        """Whether residuals can show a scale and a skew that do not merely follow the mean."""
        return True

    def check_range(self, safe_range: Any) -> tuple[float, float]:
        return check_safe_range(safe_range, binary=self.limits.binary)

    def check_recent(self, data: Data) -> None:
        """Refuse rows since a change that are too new to show the outcome."""

    def check_learner(self, learner: Any) -> None:
        if is_classifier(learner):
            raise InputError(
                f"The learner {type(learner).__name__} is a classifier, which combines only with "
                "a yes-or-no outcome. Give a regressor."
            )

    def fit(self, training: TrainingSet, settings: Settings) -> FittedOutcome:
        return self._fit_mean_and_scale(training, settings)

    def _fit_mean_and_scale(
        self, training: TrainingSet, settings: Settings, offset_unit: float = 1.0
    ) -> FittedOutcome:
        data, fold, seed = training.data, training.fold, settings.seed
        averaged = folds_worth_averaging(len(data))

        def location_scale(rows: TrainingSet) -> tuple[LocationScaleModel, OutcomePredictions]:
            moved = offset_unit * (rows.offset - rows.redrawn)
            y = self.limits.transform(rows.data.y)
            sample = rows.data.sample(y - moved, rows.propensity)
            # A user's learner may take only the outcome's own values, as a classifier does.
            as_seen = y if moved.any() and settings.learner is not None else None
            model, predicted = cross_fit(
                sample, rows.fold, seed, settings.learner, rows.names, as_seen=as_seen
            )
            return replace(model, offset_unit=offset_unit, averaged=averaged), predicted

        model: LocationScaleModel | TwoPartModel
        if (above := self._amounts(data, fold)) is None:
            model, predicted = location_scale(training)
        else:
            chance, _ = cross_fit(
                data.sample(above.astype(float), training.propensity), fold, seed, quick=True
            )
            model = TwoPartModel(
                location_scale(training.take(above))[0], replace(chance, averaged=averaged)
            )
            predicted = out_of_fold(model.each_fold(), training)
        served = _as_served(model, training, predicted) if averaged <= fold.max() else None
        distribution = fit_distribution(training, predicted, self.limits, offset_unit, served)
        return FittedOutcome(model, distribution, predicted, predicted, model.each_fold())

    def _amounts(self, data: Data, fold: Ints) -> Bools | None:
        return amounts_apart(data, fold) if self.limits.transform.is_log else None

    def pilot(self, data: Data, fold: Ints, seed: int) -> Pilot:
        def of(y: Floats, rows: Bools | slice = slice(None)) -> Pilot:
            sample = data.sample(y).take(rows)
            _, predicted = cross_fit(sample, fold[rows], seed, quick=True)
            residual = sample.y - predicted.mean[sample.own]
            standardised = residual / predicted.scale[sample.own]
            return Pilot(tamed(residual), standardised, self.has_own_shape(data))

        y = self.limits.transform(data.y)
        if (above := self._amounts(data, fold)) is None:
            return of(y)
        return TwoPartPilot.of(of(y, above), of(above.astype(float)), above)

    def completed(
        self,
        rows: WeightedRows,
        values: Floats,
        distribution: Distribution,
        predicted: OutcomePredictions,
    ) -> Floats | None:
        """`values`, with something in place of the censored ones that has the same mean. None where
        the weights stand for those rows well enough."""
        return None

    def read(self, y: Any, event: Any, with_truth: bool = False) -> Outcomes:
        """Test rows' outcomes. `with_truth` says that their potential outcomes are known too."""
        return outcomes_as_fitted(y, None, None, None)

    def counted(
        self, frame: pd.DataFrame, treatment: Any, y: Any, event: Any, data: Data
    ) -> Bools | None:
        """Which test rows count, where training would have left some out."""
        return None

    def as_modelled(self, values: Floats) -> Floats:
        """True potential outcomes, as the quantity that is bounded."""
        return values

    def judgeable_dates(self, date: Floats, last_known: Floats) -> Floats:
        """NaN where a row is too new for its outcome to be judged fairly."""
        return date

    def observed_among(self, rows: WeightedRows, among: Bools) -> Floats | None:
        """Each row's probability of being observed, for judging one period's rows alone."""
        return rows.nuisance.observed

    def curves(
        self, rows: WeightedRows, distribution: Distribution, predicted: OutcomePredictions
    ) -> dict[int, Curves]:
        """For each arm, survival as observed and as predicted."""
        return {}
