"""Who is served within a budget, or at a price, as a table."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bpcore.answers.prediction import Prediction
from bpcore.data.costs import check_amount
from bpcore.data.figures import figure
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.policy.by_gain import CONTROL_FLAGGED, NOT_SAFE, Goal, Offers, offers_for
from bpcore.policy.hull import ROUNDING, Steps
from bpcore.policy.leads import WITHIN_CHANCE
from bpcore.policy.options import NO_CHOICE, worded
from bpcore.treatment.arms import ArmMenu

SERVED, FREE, WAITING = "served", "costs no more than the control", "beyond the budget"
NEXT = "next in line"
# The most of a gain that a person's lot may add.
_LOT = 1e-5
# A limit on time; and by judgement, the share of a cost's variance that covariates may leave.
_COMPARED_ROWS, _UNEXPLAINED = 2_000, 0.05
_UNMODELLED = (
    "A cost differs between people and is no covariate, so the safety of those served is in doubt: "
    "a budget favours the cheap, and the model cannot see whether they fare worse. Fit with the "
    "cost as a covariate, if it is known before treatment."
)


class _AgainstControl(ArmMenu):
    """Each arm is set against the control alone, so a flag on a third does not matter."""

    @property
    def comparable(self) -> Bools:
        return ~self.flagged[:, 0]


def offers(
    prediction: Prediction,
    costs: Floats,
    safe_range: Any = None,
    risk: Any = None,
    better: Any = None,
) -> Offers:
    """`costs` is (rows, arms), from `read_costs`. An arm is safe as it is for `recommend`."""
    people, goal = prediction.people, Goal.of(prediction.model, safe_range, better)
    safe = np.ones(costs.shape, dtype=bool)
    if safe_range is not None:
        safe = prediction.policy(safe_range, risk).options(_AgainstControl(people)).allowed
    elif risk is not None:
        raise InputError("A risk needs a safe range: say which outcomes count as safe.")
    found = offers_for(people, goal, costs, safe)
    if not safe.all() and _is_unmodelled(costs, people.X):
        return replace(found, doubts=(*found.doubts, _UNMODELLED))
    return found


def _is_unmodelled(costs: Floats, X: Floats) -> bool:
    """Whether some cost differs between people in a way that the covariates do not tell."""
    some = slice(None, None, len(X) // _COMPARED_ROWS + 1)
    varying = costs[some][:, np.ptp(costs[some], axis=0) > 0]
    if not varying.size:
        return False
    varying, known = (of - of.mean(axis=0) for of in (varying, X[some]))
    known /= np.maximum(np.abs(known).max(axis=0), 1e-300)
    left = varying - known @ np.linalg.lstsq(known, varying, rcond=None)[0]
    return bool((left.var(axis=0) > _UNEXPLAINED * varying.var(axis=0)).any())


@dataclass(frozen=True)
class Allocation:
    offers: Offers
    steps: Steps
    bought: Bools
    # None where each person is answered alone, at a price.
    budget: float | None = None

    @cached_property
    def arm(self) -> Ints:
        return self.steps.chosen(self.bought)

    @cached_property
    def cost(self) -> Floats:
        return np.asarray(self.offers.options.cost)[np.arange(len(self.arm)), self.arm]

    @cached_property
    def gain(self) -> Floats:
        return self.offers.options.merit[np.arange(len(self.arm)), self.arm]

    @cached_property
    def _next(self) -> int | None:
        """The first step that was not bought."""
        return None if self.bought.all() else int(self.bought.argmin())

    def facts(self) -> dict[str, Any]:
        """`price` is the cost of a unit of gain for the last person served in turn, and
        `next_in_line` has a person's `position` among the rows, from 0."""
        steps, step = self.steps, self._next
        in_turn = steps.price[:step]
        waiting = None
        if step is not None:
            waiting = {
                "position": int(steps.person[step]),
                "arm": self.offers.arms[steps.option[step]],
                "cost": float(steps.cost[step]),
                "price": float(steps.price[step]),
            }
        return {
            "budget": self.budget,
            "spent": float(self.cost.sum()),
            "served": int(np.count_nonzero(self.arm)),
            "gain": float(self.gain.sum()),
            "price": float(in_turn[-1]) if len(in_turn) else None,
            "next_in_line": waiting,
        }

    def table(self, index: pd.Index | None = None, rows: slice = slice(None)) -> pd.DataFrame:
        """`index` labels these `rows`. At a price, nobody has a rank."""
        labels = np.array([*self.offers.arms, None], dtype=object)
        arm = np.where(self.offers.obstacle[rows] == CONTROL_FLAGGED, NO_CHOICE, self.arm[rows])
        # Stated, so that the type is text even where nobody has an arm.
        text = pd.Series(["text"]).dtype
        columns = {
            "arm": pd.array(labels[arm], dtype=text),
            "cost": self.cost[rows],
            "gain": self.gain[rows],
            "rank": pd.array(self._ranks[rows], dtype="Int64"),
            "reason": pd.array(self._reasons[rows], dtype=text),
        }
        table = pd.DataFrame(columns, index)
        return table.drop(columns="rank") if self.budget is None else table

    @cached_property
    def _ranks(self) -> Floats:
        return self.steps.ranks()

    @cached_property
    def _reasons(self) -> np.ndarray:
        arm, obstacle = self.arm, self.offers.obstacle
        served = arm > 0
        free = served & (self.cost <= np.asarray(self.offers.options.cost)[:, 0])
        lucky = ~np.array(self.offers.borne_out)[arm] & (self.gain > 0)
        found = worded(
            (free & (self.gain < 0), "costs less than the control, but does worse"),
            (free & lucky, f"{FREE}, but {WITHIN_CHANCE}"),
            (free, FREE),
            (served & lucky, f"{SERVED}, but {WITHIN_CHANCE}"),
            (served, SERVED),
            (obstacle == "", WAITING),
        )
        found = np.where(found == "", obstacle, found)
        if self.budget is not None and self._next is not None:
            person, option = self.steps.person[self._next], self.steps.option[self._next]
            also = f"{found[person]}; " if served[person] else ""
            found[person] = f"{also}{NEXT} for {self.offers.arms[option]}"
        return found

    def warnings(self) -> list[str]:
        """What a reader of the table alone could miss."""
        found, obstacle, step = list(self.offers.doubts), self.offers.obstacle, self._next
        if flagged := np.count_nonzero(obstacle == CONTROL_FLAGGED):
            found.append(
                f"{flagged:,} of {len(obstacle):,} people have no arm, and nothing is set aside "
                "for them beyond the control's cost: the control is flagged for them, so no gain "
                "over it can be told. Decide for them in another way."
            )
        if self.budget is None:
            return found
        spent = float(self.cost.sum())
        if step is None and spent < self.budget * (1 - ROUNDING):
            unsafe = np.count_nonzero(obstacle == NOT_SAFE)
            mend = (
                f" {unsafe:,} people would gain from an arm that is not shown to be safe for them. "
                "The risk sets how safe it must be: at 1, any gain counts."
            )
            found.append(
                f"Only {figure(spent, 6)} of the budget of {figure(self.budget, 6)} is spent: "
                f"nobody gains from a dearer arm that they may have.{mend if unsafe else ''}"
            )
        if step is not None and self.bought[tied := self.steps.tie == self.steps.tie[step]].any():
            found.append(
                f"{len(np.unique(self.steps.person[tied])):,} people tie at the last price, and "
                "the budget does not reach them all. They are served in the order of the rows: "
                "shuffle the rows to choose among them by lot."
            )
        return found


