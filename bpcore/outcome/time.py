"""An outcome that is a time, counted up to a horizon, and which may be censored before it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bpcore.data.events import EventCoding, EventLabel
from bpcore.data.outcomes import Outcomes, outcome_numbers, outcomes_as_fitted, uncut_times
from bpcore.data.recurrence import find_gaps
from bpcore.data.table import Data
from bpcore.errors import FCRNotMetError, InputError
from bpcore.learners.hazards import HazardModel, fit_hazards
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.splits import at_most, generator, renumbered
from bpcore.numerics.survival import kaplan_meier
from bpcore.outcome.augmentation import augmented
from bpcore.outcome.hazard_model import TimeModel
from bpcore.outcome.model import Distribution, FittedOutcome, Pilot, TrainingSet, out_of_fold
from bpcore.outcome.number import Curves, Number
from bpcore.settings import Settings, check_safe_range
from bpcore.weights import WeightedRows

# Enough to draw a smooth curve.
_CURVE_POINTS, _CURVE_ROWS = 120, 5_000
# A limit on the search: a period is censored at most this many times as fast as all rows are.
_MOST_POWER = 20


@dataclass(frozen=True)
class _HazardPilot(Pilot):
    """Its residuals are martingale residuals: the event, less the hazard that has run."""

    expected: Floats

    def left_by(self, offset: Floats) -> tuple[Floats, Floats]:
        expected = self.expected * np.exp(offset.clip(-5, 5))
        return self.residual + self.expected - expected, expected


@dataclass(frozen=True)
class Time(Number):
    """Where no row is censored, it is fitted as a number."""

    horizon: float
    # None where the times came with no events, and so none is censored.
    event_label: EventLabel | None

    @property
    def causes(self) -> tuple[str, ...]:
        return () if self.event_label is None else EventCoding.of(self.event_label).causes

    @property
    def bounds_follow_the_mean(self) -> bool:
        """A lower bound is an early quantile. Moved with the mean, it is missed too often."""
        return False

    @property
    def natural_range(self) -> tuple[float, float]:
        return self.horizon, np.inf

    def has_own_shape(self, data: Data) -> bool:
        return not (data.censored.any() or self.limits.binary)

    def check_range(self, safe_range: Any) -> tuple[float, float]:
        return check_safe_range(safe_range, self.horizon, self.limits.binary)

    def check_recent(self, data: Data) -> None:
        if data.censored.any() and np.nanmax(data.last_known) < self.horizon:
            raise FCRNotMetError(
                "Nobody since then has been followed to the horizon. What would help: a shorter "
                "horizon, or longer follow-up."
            )

    def fit(self, training: TrainingSet, settings: Settings) -> FittedOutcome:
        if not training.data.censored.any():
            return self._fit_mean_and_scale(training, settings, self._offset_unit(training.data))
        if settings.learner is not None:
            return self._fit_on_the_uncensored(training, settings)
        hazards, log_rates = self._hazards(
            training.data, training.fold, settings.seed, training.offset
        )
        level = settings.fcr if self.limits.side == "lower" else None
        model = TimeModel(hazards, self.horizon, level, self.limits.transform)
        each, _ = model.perturbed()
        predicted = model.from_rates(log_rates)
        return FittedOutcome(model, model.distribution, predicted, predicted, each)

    def _fit_on_the_uncensored(self, training: TrainingSet, settings: Settings) -> FittedOutcome:
        """A regressor cannot use a censored time, so the other rows stand for those by inverse
        probability of censoring weights. Only the current rows have such a weight."""
        used = training.take(training.data.seen & training.current)
        data = replace(used.data, sample_weight=used.data.sample_weight / used.observed)
        used_alone = replace(used, data=data, fold=renumbered(used.fold))
        fitted = self._fit_mean_and_scale(used_alone, settings, self._offset_unit(training.data))
        # A fold that had no such row was left out by every model.
        places = np.unique(used.fold).searchsorted(np.arange(training.fold.max() + 1))
        by_fold = [fitted.by_fold[k] for k in np.minimum(places, len(fitted.by_fold) - 1)]
        predicted = out_of_fold(by_fold, training)
        return replace(fitted, at_levels=predicted, as_received=predicted, by_fold=by_fold)

    def _hazards(
        self, data: Data, fold: Ints, seed: int, offset: Floats | None = None
    ) -> tuple[HazardModel, Floats]:
        if not (ended := data.y < self.horizon).any():
            raise InputError(
                "No training row had the event before the horizon. Use a longer horizon."
            )
        return fit_hazards(data.sample(data.last_known), ended, fold, seed, offset)

    def _offset_unit(self, data: Data) -> float:
        """How the mean moves with the log of the hazard: the area under S log S."""
        times, surviving = kaplan_meier(data.last_known, data.y < self.horizon)
        steps = np.diff(self.limits.transform(np.append(times, self.horizon)))
        return float(scipy.special.xlogy(surviving, surviving) @ steps)

    def pilot(self, data: Data, fold: Ints, seed: int) -> Pilot:
        hazards, log_rates = self._hazards(data, fold, seed)
        ended = data.y < self.horizon
        at_risk, _ = hazards.clock.exposure(data.last_known, ended)
        expected = (at_risk * np.exp(log_rates[data.own])).sum(axis=1)
        return _HazardPilot(ended - expected, expected - ended, False, expected)

    def completed(
        self,
        rows: WeightedRows,
        values: Floats,
        distribution: Distribution,
        predicted: OutcomePredictions,
    ) -> Floats | None:
        """Where the date or the cluster decides who is censored, the uncensored are no fair sample
        of either, and a regression on them would mislead."""
        data = rows.data
        if not data.censored.any() or (data.date is None and not data.clustered):
            return None
        return augmented(rows, values, distribution, predicted, self.horizon)

    def read(self, y: Any, event: Any, with_truth: bool = False) -> Outcomes:
        if self.event_label is not None and event is None and not with_truth:
            raise InputError("This model is of censored times, so the test rows need their events.")
        return outcomes_as_fitted(y, event, self.event_label, self.horizon)

    def counted(
        self, frame: pd.DataFrame, treatment: Any, y: Any, event: Any, data: Data
    ) -> Bools | None:
        found = uncut_times(outcome_numbers(y), event, self.event_label)
        gaps = find_gaps(frame, treatment, data.person, found, data.date)
        return gaps.kept if gaps else None

    def as_modelled(self, values: Floats) -> Floats:
        return np.minimum(values, self.horizon)

    def judgeable_dates(self, date: Floats, last_known: Floats) -> Floats:
        """Where nobody has yet reached the horizon only the early events are known, and those are
        the very outcomes that a lower bound misses."""
        if self.event_label is None:
            return date
        last = np.nanmax(np.append(date[last_known >= self.horizon], -np.inf))
        return np.where(date <= last, date, np.nan)

    def observed_among(self, rows: WeightedRows, among: Bools) -> Floats | None:
        """With the hazard of censoring scaled to these rows' own, since it depends on the date."""
        observed, people = rows.nuisance.observed, rows.weights.population
        if self.event_label is None or observed is None:
            return observed
        seen = among & rows.data.seen

        def excess(power: float) -> float:
            return float(people[seen] @ observed[seen] ** -power - people[among].sum())

        if excess(_MOST_POWER) <= 0:
            return observed
        return observed ** (scipy.optimize.brentq(excess, 0, _MOST_POWER) if excess(0) < 0 else 0)

    def curves(
        self, rows: WeightedRows, distribution: Distribution, predicted: OutcomePredictions
    ) -> dict[int, Curves]:
        """Each arm's weighted Kaplan-Meier curve, and the population's mean predicted one."""
        data, weights, found = rows.data, rows.weights, {}
        times = np.linspace(0, self.horizon, _CURVE_POINTS + 1)
        some = at_most(np.flatnonzero(weights.population), _CURVE_ROWS, generator(0, "curves"))
        predicted = predicted.take(some)
        for arm in range(0 if data.followed is None else data.arm_count):
            if not (own := (data.arm == arm) & (weights.recorded > 0)).any():
                continue
            ended = data.y[own] < self.horizon
            steps, surviving = kaplan_meier(data.last_known[own], ended, weights.recorded[own])
            observed = np.r_[1, surviving][steps.searchsorted(times)]
            observed[(times > steps[-1]) & (observed > 0)] = np.nan
            chances = [distribution.chance(predicted, arm, time, np.inf) for time in times]
            modelled = np.average(chances, axis=1, weights=weights.population[some])
            found[arm] = Curves(times.tolist(), observed.tolist(), modelled.tolist())
        return found
