"""A treatment that is one of a few arms. `ByDose` says only how a dose differs from it."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bpcore.conformal.rates import Estimate
from bpcore.data.arms import Arms, match_arms
from bpcore.data.table import Data
from bpcore.effects.aipw import AIPW
from bpcore.errors import InputError
from bpcore.fitted.at_levels import AtLevels
from bpcore.fitted.model import Model
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.nuisance.models import NuisanceModels
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.outcome.kinds import OutcomeKind
from bpcore.outcome.model import FittedOutcome, OutcomeModel, TrainingSet, fit_for_today
from bpcore.policy.options import NO_CHOICE, Choice, MenuOfArms, Policy, Wording, decide
from bpcore.settings import Settings
from bpcore.treatment.between_levels import AtDoses


@dataclass(frozen=True)
class ArmMenu(MenuOfArms):
    people: AtLevels
    wording = Wording(
        "arm",
        "the only safe arm",
        "the safe arm with most room",
        "the highest chance",
        "the highest chance of the unflagged arms",
    )

    @property
    def flagged(self) -> Bools:
        return self.people.flagged

    @property
    def usual(self) -> Floats:
        return self.people.usual_arms

    def bounds(self) -> Floats:
        return self.people.bounds.outcome

    def chance(self, ends: tuple[float, float]) -> Floats:
        return self.people.chance(ends)


def recommendation(
    arms: tuple[str, ...], choice: Choice, safe: Bools, unsafe: Bools
) -> dict[str, np.ndarray]:
    status = np.array(["uncertain", "safe", "unsafe"], dtype=object)[safe + 2 * unsafe]
    return {
        **{f"status_{arm}": status[:, index] for index, arm in enumerate(arms)},
        "recommendation": np.array([*arms, None], dtype=object)[choice.option],
        "reason": choice.reason,
    }


@dataclass(frozen=True)
class Advised:
    """Each row's advised arm, or NO_CHOICE."""

    arm: Ints
    # Where the advice is finer than an arm: the dose, and whether the row had one in its window.
    dose: Floats | None = None
    in_window: Bools | None = None

    @property
    def at_levels(self) -> bool:
        return self.dose is None


@dataclass(frozen=True)
class AsReceived:
    """The answers to set test rows' outcomes against, each (rows, arms)."""

    people: AtLevels
    data: Data
    # Whether a row of an arm had exactly what that arm's answers are for.
    exact: ClassVar[bool] = True

    def bounds(self) -> Floats:
        return self.people.bounds.outcome

    def chance(self, ends: tuple[float, float]) -> Floats:
        return self.people.chance(ends)

    def mean(self) -> Floats:
        return self.people.mean()

    def advised(self, decisions: pd.DataFrame) -> Advised:
        arms, named = self.people.model.profile.arms, decisions["recommendation"]
        return Advised(
            np.select([named.isin([arm]) for arm in arms], list(range(len(arms))), NO_CHOICE)
        )

    def chance_if(self, advised: Advised, at_levels: Floats, ends: tuple[float, float]) -> Floats:
        """`at_levels`, with each row's advised arm at the very treatment that was advised."""
        return at_levels


@dataclass(frozen=True)
class ByArms:
    # Whether only bounds in units of the learned mean and scale will do.
    needs_proportional_bounds: ClassVar[bool] = False

    def read(self, treatment: Any, arms: tuple[str, ...]) -> Arms:
        return match_arms(treatment, arms, None)

    def fit(
        self,
        outcome: OutcomeKind,
        training: TrainingSet,
        nuisances: NuisanceModels,
        settings: Settings,
    ) -> FittedOutcome:
        return fit_for_today(lambda rows: outcome.fit(rows, settings), training)

    def predict_as_received(
        self, model: OutcomeModel, data: Data, propensity: Floats, at_levels: OutcomePredictions
    ) -> OutcomePredictions:
        return at_levels

    def curve(self, aipw: AIPW, odds: float) -> tuple[Estimate, ...]:
        """The mean outcome at each level, where the levels have an order."""
        return ()

    def unheard_of(self, model: Model, X: Floats) -> Bools | bool:
        """(rows, arms): where such a person never had the level, though perhaps its arm."""
        return False

    def recommend(self, people: AtLevels, policy: Policy) -> dict[str, np.ndarray]:
        """The columns of `recommend`, by name."""
        arms, menu = people.model.profile.arms, ArmMenu(people)
        choice = decide(policy, menu)
        # A flagged answer is not evidence either way.
        safe, unsafe = (shown & ~menu.flagged for shown in policy.verdicts(menu, choice.options))
        return recommendation(arms, choice, safe, unsafe)

    def as_received(self, people: AtLevels, data: Data) -> AsReceived:
        return AsReceived(people, data)

    def between_levels(self, people: AtLevels, doses: Any) -> AtDoses:
        raise InputError(
            "This model is of arms, not doses. If the treatment is an amount, name its levels "
            "with doses, and fit again."
        )
