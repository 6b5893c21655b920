"""A treatment that is an amount. Its arms are levels, and it is also answered between them."""

from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from bpcore.conformal.rates import Estimate, interval_stretch
from bpcore.data.arms import Arms, match_arms
from bpcore.data.cohort import Cohort
from bpcore.data.doses import Doses, asked_doses
from bpcore.data.table import Data
from bpcore.effects.aipw import AIPW
from bpcore.fitted.at_levels import AtLevels
from bpcore.fitted.model import Model
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.nuisance.models import NuisanceModels
from bpcore.numerics.arrays import Bools, Floats
from bpcore.outcome.kinds import OutcomeKind
from bpcore.outcome.model import FittedOutcome, OutcomeModel, TrainingSet
from bpcore.policy.options import NO_CHOICE, Policy, Wording, decide
from bpcore.settings import Settings
from bpcore.treatment.arms import Advised, AsReceived, ByArms
from bpcore.treatment.between_levels import AtDoses
from bpcore.treatment.dose_model import DoseModel, as_dosed, fit_doses, with_own
from bpcore.treatment.dosing import fit_dosing

# A limit on memory.
_ROWS_AT_ONCE = 20_000
_MOST_ROOM, _HIGHEST = "the safe dose with most room", "the dose with the highest chance"


@dataclass(frozen=True)
class DoseMenu:
    """The grid of doses, each answered only for those who have no flag at it."""

    at: AtDoses
    # Which of them anyone had.
    had: Bools
    wording = Wording("dose", _MOST_ROOM, _MOST_ROOM, _HIGHEST, _HIGHEST)
    ordered = True

    @property
    def flagged(self) -> Bools:
        return np.isnan(self.at.dose)

    @property
    def partly_flagged(self) -> Bools:
        return np.asarray(self.flagged[:, self.had].any(axis=1))

    @property
    def comparable(self) -> Bools:
        """Nearly everyone has a flag at some far dose."""
        return np.ones(len(self.at.dose), dtype=bool)

    @property
    def usual(self) -> Floats:
        usual = self.at.people.usual_arms
        return self.at.mixed(lambda level, row, _: usual[row, level])

    def bounds(self) -> Floats:
        return self.at.bounds()

    def chance(self, ends: tuple[float, float]) -> Floats:
        return self.at.chance(ends)


@dataclass(frozen=True)
class AsDosed(AsReceived):
    """An observed outcome is set against what the model says at the row's own dose."""

    doses: Doses
    own: AtDoses
    exact: ClassVar[bool] = False

    def bounds(self) -> Floats:
        return with_own(super().bounds(), self.own.bounds(), self.data.arm)

    def chance(self, ends: tuple[float, float]) -> Floats:
        return with_own(super().chance(ends), self.own.chance(ends), self.data.arm)

    def mean(self) -> Floats:
        return with_own(super().mean(), self.own.mean(), self.data.arm)

    def advised(self, decisions: pd.DataFrame) -> Advised:
        dose, low, high = decisions[["dose", "dose_low", "dose_high"]].to_numpy().T
        had = self.own.dose[:, 0]
        return Advised(self.doses.nearest(dose), dose, (low <= had) & (had <= high))

    def chance_if(self, advised: Advised, at_levels: Floats, ends: tuple[float, float]) -> Floats:
        if advised.dose is None:
            return at_levels
        chance = AtDoses.of(self.people, advised.dose[:, None]).chance(ends)
        return with_own(at_levels, chance, advised.arm)


@dataclass(frozen=True)
class ByDose(ByArms):
    doses: Doses
    # No others follow the dose between levels.
    needs_proportional_bounds: ClassVar[bool] = True

    def read(self, treatment: Any, arms: tuple[str, ...]) -> Arms:
        return match_arms(treatment, arms, self.doses)

    def fit(
        self,
        outcome: OutcomeKind,
        training: TrainingSet,
        nuisances: NuisanceModels,
        settings: Settings,
    ) -> FittedOutcome:
        today = training.take(training.current)
        dosing = fit_dosing(
            cast(Cohort, today.data), today.fold, nuisances.violations, settings.seed
        )
        return fit_doses(self.doses, outcome, training, dosing, settings)

    def predict_as_received(
        self, model: OutcomeModel, data: Data, propensity: Floats, at_levels: OutcomePredictions
    ) -> OutcomePredictions:
        assert isinstance(model, DoseModel) and data.dose is not None
        return as_dosed(at_levels, model.at(data.X, propensity, data.dose), data.arm)

    def curve(self, aipw: AIPW, odds: float) -> tuple[Estimate, ...]:
        """The intervals hold at every level at once (Bonferroni), so that they can show a shape."""
        levels, found = aipw.rows.arm_count, []
        stretch = interval_stretch(0.025 / levels)
        for allowing in (aipw.by_odds((1.0, level)) for level in range(levels)):
            plain, hidden = allowing(1.0), allowing(odds)
            more = (stretch - 1) * (plain.high - plain.estimate)
            found.append(Estimate(plain.estimate, hidden.low - more, hidden.high + more))
        return tuple(found)

    def unheard_of(self, model: Model, X: Floats) -> Bools:
        return cast(DoseModel, model.outcome_model).unheard_of(X, self.doses.levels)

    def recommend(self, people: AtLevels, policy: Policy) -> dict[str, np.ndarray]:
        if len(people.X) <= _ROWS_AT_ONCE:
            # The whole grid is kept for the next question only where it takes little memory.
            found = [self._choose(people.remembered("doses", lambda: self._menu(people)), policy)]
        else:
            starts = range(0, len(people.X), _ROWS_AT_ONCE)
            parts = (people.take(slice(k, k + _ROWS_AT_ONCE)) for k in starts)
            found = [self._choose(self._menu(part), policy) for part in parts]
        chosen = {name: np.concatenate([part[name] for part in found]) for name in found[0]}
        return super().recommend(people, policy) | chosen

    def _menu(self, people: AtLevels) -> DoseMenu:
        grid = self.doses.grid()
        return DoseMenu(AtDoses.of(people, grid).unflagged(), self.doses.were_had(grid))

    def _choose(self, menu: DoseMenu, policy: Policy) -> dict[str, np.ndarray]:
        """The best safe dose of the grid, the unbroken safe run around it, and the level in that
        run that is nearest to it."""
        choice, grid, levels = decide(policy, menu), self.doses.grid(), self.doses.levels
        best, unsafe, place = choice.option, ~choice.options.allowed, np.arange(len(grid))
        low = np.where(unsafe & (place < best[:, None]), place, -1).max(axis=1) + 1
        high = np.where(unsafe & (place > best[:, None]), place, len(grid)).min(axis=1) - 1
        dose, first, last = (
            np.where(best != NO_CHOICE, grid[k], np.nan) for k in (best, low, high)
        )
        inside = (first[:, None] <= levels) & (levels <= last[:, None])
        level = np.where(inside, np.abs(levels - dose[:, None]), np.inf).argmin(axis=1)
        labels = np.array([*self.doses.labels, None], dtype=object)
        return {
            "recommendation": labels[np.where(inside.any(axis=1), level, NO_CHOICE)],
            "reason": choice.reason,
            "dose": dose,
            "dose_low": first,
            "dose_high": last,
        }

    def as_received(self, people: AtLevels, data: Data) -> AsDosed:
        assert data.dose is not None
        return AsDosed(people, data, self.doses, AtDoses.of(people, data.dose[:, None]))

    def between_levels(self, people: AtLevels, doses: Any) -> AtDoses:
        return AtDoses.of(people, asked_doses(self.doses, doses))
