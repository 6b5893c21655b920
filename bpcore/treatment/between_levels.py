"""What a model of doses says between its levels.

The mean and the scale are the learners' at that very dose. The bounds and the distribution
around them are those of the level on either side, mixed by how near each is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bpcore.fitted.at_levels import AtLevels
from bpcore.fitted.model import Model, forecast_of
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.cores import for_each
from bpcore.numerics.threads import one_thread
from bpcore.outcome.limits import Limits
from bpcore.outcome.model import means
from bpcore.treatment.dose_model import DoseModel, each_column

_PAIRS_AT_ONCE = 32_768
# Past an outer level, a dose needs this share of such people to have had one as extreme.
_FEWEST_AS_EXTREME = 0.01


def mean_at_dose(model: Model, dose: float, X: Floats) -> Floats:
    """(rows, 1): as `AtDoses.mean`, for made-up rows whose bounds nobody needs."""
    outcome, forecast = model.outcome_model, forecast_of(model)
    assert isinstance(outcome, DoseModel)
    shares = outcome.doses.shares(np.array([dose])).T
    predicted = outcome.at(X, model.profile.nuisances.propensity.predict(X), np.full(len(X), dose))
    offset = None if forecast.targeting is None else forecast.targeting[None] @ shares
    at_levels = each_column(lambda v: v.repeat(len(shares), 1), model.shifted(predicted, offset))
    return means(forecast.distribution, at_levels) @ shares


@dataclass(frozen=True)
class AtDoses:
    """People who have been answered at the levels, and the doses to answer them at too."""

    people: AtLevels
    # (rows, doses), as is every answer. Where a dose is NaN, so is its answer.
    dose: Floats

    @classmethod
    def of(cls, people: AtLevels, dose: Floats) -> "AtDoses":
        """`dose` is a row of doses for everyone, or a column with one for each."""
        return cls(people, np.broadcast_to(dose, (len(people.X), dose.shape[-1])))

    @property
    def model(self) -> Model:
        return self.people.model

    @property
    def _outcome(self) -> DoseModel:
        assert isinstance(self.model.outcome_model, DoseModel)
        return self.model.outcome_model

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        row, column = np.nonzero(~np.isnan(self.dose))
        return row, column

    @cached_property
    def _shares(self) -> Floats:
        return self._outcome.doses.shares(self.dose[self._pairs])

    @cached_property
    @one_thread()
    def _unshifted(self) -> OutcomePredictions:
        """A line for each dose that is not NaN, and a single column."""
        row, dose = self._pairs[0], self.dose[self._pairs]

        def part(some: Ints) -> OutcomePredictions:
            return self._outcome.at(
                self.people.X[row[some]],
                self.people.bounds.nuisance.modelled[row[some]],
                dose[some],
            )

        parts = np.array_split(np.arange(len(row)), len(row) // _PAIRS_AT_ONCE + 1)
        return each_column(lambda *values: np.concatenate(values), *for_each(part, parts))

    def _at_doses(self, offset: Floats | None) -> Floats | None:
        return (
            None
            if offset is None
            else (offset[self._pairs[0]] * self._shares).sum(1, keepdims=True)
        )

    @cached_property
    def predicted(self) -> OutcomePredictions:
        return self.model.shifted(self._unshifted, self._at_doses(self.people.bounds.offset))

    @cached_property
    def flagged(self) -> Bools:
        """Where the nearest level is, or where people like this hardly ever had the dose."""
        found = self._outcome.unheard_of(self.people.X, self.dose)
        row = self._pairs[0]
        beside = self.people.flagged[row] & (self._shares >= 0.5)
        beside |= self.people.bounds.unbounded[row] & (self._shares > 0)
        level_chance = (self.people.bounds.nuisance.propensity[row] * self._shares).sum(axis=1)
        as_extreme = self._outcome.doses.as_extreme(self.dose[self._pairs])
        too_far = (as_extreme < 1) & (as_extreme * level_chance < _FEWEST_AS_EXTREME)
        found[self._pairs] |= beside.any(axis=1) | too_far
        return found

    def unflagged(self) -> "AtDoses":
        return replace(self, dose=np.where(self.flagged, np.nan, self.dose))

    def mixed(
        self,
        of_level: Callable[[int, Ints, OutcomePredictions], Floats],
        *shape: int,
        shifted: bool = True,
    ) -> Floats:
        """`of_level` answers under a level, for these rows with these predictions."""
        (row, column), levels = self._pairs, self._shares.shape[1]
        found = np.full((*self.dose.shape, *shape), np.nan)
        found[row, column] = 0
        for level, share in enumerate(self._shares.T):
            if len(near := np.flatnonzero(share)):
                predicted = each_column(
                    lambda v: np.broadcast_to(v, (len(v), levels, *v.shape[2:])),
                    (self.predicted if shifted else self._unshifted).take(near),
                )
                values = of_level(level, row[near], predicted)
                found[row[near], column[near]] += (share[near] * values.T).T
        return found

    def mean(self) -> Floats:
        mean = self.people.forecast.distribution.mean
        return self.mixed(lambda level, _, predicted: mean(predicted, level))

    def chance(self, ends: tuple[float, float]) -> Floats:
        chance = self.people.forecast.distribution.chance
        return self.mixed(lambda level, _, predicted: chance(predicted, level, *ends)).clip(0, 1)

    def bounds(self) -> Floats:
        """(rows, doses, 2)."""
        limits, given = self.model.profile.limits, self.people.bounds

        def uncut(level: int, row: Ints, predicted: OutcomePredictions) -> Floats:
            arm = self.model.arms[level]
            design = arm.basis.design(self.people.X[row], predicted, level)
            weight = given.weights[row, level]
            none = Limits(side=limits.side, transform=limits.transform)
            return limits.transform(arm.moved(design, none, given.group[row], weight, "outcome")[0])

        both = limits.side == "both"
        bounds = self.mixed(uncut, 2, shifted=False)
        bounds[self._pairs] += self.model.moves(
            self._unshifted, self._at_doses(given.bounds_offset)
        )
        bounds = limits.cut(limits.transform.inverse(bounds), ordered=both)
        return bounds if both else limits.opened(bounds)
