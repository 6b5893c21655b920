"""What a budget gains at each spend, on rows that the ranking never saw: a Qini curve with costs
and many arms (Sverdrup, Wu, Athey and Wager, 2025)."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bpcore.answers.allocation import offers
from bpcore.answers.prediction import Prediction
from bpcore.conformal.rates import Estimate
from bpcore.data.costs import check_not_as_paid
from bpcore.data.figures import figure
from bpcore.effects.contrasts import Contrasts
from bpcore.errors import InputError
from bpcore.evaluation.misses import JudgedModel
from bpcore.evaluation.shares import Shares, aipw_of_test
from bpcore.numerics.arrays import Bools, Floats
from bpcore.numerics.splits import generator
from bpcore.policy.by_gain import NOT_SAFE, Goal, Offers
from bpcore.policy.hull import Steps

Targeting = Literal["better", "not shown", "worse", "nothing to buy"]
VERDICTS: dict[Targeting, str] = {
    "better": "Targeting is shown to beat spending at random.",
    "not shown": "Targeting is not shown to beat spending at random.",
    "worse": "Targeting did worse than spending at random.",
    "nothing to buy": "Money buys nothing more: nobody gains from a dearer arm that they may have.",
}
_SPENDS = 50
# The parts of the line at which the safety of those served is checked.
_CHECKED = 0.05, 0.2, 0.5, 1.0


@dataclass(frozen=True, eq=False)
class Plan:
    """As `allocate` takes them, but that `costs` is (rows, arms)."""

    costs: Floats
    safe_range: Any = None
    risk: float | None = None
    better: str | None = None
    budget_per_person: float | None = None


@dataclass(frozen=True)
class Point:
    """Means a person. The gain is over the control for all, with its 95% interval."""

    spend: float
    gain: float
    low: float
    high: float
    random: float


@dataclass(frozen=True)
class Unsafe:
    """The share of those served at a spend who end outside the safe range."""

    spend: float
    share: Estimate
    # What it was meant to be at most: the risk or, where arms are safe by their bounds, the FCR.
    risk: float

    @property
    def is_too_high(self) -> bool:
        return self.share.low > self.risk


@dataclass(frozen=True)
class GainCurve:
    points: list[Point]
    # The gain less that at random, averaged over the spends: the area between the two curves.
    lead: Estimate
    targeting: Targeting

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(map(asdict, self.points))
        verdict = VERDICTS[self.targeting]
        table.attrs.update(targeting=self.targeting, verdict=verdict, lead=asdict(self.lead))
        return table


@dataclass(frozen=True)
class Spending:
    goal: Goal
    offers: Offers
    contrasts: Contrasts
    # (rows, arms): who has a flag on neither that arm nor the control.
    unflagged: Bools
    # With a safe range: the shares in it, and the share outside that a safe arm is to have at most.
    safe: Shares | None
    risk: float

    @classmethod
    def of(cls, judged: JudgedModel, plan: Plan) -> Self:
        people = judged.prediction.people
        goal = Goal.of(people.model, plan.safe_range, plan.better)
        if not (judged.known.any() and judged.rows.weights.member.any()):
            raise InputError(
                "None of these rows has both a known treatment and an outcome that can be used, so "
                "there is nothing to judge the gain by."
            )
        check_not_as_paid(plan.costs, judged.rows.arm, judged.prediction.arms)
        safe = Shares.of_test(judged, goal.ends) if goal.ends else None
        if safe and goal.chance_of:
            aipw = safe.observed
        else:
            aipw = aipw_of_test(judged, people.mean(), judged.outcomes, judged.received.mean())
            aipw = aipw.rescaled(0, goal.sign)
        contrasts, two_values = Contrasts(aipw), people.model.profile.outcome.two_values
        if judged.true_outcomes is None:
            jump = 1.0 if goal.chance_of else float(np.ptp(two_values or 0))
            contrasts = Contrasts(aipw, people.forecast.odds, jump)
        offered = offers(_as_new(judged), plan.costs, plan.safe_range, plan.risk, plan.better)
        unflagged = ~people.flagged & ~people.flagged[:, :1]
        return cls(goal, offered, contrasts, unflagged, safe, plan.risk or people.forecast.fcr)

    @cached_property
    def steps(self) -> Steps:
        return Steps.of(self.offers.options)

    @property
    def share(self) -> Floats:
        return self.contrasts.share

    @cached_property
    def extra(self) -> Floats:
        """(rows, arms): the cost beyond the control's."""
        cost = np.asarray(self.offers.options.cost)
        return cost - cost[:, :1]

    @property
    def least(self) -> float:
        return float(self.share @ self.steps.least)

    @property
    def full(self) -> float:
        """The spend at which everyone has the best arm that they may."""
        return self.least + float(self.share[self.steps.person] @ self.steps.cost)

    def policy(self, spend: float) -> Floats:
        """(rows, arms): each person's chance of each arm."""
        return self.steps.mixed(self.steps.shares(spend, self.share), len(self.offers.arms))

    def price(self, spend: float) -> float:
        """The cost of the next unit of gain, as the model predicts it."""
        return self.steps.price_within(spend, self.share)

    def point(self, spend: float) -> Point:
        policy = self.policy(spend)
        # What each person must be given anyway displaces nobody.
        chosen = (policy * self.offers.options.cost).sum(axis=1) - self.steps.least
        priced = chosen / self.price(spend)
        gain = self.contrasts.mean(_over_control(policy), priced)
        random = float((_over_control(self._by_lot(policy)) * self.contrasts.scores).sum())
        # To serve a tenth of the people can move a share by ten points at most.
        served = self.share @ policy[:, 1:].sum(axis=1)
        most = served * self.goal.most_gain if served else np.inf
        # An estimate beyond that is luck, and its interval must not shrink with it.
        moved = np.clip(gain.estimate, -most, most) - gain.estimate
        found = gain.estimate, gain.low + min(moved, 0), gain.high + max(moved, 0)
        estimate, low, high = np.clip(found, -most, most).tolist()
        return Point(float(spend), estimate, low, high, random)

    def unsafe(self, spend: float) -> Unsafe | None:
        """An arm's safety is confirmed over all for whom it is called safe. A budget picks the
        cheap and the borderline from those, so it is checked again among the people served."""
        drawn = generator(0, "lottery").random((len(self.share), 1))
        arm = (self.policy(spend).cumsum(axis=1)[:, :-1] < drawn).sum(axis=1)
        if self.safe is None or not self.share @ (arm > 0):
            return None
        inside = self.safe.under(arm, self.safe.observed.expected, arm > 0)
        return Unsafe(float(spend), inside.taken_from(1), self.risk)

    @cached_property
    def checks(self) -> list[Unsafe]:
        share = self.share[self.steps.person]
        people, money = (np.append(0, of).cumsum() for of in (share, share * self.steps.cost))
        spends = np.unique(self.least + np.interp(people[-1] * np.array(_CHECKED), people, money))
        return [*filter(None, map(self.unsafe, spends))]

    def curve(self) -> GainCurve:
        if self.full <= self.least:
            return GainCurve([self.point(self.least)], Estimate(0.0, 0.0, 0.0), "nothing to buy")
        lead = self.area()
        targeting: Targeting = (
            "better" if lead.low > 0 else "worse" if lead.high < 0 else "not shown"
        )
        return GainCurve([self.point(spend) for spend in self._spends], lead, targeting)

    @property
    def _spends(self) -> Floats:
        return np.linspace(self.least, self.full, _SPENDS + 1)

    def area(self) -> Estimate:
        """The lead is linear in the policy, so its mean over the spends is the mean policy's."""
        policies = map(self.policy, self._spends[1:])
        return self.lead(sum(policies, np.zeros(self.extra.shape)) / _SPENDS)

    def warnings(self) -> list[str]:
        """What a reader of the curve alone could miss."""
        obstacle, found = self.offers.obstacle, list(self.offers.doubts)
        unsafe, open_to = (self.share @ (obstacle == why) for why in (NOT_SAFE, ""))
        if failed := [one for one in self.checks if one.is_too_high]:
            worst = max(failed, key=lambda one: one.share.low)
            found.append(
                f"At a spend of {figure(worst.spend)} a person, {worst.share.estimate:.0%} of "
                f"those served end outside the safe range (95% interval {worst.share.low:.0%} to "
                f"{worst.share.high:.0%}), which is above the risk of {figure(worst.risk)}. Do not "
                "count on the arms that are bought being safe."
            )
        if unsafe > open_to:
            found.append(
                "The curve leaves out most of those who would gain, since the arm is not shown to "
                "be safe for them. The risk sets how safe it must be: at 1, any gain counts."
            )
        return found

    def lead(self, policy: Floats) -> Estimate:
        """Of a policy over the lottery that spends as much on each arm."""
        # Where everyone ties, the two differ by rounding alone.
        contrast = (policy - self._by_lot(policy)).round(9)
        scores, open_to = self.contrasts.scores, self._tickets * self.unflagged
        effects = ((scores - scores[:, :1]) * self.unflagged).sum(axis=0)
        # The lottery is sized on these same rows, so an arm's average return is in neither side.
        returns = effects / np.maximum(self.share @ open_to, 1e-300)
        return self.contrasts.mean(contrast, (contrast * self._tickets) @ returns)

    @cached_property
    def _tickets(self) -> Floats:
        """(rows, arms): what the lottery matches. That is money, or else people for an arm that is
        free, or cheaper than the control."""
        paid = (self.extra >= 0).all(axis=0) & (self.share @ (self.extra * self.unflagged) > 0)
        return np.where(paid, self.extra, 1.0)

    def _by_lot(self, policy: Floats) -> Floats:
        """Each arm gets the money that `policy` gives it, and everyone unflagged the same chance
        of it. So to favour the arm that is best on average does not count as targeting."""
        spent, whole = (self.share @ (of * self._tickets) for of in (policy, self.unflagged))
        lots = self.unflagged * spent / np.maximum(whole, 1e-300)
        lots[:, 0] = 1 - lots[:, 1:].sum(axis=1)
        return lots


def _as_new(judged: JudgedModel) -> Prediction:
    """As `allocate` sees new people: for today, and with nothing learnt from these rows."""
    prediction, people = judged.prediction, judged.prediction.people
    if people.model.profile.nuisances.context is None:
        return prediction
    bounds = people.model.bounds(people.X, people.group, judged.rows.data.known_propensity, True)
    return replace(prediction, people=replace(people, bounds=bounds))


def _over_control(policy: Floats) -> Floats:
    return np.column_stack([-policy[:, 1:].sum(axis=1), policy[:, 1:]])
