"""Fill the table for a budget: what each arm gains over the control, and whom it may be given."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bpcore.data.names import quote
from bpcore.errors import InputError
from bpcore.fitted.at_levels import AtLevels
from bpcore.fitted.model import Model, forecast_of
from bpcore.numerics.arrays import Bools, Floats
from bpcore.numerics.columns import Columns
from bpcore.outcome.model import chances, means, within
from bpcore.policy.harms import SAFER, Harm, harms_in_training
from bpcore.policy.leads import Leads, leads_in
from bpcore.policy.options import Options, worded

NO_GAIN = "no arm gains over the control"
CONTROL_FLAGGED = "flagged: the control's outcome is extrapolated, and so is any gain over it"
FLAGGED = "the arm that would gain is flagged"
HARMFUL = "the arm that would gain is found to harm such people"
UNCONFIRMED = "the arm harms people on average, and the rows do not bear out this exception"
NOT_SAFE = "the arm that would gain is not shown to be safe"
_SIGNS = {"higher": 1, "lower": -1}


@dataclass(frozen=True)
class Goal:
    """What a budget is to buy: a better mean, or else a higher chance of being between `ends`."""

    model: Model
    ends: tuple[float, float] | None
    # 1 for a higher mean, -1 for a lower, and 0 for the chance.
    sign: int

    @classmethod
    def of(cls, model: Model, safe_range: Any, better: Any) -> Self:
        if better is not None and not (isinstance(better, str) and better in _SIGNS):
            raise InputError(f"better is {better!r}. Use 'higher' or 'lower'.")
        if better is None and safe_range is None:
            raise InputError(
                "A budget needs something to gain. Give safe_range, for the chance of a safe "
                "outcome, or better ('higher' or 'lower'), for the mean."
            )
        ends = None if safe_range is None else model.profile.outcome.check_range(safe_range)
        return cls(model, ends, _SIGNS[better] if better else 0)

    @property
    def chance_of(self) -> tuple[float, float] | None:
        return None if self.sign else self.ends

    @property
    def better(self) -> int:
        """1 where a higher outcome is wanted, -1 a lower, and 0 neither."""
        return self.model.profile.limits.better(self.chance_of) if self.chance_of else self.sign

    @property
    def most_gain(self) -> float:
        """That one person could have."""
        limits = self.model.profile.limits
        return 1.0 if self.chance_of else limits.high - limits.low

    def expected(self, people: AtLevels) -> Floats:
        if self.chance_of:
            return people.chance(self.chance_of)
        return self.sign * people.remembered("mean", people.mean)

    @cached_property
    def leads(self) -> Leads:
        forecast = forecast_of(self.model)
        held, given = forecast.held_out, (forecast.distribution, forecast.held_out.predicted)
        if ends := self.chance_of:
            return leads_in(self.model, within(held.y, ends), chances(*given, ends), self.better)
        return leads_in(self.model, self.sign * held.y, self.sign * means(*given), self.better)


@dataclass(frozen=True)
class Offers(Columns):
    """What a budget could buy for each person. No row depends on another, so the parts of a table
    can be answered apart and joined with `followed_by`."""

    arms: tuple[str, ...]
    # The control is always allowed, since it is what a person has when nothing is bought.
    options: Options
    # Why no arm that gains may be bought for this person, or "".
    obstacle: np.ndarray
    # From 0 to 1, by the person's covariates: it breaks ties where each is answered alone.
    lot: Floats
    # For each arm, whether the training rows bear out that it beats the control.
    borne_out: tuple[bool, ...]
    # What could not be heeded.
    doubts: tuple[str, ...] = ()


def offers_for(people: AtLevels, goal: Goal, cost: Floats, safe: Bools) -> Offers:
    """`cost` and `safe` are (rows, arms)."""
    value, flagged = goal.expected(people), people.flagged
    gain = np.nan_to_num(value - value[:, :1])
    harmful, unconfirmed, doubts = _harmful(people, goal, gain)
    allowed = safe & ~flagged & ~flagged[:, :1] & ~harmful & ~unconfirmed
    allowed[:, 0] = True
    options = Options(gain, allowed, cost=cost)
    best = np.arange(len(gain)), gain.argmax(axis=1)
    obstacle = worded(
        (flagged[:, 0], CONTROL_FLAGGED),
        (options.best_merit > 0, ""),
        (gain[best] <= 0, NO_GAIN),
        (flagged[best], FLAGGED),
        (harmful[best], HARMFUL),
        (unconfirmed[best], UNCONFIRMED),
        (~safe[best], NOT_SAFE),
    )
    borne_out = tuple(goal.leads.beats[:, 0].tolist())
    return Offers(people.model.profile.arms, options, obstacle, _lots(people.X), borne_out, doubts)


def _lots(X: Floats) -> Floats:
    """In single precision, so that a person's lot is the same from any kind of file."""
    with np.errstate(over="ignore"):
        table = pd.DataFrame(X.astype(np.float32) + 0)
    return pd.util.hash_pandas_object(table, index=False).to_numpy() / 2.0**64


def _harmful(people: AtLevels, goal: Goal, gain: Floats) -> tuple[Bools, Bools, tuple[str, ...]]:
    """(rows, arms): where the training rows show an arm to be worse than the control for such
    people, and where only on average. Then what could not be heeded."""
    barred, doubts = np.zeros((2, *gain.shape), dtype=bool), []
    of_kind, on_average = barred
    harms = harms_in_training(people, goal.better, people.model.group_name)
    shown = [one for one in harms if one.is_shown]
    averages = [one for one in people.forecast.effects if one["group"] is None]
    for arm, average in enumerate(averages, 1):
        worse = max(goal.better * average["low"], goal.better * average["high"]) < 0
        if worse and not goal.leads.beats[arm, 0]:
            # Nothing bears out the model's exceptions, but for a kind that is shown to gain.
            helped = [one.holds(people.X, people.group) for one in shown if one.against == arm]
            on_average[:, arm] = ~np.any([np.zeros(len(gain), dtype=bool), *helped], axis=0)
        of_no_group = ((people.group < 0) & (gain[:, arm] > 0)).any()
        for harm in (one for one in shown if one.arm == arm):
            parts = harm.members(people.X, people.group)
            if harm.is_to_groups and worse:
                parts = parts[:, _beyond_average(harm, average)]
            of_kind[:, arm] |= parts.any(axis=1)
            if harm.is_to_groups and parts.shape[1] and of_no_group:
                doubts.append(
                    f"Arm {quote(average['arm'])} is found to harm people with {harm.who}, and "
                    "some of these rows have no known group. Give each row's group, to spare them."
                )
    if goal.chance_of and barred.any() and goal.leads.in_share[0]:
        # As in the simple rule: the question is who is safe, and the model sees the worse mean.
        mean = goal.better * people.remembered("mean", people.mean)
        barred &= ~((mean < mean[:, :1]) & (gain > SAFER))
    return of_kind, on_average, tuple(doubts)


def _beyond_average(harm: Harm, average: dict[str, Any]) -> Bools:
    """The groups that are harmed more than everyone is. The others only echo the average, and say
    nothing against a minority within them who gain."""
    return np.array(harm.least) > abs(average["estimate"])
