"""Benefit against harm: what each arm does to every outcome, and what that adds up to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bpcore.conformal.rates import Estimate
from bpcore.effects.number_needed import NumberNeeded, number_needed
from bpcore.evaluation.choices import Decision
from bpcore.evaluation.together import AllSafe, JointAdvice
from bpcore.policy.joint_rule import JointLine


@dataclass(frozen=True)
class Unsafe:
    """The share of people outside one outcome's safe range, by arm."""

    share: dict[str, Estimate]
    # Less the control's, and the people treated for one more or one fewer.
    difference: dict[str, Estimate]
    number_needed: dict[str, NumberNeeded]


@dataclass(frozen=True)
class Weighed:
    """At one set of worths: the simple rule, and the net benefit of each arm for everyone."""

    worth: dict[str, float]
    rule: list[JointLine]
    # The sum of worth times the change in the share who are safe, against the control.
    net_benefit: dict[str, Estimate]


@dataclass(frozen=True)
class Balance:
    # By outcome, for those that have a safe range.
    unsafe: dict[str, Unsafe]
    as_asked: Weighed
    # By further outcome: at other worths of it, from the lowest up.
    by_worth: dict[str, list[Weighed]]
    # By further outcome, then by arm: the worth at which the arm's net benefit is 0. There is one
    # only where the arm is shown to change that outcome, and moves the others the other way.
    break_even: dict[str, dict[str, float]]
    all_safe: dict[str, AllSafe]


def weigh_up(advice: JointAdvice, decisions: Mapping[str, Decision]) -> Balance:
    """`decisions` are those of the outcomes that have a safe range."""
    unsafe = {name: _unsafe(one) for name, one in decisions.items()}
    control = next(iter(next(iter(decisions.values())).all_on))

    def weighed(worth: dict[str, float], rule: list[JointLine]) -> Weighed:
        weights = np.array([worth.get(name, 0.0) for name in decisions])
        net = {
            arm: _weighted_sum(
                [one.against_control[arm] for one in decisions.values()], weights, alike
            )
            for arm, alike in advice.errors_alike.items()
        }
        return Weighed(worth, _reconciled(rule, net, control), net)

    by_worth: dict[str, list[Weighed]] = {}
    for one in advice.by_worth:
        by_worth.setdefault(one.outcome, []).append(weighed(one.weights, one.rule))
    break_even: dict[str, dict[str, float]] = {name: {} for name in by_worth}
    for name, (without, *_) in by_worth.items():
        for arm, own in decisions[name].against_control.items():
            others = without.net_benefit[arm].estimate
            if own.low * own.high > 0 > others * own.estimate:
                break_even[name][arm] = -others / own.estimate
    as_asked = weighed(advice.weights, advice.rule)
    return Balance(unsafe, as_asked, by_worth, break_even, advice.all_safe)


def _unsafe(decision: Decision) -> Unsafe:
    difference = {arm: one.taken_from(0) for arm, one in decision.against_control.items()}
    return Unsafe(
        {arm: one.taken_from(1) for arm, one in decision.all_on.items()},
        difference,
        {arm: number_needed(one) for arm, one in difference.items()},
    )


def _weighted_sum(terms: list[Estimate], weights: np.ndarray, alike: list[list[float]]) -> Estimate:
    """Each side's distance combines the terms' own, as in Zou and Donner (2008)."""
    used = weights > 0
    estimate, low, high = np.array([[*vars(one).values()] for one in terms])[used].T * weights[used]
    correlation, total = np.array(alike)[np.ix_(used, used)], float(estimate.sum())
    if not np.isfinite([low, high]).all():
        return Estimate(total, -np.inf, np.inf)
    below, above = (
        max(gap @ correlation @ gap, 0) ** 0.5 for gap in (estimate - low, high - estimate)
    )
    return Estimate(total, total - float(below), total + float(above))


def _reconciled(rule: list[JointLine], net: dict[str, Estimate], control: str) -> list[JointLine]:
    """A rule of one line is a claim about everyone, which the net benefit tests on more rows."""
    line = rule[0]
    if len(rule) > 1 or line.arm is None or line.excepted:
        return rule
    left = [arm for arm in (control, *net) if arm != line.arm and arm not in line.closed]

    def is_beaten(arm: str) -> bool:
        assert line.arm is not None
        if control not in (arm, line.arm):
            return arm not in line.ties
        return net[line.arm].low > 0 if arm == control else net[arm].high < 0

    return [replace(line, ties=[arm for arm in left if not is_beaten(arm)])]
