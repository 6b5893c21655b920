"""The share of people in a range under a policy, and a rule's lines as such shares judge them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from bpcore.conformal.rates import Estimate
from bpcore.effects.aipw import AIPW
from bpcore.evaluation.all_rows import AllRows
from bpcore.evaluation.misses import JudgedModel
from bpcore.fitted.at_levels import AtLevels
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.outcome.model import within
from bpcore.policy.harms import Harm, clears_zero_among
from bpcore.policy.options import NO_CHOICE
from bpcore.policy.simple_rule import Leaf, Line, SimpleRule


def aipw_of_test(judged: JudgedModel, expected: Floats, values: Floats, as_had: Floats) -> AIPW:
    """`values` is (rows, arms). True outcomes stand in for the model's, and need no correction."""
    rows = judged.rows
    # Nobody can say what a person with no known treatment has now.
    rows = rows.with_weights(member=rows.weights.member * (rows.arm >= 0))
    if judged.true_outcomes is not None:
        return AIPW(rows, values[rows.own], values)
    people, own = judged.prediction.people, values[rows.own]
    completed = people.model.profile.outcome.completed(
        rows, own, people.forecast.distribution, people.predicted
    )
    return AIPW(rows, own, expected, as_had[rows.own]).completing(completed)


@dataclass(frozen=True)
class Shares:
    # Of being between the ends.
    observed: AIPW
    ends: tuple[float, float]
    # The rows, as the model encodes them.
    X: Floats
    group: Ints
    # People like those in one arm have that arm now.
    usual: int | None
    odds: float

    @classmethod
    def of_test(cls, judged: JudgedModel, ends: tuple[float, float]) -> "Shares":
        people, in_range = judged.prediction.people, within(judged.outcomes, ends)
        observed = aipw_of_test(judged, people.chance(ends), in_range, judged.received.chance(ends))
        usual = people.model.profile.nuisances.population_arm
        return cls(observed, ends, people.X, people.group, usual, people.forecast.odds)

    @classmethod
    def of_all(cls, rows: AllRows, people: AtLevels, ends: tuple[float, float]) -> "Shares":
        usual = people.model.profile.nuisances.population_arm
        return cls(rows.in_range(ends), ends, rows.X, rows.group, usual, people.forecast.odds)

    def on(self, rows: AllRows) -> "Shares":
        return replace(self, observed=rows.in_range(self.ends), X=rows.X, group=rows.group)

    def everyone_on(self, arm: int, among: Bools | None = None) -> Estimate:
        arms = np.full(len(self.X), arm)
        if arm == NO_CHOICE:
            return self.under(arms, self.observed.expected, among)
        return self._share(self._among(among), arms)

    def under(self, arm: Ints, expected: Floats, among: Bools | None = None) -> Estimate:
        """People with NO_CHOICE are treated as they are now."""
        observed, rows, left = self.observed, self.observed.rows, arm == NO_CHOICE
        policy = np.where(left, rows.arm if self.usual is None else self.usual, arm)
        if self.usual is None and observed.own is not None:
            is_own = rows.arm[:, None] == np.arange(rows.arm_count)
            expected = np.where(left[:, None] & is_own, observed.own[:, None], expected)
        # Someone left to current practice stands for nobody in another arm.
        importance = np.where(left, rows.weights.own_arm, rows.weights.importance)
        followed = observed.varied(expected, importance=importance)
        return self._share(followed if among is None else followed.among(among), policy)

    def lead(self, arm: int, rival: int, among: Bools | None) -> Estimate:
        return self._among(among).mean((1.0, arm), (-1.0, rival), odds=self.odds)

    def _among(self, chosen: Bools | None) -> AIPW:
        return self.observed if chosen is None or chosen.all() else self.observed.among(chosen)

    def _share(self, observed: AIPW, policy: Ints) -> Estimate:
        # A target's people have no row here, and so can only be given one arm for all.
        return observed.share(policy if observed.of_target is None else int(policy[0]), self.odds)


def judged_lines(rule: SimpleRule, shares: Shares) -> list[Line]:
    """With the rows' shares in place of the model's chances."""
    pairs = zip(rule.lines, rule.leaves, strict=True)
    return [_judged(line, leaf, rule, shares) for line, leaf in pairs]


def reconciled(rule: SimpleRule, harms: Sequence[Harm], shares: Shares | None) -> SimpleRule:
    """The rule, with no arm that `harms` or `shares` show to be the worse for its people."""
    if shares is None:
        return rule.heeding(harms, rule.is_safer)

    def is_safer(harm: Harm) -> bool:
        return shares.lead(harm.arm, harm.against, harm.holds(shares.X, shares.group)).low > 0

    rule, arms = rule.heeding(harms, is_safer), rule.people.model.profile.arms
    beaten = [
        Harm(leaf.arm, arms.index(line.rival), line.rule, "", leaf.members, (np.inf,))
        for line, leaf in zip(judged_lines(rule, shares), rule.leaves, strict=True)
        if line.lead and line.rival is not None and line.lead.high < 0
    ]
    return rule.avoiding(beaten)


def _judged(line: Line, leaf: Leaf, rule: SimpleRule, shares: Shares) -> Line:
    if line.arm is None:
        return line
    arms = rule.people.model.profile.arms
    harmful = {arms[k] for k in rule.harmful(leaf)}
    doubted = harmful & {arms[k] for k in rule.doubted(leaf)}
    known = [k for k, label in enumerate(arms) if line.chances[label] is not None]
    inside = leaf.holds(shares.X, shares.group)
    # Everyone's shares stand elsewhere too, and must be the same here.
    if not inside.all():
        inside = inside & ~shares.observed.rows.flagged[:, known].any(axis=1)
    found = {arms[k]: shares.everyone_on(k, inside).estimate for k in known}
    if np.isnan(list(found.values())).any():
        return replace(line, ties=[label for label in found if label not in (line.arm, *harmful)])
    leads = {arms[k]: shares.lead(leaf.arm, k, inside) for k in known if k != leaf.arm}
    rival = min(leads, key=lambda label: leads[label].estimate, default=None)
    level = unbeaten(leads)
    return replace(
        line,
        chances=line.chances | found,
        ties=[k for k in level if k not in harmful],
        rival=rival,
        lead=None if rival is None else leads[rival],
        avoided=[k for k in level if k in doubted],
    )


def unbeaten(leads: dict[str, Estimate]) -> list[str]:
    """Luck seldom puts one arm ahead of all, but often ahead of one of several. So short of that,
    each interval is widened for the number of pairs."""
    if all(lead.low > 0 for lead in leads.values()):
        return []
    pairs = comb(len(leads) + 1, 2)
    return [k for k, one in leads.items() if not clears_zero_among(one.estimate, one.low, pairs)]
