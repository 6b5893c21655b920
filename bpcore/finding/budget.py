"""What a budget buys, in plain sentences."""

import math
from dataclasses import dataclass

from bpcore.answers import EVERYONE, NOT_SAFE
from bpcore.conformal.rates import Estimate
from bpcore.data.figures import figure
from bpcore.evaluation.budget import Budget
from bpcore.evaluation.spending import VERDICTS
from bpcore.finding.phrases import Phrases
from bpcore.finding.wording import number, percent, share_within, signed

# By judgement: fewer exceptions than this share of an arm are left off the first screen.
_NOTABLE = 0.1


@dataclass(frozen=True)
class BudgetWords:
    phrases: Phrases
    budget: Budget

    @property
    def measure(self) -> str:
        return (
            self.phrases.measure if self.budget.better else f"the share of people with {self._goal}"
        )

    @property
    def _goal(self) -> str:
        assert self.budget.ends is not None
        return self.phrases.goal_between(*self.budget.ends)

    @property
    def scale(self) -> float:
        """From a gain to the units that it is shown in."""
        return self.phrases.size(1.0) if self.budget.better else 100.0

    @property
    def unit(self) -> str:
        return (
            self.phrases.unit if self.budget.better and not self.phrases.found.binary else " points"
        )

    @property
    def way(self) -> str:
        return "fall" if self.budget.better == "lower" else "rise"

    def answer(self) -> list[str]:
        """For the first screen."""
        if not self._served:
            return [self._nobody()]
        notable = any(one.share >= _NOTABLE for one in self.budget.conflicts)
        said = f"{self._bought()}{self._unconfirmed()} {self._verdict()}."
        failed = self.budget.unsafe is not None and self.budget.unsafe.is_too_high
        return [said, *self._safety()[:failed], *self._conflicts()[:notable]]

    def sentences(self) -> list[str]:
        if not self._served:
            return [self._nobody()]
        return [
            f"{self._bought()}{self._at_random()}{self._unconfirmed()}",
            *self._safety(),
            self._targeting(),
            *self._conflicts(),
            *self.budget.doubts,
        ]

    def price(self, threshold: float | None = None) -> str:
        """`threshold` is the served model's, from the training rows."""
        # A yes-or-no outcome may be coded with any two values.
        is_share = self.unit == " points"
        per_case = 100 / self.scale if is_share else 1.0
        if not is_share:
            gained = f"{self.way} of 1{self.unit} in {self.phrases.outcome}, for one person"
        elif self.budget.better:
            gained = f"case {'prevented' if self.way == 'fall' else 'gained'}"
        else:
            gained = f"person with {self._goal}"
        said = "Nobody is left waiting: more money would buy nothing."
        if (price := self.budget.price) is not None:
            cost = number(per_case * price)
            said = (
                f"Past the budget, the model predicts a cost of {cost} for each further {gained}."
            )
        if threshold:
            most = number(per_case * threshold)
            said += (
                f" Asked about one person, the served model pays up to {most} for each {gained}: "
                "the price at which the training rows spend the budget."
            )
        return said

    @property
    def _served(self) -> float:
        return min(sum(self.budget.served[0].given.values()), 1.0)

    def _nobody(self) -> str:
        if self.budget.curve.targeting != "nothing to buy":
            return f"A budget of {figure(self.budget.at_budget.spend, 6)} a person serves nobody."
        said = VERDICTS["nothing to buy"]
        if unsafe := self.budget.left_out.get(NOT_SAFE):
            said += (
                f" For {percent(unsafe)} of people, the arm that would gain is not shown to be "
                "safe. The risk sets how safe it must be: at 1, any gain counts."
            )
        return said

    def _bought(self) -> str:
        budget, point = self.budget, self.budget.at_budget
        spend, whom = figure(point.spend), f"{percent(self._served)} of people"
        if budget.per_person is None:
            said = f"With no limit, {whom} are served, for {spend} a person."
        elif point.spend < budget.per_person:
            given = figure(budget.per_person, 6)
            said = f"Of a budget of {given} a person, {spend} serves all who may be: {whom}."
        else:
            said = f"A budget of {figure(budget.per_person, 6)} a person serves {whom}."
        against = f"Against {self.phrases.named(self.phrases.found.control)} for all"
        if point.low > 0 or point.high < 0:
            way = "raises" if self._sign * point.gain > 0 else "lowers"
            size = number(self.scale * abs(point.gain))
            low, high = sorted(self.scale * abs(end) for end in (point.low, point.high))
            harm = " That is a loss: do not spend the budget in this way." * (point.high < 0)
            return (
                f"{said} {against}, that {way} {self.measure} by {size}{self.unit} (95% interval "
                f"{number(low)} to {number(high)}), counting those not served.{harm}"
            )
        change = self._amount(Estimate(point.gain, point.low, point.high), self._sign)
        return f"{said} {against}, that has no clear effect on {self.measure}: {change}."

    @property
    def _sign(self) -> int:
        """From a gain to the change in the measure."""
        return -1 if self.budget.better == "lower" else 1

    def _amount(self, found: Estimate, sign: int = 1) -> str:
        size = f"{signed(sign * self.scale * found.estimate)}{self.unit}"
        if math.isinf(found.low):
            return f"{size} (too few rows for an interval)"
        low, high = sorted(sign * self.scale * end for end in (found.low, found.high))
        return f"{size} (95% interval {signed(low)} to {signed(high)})"

    def _safety(self) -> list[str]:
        if (unsafe := self.budget.unsafe) is None:
            return []
        if math.isnan(unsafe.share.estimate):
            return ["No test row had the arm bought for it, so its safety is unchecked."]
        said = f"Of those served, {share_within(unsafe.share)} end outside the safe range"
        accepted = f"the accepted {percent(unsafe.risk)}"
        if unsafe.is_too_high:
            return [f"{said}. That is more than {accepted}: do not count on their being safe."]
        if unsafe.share.estimate > unsafe.risk:
            return [f"{said}: above {accepted}, though within chance."]
        return [f"{said}."]

    def _at_random(self) -> str:
        change = signed(self._sign * self.scale * self.budget.at_budget.random)
        return f" For the same money spent at random, the change is {change}{self.unit}."

    def _unconfirmed(self) -> str:
        """The test rows alone may show by luck what all the rows do not."""
        found, budget = self.phrases.found, self.budget
        if budget.at_budget.low <= 0 or budget.curve.targeting == "better":
            return ""
        bought = [arm for arm, share in budget.served[0].given.items() if share]
        if budget.better:
            effects = [found.average_effect[arm] for arm in bought]
            shown = any(min(self._sign * one.low, self._sign * one.high) > 0 for one in effects)
        else:
            shown = not found.simple_rule or any(
                one.arm in bought and found.control not in one.ties for one in found.simple_rule
            )
        if shown:
            return ""
        return " Take that gain as unconfirmed: only the test rows show it, and not all the rows."

    def _verdict(self) -> str:
        budget = self.budget
        said = VERDICTS[budget.curve.targeting].removesuffix(".")
        if budget.curve.targeting == "better" and budget.at_budget.low <= 0:
            return f"{said}, but not to beat spending nothing"
        return said

    def _targeting(self) -> str:
        curve, found = self.budget.curve, self.phrases.found
        if curve.targeting == "nothing to buy":
            return VERDICTS[curve.targeting]
        lead = self._amount(curve.lead)
        said = f"{self._verdict()}. Averaged over all spends, its lead in gain is {lead}."
        if curve.targeting == "better":
            cheap = " Some or all of that may come from serving those who cost least."
            return said + cheap * self.budget.costs_differ
        by_person = found.decision and found.decision.by_person and found.decision.by_person.shown
        if by_person or len(found.simple_rule) > 1 or any(one.confirmed for one in found.who_gains):
            said += (
                " That does not undo the differences between people that are shown above: it tests "
                "only the order in which they would be served."
            )
        return said

    def _conflicts(self) -> list[str]:
        words, said = self.phrases, []
        for one in self.budget.conflicts:
            arm, control = words.named(one.arm), words.arm(words.found.control)
            if one.who.startswith(EVERYONE):
                kind = f"People as a whole do better with {control} than with {arm}"
            else:
                kind = (
                    f"Of those given {arm}, {percent(one.share)} are people with "
                    f"{words.kind(one.who)}, who as a whole do better with {control}"
                )
            said.append(f"{kind}. The budget serves those whom the model takes for exceptions.")
        return said
