"""A study's budget as the test rows judge it: the gain curve, and who is served."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpcore.answers.allocation import price_for
from bpcore.data.groups import MISSING_GROUP
from bpcore.data.labels import as_labels
from bpcore.diagnostics.overlap import Records
from bpcore.evaluation.gains import Gain
from bpcore.evaluation.misses import JudgedModel
from bpcore.evaluation.spending import GainCurve, Plan, Point, Spending, Unsafe
from bpcore.fitted.at_levels import AtLevels
from bpcore.numerics.arrays import Bools, Floats
from bpcore.policy.by_gain import Goal
from bpcore.policy.harms import Harm, group_harms, searched_harms
from bpcore.policy.simple_rule import EVERYONE, Leaf, Line, SimpleRule


@dataclass(frozen=True)
class Served:
    # None for everyone.
    group: str | None
    # The group's share of the people, and of the money that is spent beyond the control's cost.
    people: float
    money: float
    # By arm: the share of the group's people who get it. The control is left out.
    given: dict[str, float]


@dataclass(frozen=True)
class Conflict:
    """People who are served, of a kind that the run finds to do better with the control."""

    arm: str
    # Completes "people with ...".
    who: str
    # Of all who get that arm.
    share: float


@dataclass(frozen=True)
class Budget:
    # None where the study has costs alone. Everyone then has the best arm that they may.
    per_person: float | None
    # "higher" or "lower" where the gain is in the mean. Else it is in the chance between `ends`.
    better: str | None
    ends: tuple[float, float] | None
    curve: GainCurve
    # The rest is at the budget, or at the curve's end if that comes first.
    at_budget: Point
    # The cost of the next unit of gain, as the model predicts it. None where nobody waits.
    price: float | None
    served: list[Served]
    unsafe: Unsafe | None
    # The share of people for whom nothing may be bought, by the reason.
    left_out: dict[str, float]
    conflicts: list[Conflict]
    # Whether an arm costs more for some people than for others.
    costs_differ: bool
    # As `allocate` would warn of them.
    doubts: list[str]


def judge_budget(
    judged: JudgedModel,
    plan: Plan,
    effects: Records,
    gains: Sequence[Gain] = (),
    rule: SimpleRule | None = None,
    lines: Sequence[Line] = (),
) -> Budget:
    """The rest are what the run reports: its averages, who gains, and the rule as it is judged.
    The test rows had a say in those, so they are set beside the allocation, and never change it."""
    spending = Spending.of(judged, plan)
    goal, budget_per_person = spending.goal, plan.budget_per_person
    harms = [*_reported_harms(judged.prediction.people, goal, effects, gains)]
    if rule is not None and rule.ends == goal.chance_of:
        # The rule has weighed those harms to the mean against the chance.
        outweighed = {(one.arm, one.who) for one in rule.outweighed}
        kept = [
            one for one in harms if (one.arm, one.who) not in outweighed and one.who != EVERYONE
        ]
        harms = [*_ruled_out(rule, lines), *kept]
    spend, share = spending.full, spending.share
    if budget_per_person is not None:
        price_for(spending.offers, budget_per_person, share)  # refuses too small a budget
        spend = min(spend, budget_per_person)
    policy, obstacle, price = (
        spending.policy(spend),
        spending.offers.obstacle,
        spending.price(spend),
    )
    money = share * (policy * spending.extra.clip(0)).sum(axis=1)
    money /= money.sum() or 1.0

    def served(group: str | None, inside: Bools) -> Served:
        given = np.average(policy[inside], axis=0, weights=share[inside]).clip(0, 1).round(12)
        by_arm = dict(zip(spending.offers.arms[1:], given[1:].tolist(), strict=True))
        return Served(group, float(share @ inside), float(money @ inside), by_arm)

    left_out = {why: float(share @ (obstacle == why)) for why in set(obstacle[share > 0]) - {""}}
    conflicts = _conflicts(judged, share[:, None] * policy, harms)
    return Budget(
        per_person=budget_per_person,
        better=plan.better,
        ends=goal.chance_of,
        curve=spending.curve(),
        at_budget=spending.point(spend),
        price=price if np.isfinite(price) else None,
        served=[served(group, inside) for group, inside in _groups(judged) if share @ inside],
        unsafe=spending.unsafe(spend),
        left_out=dict(sorted(left_out.items(), key=lambda pair: (-pair[1], pair[0]))),
        conflicts=sorted(conflicts, key=lambda one: -one.share),
        costs_differ=bool(np.ptp(spending.extra, axis=0).any()),
        doubts=list(spending.offers.doubts),
    )


def _groups(judged: JudgedModel) -> Iterator[tuple[str | None, Bools]]:
    yield None, np.ones(len(judged.rows), dtype=bool)
    if judged.groups is not None:
        found, groupings = as_labels(judged.groups), judged.prediction.model.groupings
        for label in groupings[0].in_order(found.levels) if groupings else found.levels:
            yield label, found.codes == found.levels.index(label)
        yield MISSING_GROUP, found.codes < 0


def _reported_harms(
    people: AtLevels, goal: Goal, effects: Records, gains: Sequence[Gain]
) -> Iterator[Harm]:
    arms, better = people.model.profile.arms, goal.better
    for one in (one for one in effects if one["group"] is None):
        least = min(-better * one["low"], -better * one["high"])
        yield Harm(arms.index(one["arm"]), 0, EVERYONE, "", Leaf((), 0).members, (least,))
    confirmed = [
        replace(found, evidence=np.inf, effects=(gain.effect, gain.others))
        for found, gain in zip(people.forecast.effect_rules, gains, strict=False)
        if gain.confirmed
    ]
    yield from searched_harms(people, confirmed, better)
    yield from group_harms(people, effects, better, people.model.group_name)


def _ruled_out(rule: SimpleRule, lines: Sequence[Line]) -> Iterator[Harm]:
    """The arms that a line of the rule passes over for the control."""
    for leaf, line in zip(rule.leaves, lines, strict=True):
        for arm, (label, chance) in enumerate(line.chances.items()):
            if leaf.arm == 0 < arm and line.arm and chance is not None and label not in line.ties:
                who = line.rule.partition(", unless flagged")[0]
                yield Harm(arm, 0, who, "", leaf.members, (np.inf,))


def _conflicts(judged: JudgedModel, given: Floats, harms: Sequence[Harm]) -> Iterator[Conflict]:
    people, seen = judged.prediction.people, set()
    for harm in (one for one in harms if one.is_shown and one.against == 0):
        of_arm = given[:, harm.arm]
        among = of_arm @ harm.holds(people.X, people.group)
        if among > 1e-9 and (harm.arm, harm.who) not in seen:
            seen.add((harm.arm, harm.who))
            yield Conflict(judged.prediction.arms[harm.arm], harm.who, float(among / of_arm.sum()))
