"""Who gains from an arm: the training rows' rules, as the test rows confirm them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from bpcore.conformal.rates import Estimate
from bpcore.diagnostics.overlap import Records
from bpcore.effects.forecast import effects_across
from bpcore.evaluation.all_rows import AllRows
from bpcore.evaluation.misses import JudgedModel
from bpcore.evaluation.shares import aipw_of_test
from bpcore.fitted.at_levels import AtLevels
from bpcore.policy.harms import Harm, group_harms, searched_harms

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
        higher, lower = (effect, others) if found.direction > 0 else (others, effect)
        # The two 95% intervals are combined, then stretched to a one-sided Bonferroni test.
        error = np.hypot(higher.estimate - higher.low, lower.high - lower.estimate)
        stretch = ndtri(1 - _FALSE_RULE / len(rules)) / ndtri(0.975)
        confirmed = bool(higher.estimate - lower.estimate > stretch * error)
        share = float(judged.rows.share(inside))
        if confirmed and all_rows is not None:
            inside = found.rule.holds(all_rows.X)
            effect, others = effects_across(all_rows.aipw, inside, found.arm, odds)
            share = float(all_rows.rows.share(inside))
        arm = judged.prediction.arms[found.arm]
        gains.append(Gain(arm, found.rule.words, share, effect, others, confirmed))
    return gains


def found_harms(people: AtLevels, gains: list[Gain], effects: Records, better: int) -> list[Harm]:
    """Those that a reader can see in the confirmed gains, and in the groups' effects."""
    confirmed = [
        replace(found, evidence=np.inf, effects=(gain.effect, gain.others))
        for found, gain in zip(people.forecast.effect_rules, gains, strict=True)
        if gain.confirmed
    ]
    return [*searched_harms(people, confirmed, better), *group_harms(people, effects, better)]