def within_budget(offered: Offers, budget: Any) -> Allocation:
    """`budget` is the total for these people."""
    budget, steps = check_amount("budget", budget), Steps.of(offered.options)
    least, bought = _check_least(steps, budget), steps.within(budget)
    if len(bought) and not bought.any() and budget > least * (1 + ROUNDING):
        firsts = steps.cost[steps.source == steps.start[steps.person]]
        raise InputError(
            f"The budget of {figure(budget, 6)} serves nobody: the cheapest choice takes "
            f"{figure(least + firsts.min(), 6)}. The budget is the total for all "
            f"{len(steps.start):,} people, in the units of the costs."
        )
    return Allocation(offered, steps, bought, budget)


def at_price(offered: Offers, price: float) -> Allocation:
    """Each person alone: every step is bought whose cost per unit of gain is at most `price`."""
    steps = _with_lots(offered)
    return Allocation(offered, steps, steps.price <= price)


def _with_lots(offered: Offers) -> Steps:
    """Where many gain alike, as from a chance of 0 to 1, one price must still part them."""
    gain = offered.options.merit * (1 + _LOT * offered.lot[:, None])
    return Steps.of(replace(offered.options, merit=gain))


def price_for(offered: Offers, budget_per_person: Any, weight: Floats | None = None) -> float:
    """The highest price at which these people's mean cost stays within the budget. It is infinite
    where the budget buys everything. `weight` is how much each row counts."""
    steps = _with_lots(offered)
    share = np.ones(len(steps.start)) if weight is None else weight
    spend, share = check_amount("budget_per_person", budget_per_person), share / share.sum()
    _check_least(steps, spend, share)
    return steps.price_within(spend, share)


def _check_least(steps: Steps, budget: float, share: Floats | None = None) -> float:
    least = float(steps.least.sum() if share is None else share @ steps.least)
    if least > budget * (1 + ROUNDING):
        each = "" if share is None else " a person"
        raise InputError(
            f"The budget of {figure(budget, 6)}{each} is below the {figure(least, 6)} that it "
            "takes to give everyone their cheapest choice. Raise it, or give only what each arm "
            "costs beyond the control."
        )
    return least
