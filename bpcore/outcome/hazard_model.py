"""The distribution of a time up to the horizon, from a model of the hazard."""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.codec.packing import stored
from bpcore.learners.hazards import Clock, HazardModel
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Floats
from bpcore.outcome.model import Perturbed, TrainingSet
from bpcore.outcome.transform import LINEAR, Transform

# Enough quantiles to average over.
_EVEN_LEVELS = (np.arange(32) + 0.5) / 32
# Of the horizon: keeps a scale above zero for those who are all but sure to reach it.
_LEAST_SCALE = 0.01


@stored("time_distribution")
@dataclass(frozen=True)
class TimeDistribution:
    clock: Clock
    horizon: float

    def chance(self, predicted: OutcomePredictions, arm: int, low: float, high: float) -> Floats:
        rates = _rates(predicted, arm)
        later = self.clock.surviving(rates, high, including=True) * (high < self.horizon)
        return self.clock.surviving(rates, low, including=False) * (low <= self.horizon) - later

    def mean(self, predicted: OutcomePredictions, arm: int) -> Floats:
        """The restricted mean: the area under the curve up to the horizon."""
        steps = np.diff(self.clock.knots, append=self.horizon)
        parts = np.array_split(_rates(predicted, arm), len(predicted.mean) // 10_000 + 1)
        return self.clock.knots[0] + np.hstack([self.clock.curves(part) @ steps for part in parts])

    def quantiles(self, predicted: OutcomePredictions, arm: int, levels: Floats) -> Floats:
        return self.times(_rates(predicted, arm), levels)

    def by_arm(self, training: TrainingSet, predicted: OutcomePredictions) -> "TimeDistribution":
        """All that differs by arm is in the predictions."""
        return self

    def in_known_context(self) -> "TimeDistribution":
        return self

    def times(self, log_rates: Floats, levels: Floats) -> Floats:
        """From (..., periods) log rates to (..., levels) times by which that share has had it."""
        hazard, elapsed, rates = -np.log1p(-levels), self.clock.elapsed, np.exp(log_rates)
        spent, on_clock = np.zeros(1), np.zeros(1)
        for period, length in enumerate(elapsed[-1]):
            rate = rates[..., period, None]
            on_clock = on_clock + np.clip((hazard - spent) / rate, 0, length)
            spent = spent + rate * length
        times = np.interp(on_clock, elapsed.sum(axis=1), np.r_[0, self.clock.knots])
        return np.where(hazard > spent, self.horizon, times)


def _rates(predicted: OutcomePredictions, arm: int) -> Floats:
    assert predicted.log_rates is not None
    return predicted.log_rates[:, arm]


@stored("time_model")
@dataclass(frozen=True)
class TimeModel:
    """The `OutcomeModel` of censored times."""

    hazards: HazardModel
    horizon: float
    # For lower bounds, this quantile stands in for the mean. It is so far off that a program in the
    # mean and the scale could follow it only roughly.
    level: float | None
    # The scale of the mean, and so of the bounds. The distribution is the same on any.
    transform: Transform = LINEAR

    @property
    def distribution(self) -> TimeDistribution:
        return TimeDistribution(self.hazards.clock, self.horizon)

    def predict(self, X: Floats, propensity: Floats) -> OutcomePredictions:
        return self.from_rates(self.hazards.log_rates(X))

    def shifted(self, predicted: OutcomePredictions, offset: Floats) -> OutcomePredictions:
        assert predicted.log_rates is not None
        return self.from_rates(predicted.log_rates + offset[..., None])

    def averaged_folds(self) -> tuple[()]:
        return ()

    def perturbed(self) -> Perturbed:
        each = (replace(self.hazards, fits=(fit,)) for fit in self.hazards.fits)
        return [replace(self, hazards=hazards) for hazards in each], ()

    def from_rates(self, log_rates: Floats) -> OutcomePredictions:
        unit = 1.0 if self.transform.is_log else self.horizon
        if self.level is None:
            times = self.transform(self.distribution.times(log_rates, _EVEN_LEVELS))
            mean = times.mean(axis=-1)
            scale = np.abs(times - mean[..., None]).mean(axis=-1) + _LEAST_SCALE * unit
        else:
            levels = np.array(
                [self.level / 2, self.level, min(2 * self.level, (1 + self.level) / 2)]
            )
            early, mean, late = np.moveaxis(self.distribution.times(log_rates, levels), -1, 0)
            least = mean / 4 / self.transform.slope(mean)
            early, mean, late = map(self.transform, (early, mean, late))
            scale = np.maximum(late - early, least) + _LEAST_SCALE**2 * unit
        return OutcomePredictions(mean, scale, np.zeros_like(mean), log_rates)
