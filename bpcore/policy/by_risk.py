"""Recommend the option with the highest chance of a safe outcome, where that is high enough."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from bpcore.errors import InputError
from bpcore.fitted.intervals import worst_case
from bpcore.fitted.model import Model, forecast_of
from bpcore.numerics.arrays import Bools, Floats
from bpcore.outcome.model import chances
from bpcore.policy.caution import Check, check_each_arm, check_risk_on, shrink_arms
from bpcore.policy.leads import WITHIN_CHANCE, leads_by_luck, leads_of
from bpcore.policy.options import Menu, Options, worded


def check_risk(risk: Any) -> float:
    if isinstance(risk, bool) or not isinstance(risk, Real) or not 0 < float(risk) <= 1:
        raise InputError(
            f"risk is {risk!r}. Use a share above 0 and up to 1, such as 0.1 to recommend an arm "
            "only where its chance of a safe outcome is at least 0.9."
        )
    return float(risk)


def risk_verdicts(
    least: Floats, chance: Floats, usual: Floats, odds: float, threshold: Floats, risk: float
) -> tuple[Bools, Bools]:
    """However much risk is accepted, an arm is not called safe at worse than even odds."""
    sure = np.maximum(np.where(np.isfinite(threshold), threshold, 1 - risk), 0.5)
    most = 1 - worst_case(1 - chance, usual, odds)
    return least >= np.maximum(threshold, 0.5), most < 1 - sure


@dataclass(frozen=True)
class ByRisk:
    model: Model
    ends: tuple[float, float]
    risk: float
    # Whether other outcomes have a say in which arm is taken.
    each_arm: bool = False

    @property
    def check(self) -> Check:
        return self._checks[0]

    @cached_property
    def _checks(self) -> list[Check]:
        held = forecast_of(self.model).held_out
        usual = self.model.profile.nuisances.usual_arms(held.propensity)
        given = held, self._least(self._held_chance, held.flagged, usual), self.ends, self.risk
        return check_each_arm(*given) if self.each_arm else [check_risk_on(*given)]

    @property
    def _threshold(self) -> Floats:
        return np.array([one.threshold for one in self._checks])

    def options(self, menu: Menu) -> Options:
        least = self._least(np.nan_to_num(menu.chance(self.ends)), menu.flagged, menu.usual)
        return Options(least, least >= self._threshold, ordered=menu.ordered)

    def unconfirmed(self, options: Options) -> Bools:
        """Where the chance is high enough, and the held-out rows too few to show it."""
        too_few = np.array([one.shortfall is not None for one in self._checks])
        return (options.merit >= 1 - self.risk) & too_few

    def reasons(self, menu: Menu, options: Options) -> np.ndarray:
        chosen, words = options.allowed.any(axis=1), menu.wording
        near = (self.unconfirmed(options) & ~menu.flagged).any(axis=1)
        lucky = self._leads_by_luck(menu, options)
        return worded(
            (lucky & menu.partly_flagged, f"{words.highest_unflagged}, but {WITHIN_CHANCE}"),
            (lucky, f"{words.highest_chance}, but {WITHIN_CHANCE}"),
            (chosen & menu.partly_flagged, words.highest_unflagged),
            (chosen, words.highest_chance),
            (near, self.check.too_few_rows),
        )

    def verdicts(self, menu: Menu, options: Options) -> tuple[Bools, Bools]:
        chance, odds = menu.chance(self.ends), forecast_of(self.model).odds
        return risk_verdicts(options.merit, chance, menu.usual, odds, self._threshold, self.risk)

    def _leads_by_luck(self, menu: Menu, options: Options) -> Bools:
        """Where the chosen option has not been shown to beat the next best."""
        rivalled = options.allowed.sum(axis=1) > 1
        if not (forecast_of(self.model).held_out.tells_luck and rivalled.any()):
            return np.zeros_like(rivalled)
        leads = leads_of(self.model, self.ends, self._held_chance)
        return rivalled & ~leads.beats.any() if menu.ordered else leads_by_luck(leads, options)

    @cached_property
    def _held_chance(self) -> Floats:
        forecast = forecast_of(self.model)
        return chances(forecast.distribution, forecast.held_out.predicted, self.ends)

    def _least(self, chance: Floats, flagged: Bools, usual: Floats) -> Floats:
        """The chances, less what luck and hidden confounding may have added."""
        forecast = forecast_of(self.model)
        if not self.each_arm:
            chance = shrink_arms(chance, flagged, forecast.held_out, self._held_chance)
        return worst_case(chance, usual, forecast.odds)
