"""Who gains from an arm: the training rows' rules, as the test rows confirm them."""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.conformal.rates import Estimate, interval_stretch
from bpcore.diagnostics.overlap import Records
from bpcore.effects.forecast import effects_across
from bpcore.evaluation.all_rows import AllRows
from bpcore.evaluation.misses import JudgedModel
from bpcore.evaluation.shares import aipw_of_test
from bpcore.policy.harms import Harm, group_harms, searched_harms
from bpcore.policy.simple_rule import SimpleRule

# The chance of confirming any rule where the effect is the same for everyone: that of one side of
# a 95% interval.
_FALSE_RULE = 0.025


@dataclass(frozen=True)
class Gain:
    """A rule from the training rows, and the arm's effect on each side of it."""

    arm: str
    rule: str
    share: float
    effect: Estimate
    others: Estimate
    confirmed: bool


def check_rules(judged: JudgedModel, all_rows: AllRows | None = None) -> list[Gain]:
    """A rule is confirmed if the test rows' effect differs across it, in the direction seen in
    training. Its two effects are then those of `all_rows`, as every other average is."""
    people, gains = judged.prediction.people, []
    rules, odds = people.forecast.effect_rules, people.forecast.odds
    observed = aipw_of_test(judged, people.mean(), judged.outcomes, judged.received.mean())
    for found in rules:
        inside = found.rule.holds(people.X)
        effect, others = effects_across(observed, inside, found.arm, odds)
        confirmed = _differ(effect, others, found.direction, _FALSE_RULE / len(rules))
        share = float(judged.rows.share(inside))
        if confirmed and all_rows is not None:
            inside = found.rule.holds(all_rows.X)
            effect, others = effects_across(all_rows.aipw, inside, found.arm, odds)
            confirmed = _differ(effect, others, found.direction, _FALSE_RULE)
            share = float(all_rows.rows.share(inside))
        arm = judged.prediction.arms[found.arm]
        gains.append(Gain(arm, found.rule.words, share, effect, others, confirmed))
    return gains


def _differ(effect: Estimate, others: Estimate, direction: int, chance: float) -> bool:
    """The two 95% intervals are combined, then stretched to a one-sided test at this `chance`."""
    higher, lower = (effect, others) if direction > 0 else (others, effect)
    error = np.hypot(higher.estimate - higher.low, lower.high - lower.estimate)
    return bool(higher.estimate - lower.estimate > interval_stretch(chance) * error)


def found_harms(rule: SimpleRule, gains: list[Gain], effects: Records) -> list[Harm]:
    """Those that a reader can see in the confirmed gains, and in the groups' effects. The
    training rows' own follow, but for the groups', which `effects` replace."""
    people = rule.people
    better = people.model.profile.limits.better(rule.ends)
    confirmed = [
        replace(found, evidence=np.inf, effects=(gain.effect, gain.others))
        for found, gain in zip(people.forecast.effect_rules, gains, strict=True)
        if gain.confirmed
    ]
    searched = searched_harms(people, [*confirmed, *people.forecast.effect_rules], better)
    return [*searched, *group_harms(people, effects, better, rule.groups)]
