"""A model's answers for some encoded rows, under each arm."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from bpcore.effects.forecast import Forecast
from bpcore.fitted.model import Bounds, Model, forecast_of
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.columns import Columns
from bpcore.outcome.model import chances, means

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class AtLevels(Columns):
    model: Model
    X: Floats
    bounds: Bounds
    # (rows, arms): whether any flag touches this row's answers for this arm.
    flagged: Bools
    # Each row's place among the model's groups, or -1.
    group: Ints
    _answers: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def forecast(self) -> Forecast:
        return forecast_of(self.model)

    @property
    def predicted(self) -> OutcomePredictions:
        forecast_of(self.model)  # a model that is too old for these says so
        assert self.bounds.predicted is not None
        return self.bounds.predicted

    @property
    def usual_arms(self) -> Floats:
        return self.model.profile.nuisances.usual_arms(self.bounds.nuisance.propensity)

    def chance(self, ends: tuple[float, float]) -> Floats:
        distribution = self.forecast.distribution
        return self.remembered(ends, lambda: chances(distribution, self.predicted, ends)).copy()

    def mean(self) -> Floats:
        return means(self.forecast.distribution, self.predicted)

    def remembered(self, question: Hashable, answer: Callable[[], Answer]) -> Answer:
        if question not in self._answers:
            self._answers[question] = answer()
        return self._answers[question]
