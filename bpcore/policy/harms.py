"""The kinds of people whom an arm is found to leave worse off, which no rule may contradict."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bpcore.conformal.rates import Estimate, interval_stretch
from bpcore.diagnostics.overlap import Records
from bpcore.effects.forecast import EffectRule
from bpcore.fitted.at_levels import AtLevels
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.rules.conditions import words_for_the_rest

# A kind of person found by a search is believed, with no test rows, above this log likelihood
# ratio: e^3 is 20 to 1, after the search's own cost.
_STRONG_EVIDENCE = 3.0
# By judgement: a gain in the chance that the model's noise seldom gives against its own mean.
SAFER = 0.03


@dataclass(frozen=True)
class Harm:
    arm: int
    # The arm that it is worse than.
    against: int
    # Each completes "people with ...": those harmed, and the others.
    who: str
    others: str
    # From the encoded covariates and the groups to (rows, parts). Each group is a part.
    members: Callable[[Floats, Ints], Bools]
    # For each part, the least harm to the mean that its 95% interval allows.
    least: tuple[float, ...]
    is_to_groups: bool = False
    # False where so many groups were looked at that luck could have shown it. It is heeded still.
    is_clear: bool = True

    @property
    def is_shown(self) -> bool:
        return min(self.least) > 0

    def holds(self, X: Floats, group: Ints) -> Bools:
        return np.asarray(self.members(X, group).any(axis=1))


def harms_in_training(people: AtLevels, better: int, groups: str) -> list[Harm]:
    """`better` is 1 where a higher outcome is wanted, -1 a lower, and 0 neither."""
    return [
        *searched_harms(people, people.forecast.effect_rules, better),
        *group_harms(people, people.forecast.effects, better, groups),
    ]


def searched_harms(people: AtLevels, rules: Iterable[EffectRule], better: int) -> Iterator[Harm]:
    """On either side of each rule that stands out. Those with weak evidence are never shown."""
    for found in (one for one in rules if one.evidence > 0):
        rule = found.rule
        sides = rule.words, words_for_the_rest(rule, people.X, people.model.profile.encoder)
        for side, effect in enumerate(found.effects):
            if (worse := _worse(found.arm, effect, better)) is None:
                continue

            def members(X: Floats, _: Ints, rule: EffectRule = found, side: int = side) -> Bools:
                return (rule.rule.holds(X) != side)[:, None]

            arm, against, least = worse
            least = least if found.evidence > _STRONG_EVIDENCE else min(least, 0.0)
            yield Harm(arm, against, sides[side], sides[1 - side], members, (least,))


def group_harms(people: AtLevels, effects: Records, better: int, name: str) -> Iterator[Harm]:
    profile = people.model.profile
    harmed: dict[tuple[int, int], dict[str, float]] = {}
    clear = set()
    for one in (one for one in effects if one["group"] in profile.group_labels):
        effect = Estimate(one["estimate"], one["low"], one["high"])
        if (worse := _worse(profile.arms.index(one["arm"]), effect, better)) and worse[2] > 0:
            harmed.setdefault(worse[:2], {})[one["group"]] = worse[2]
            if clears_zero_among(abs(effect.estimate), worse[2], len(effects)):
                clear.add(worse[:2])
    for (arm, against), least in harmed.items():
        codes = [profile.group_labels.index(label) for label in least]
        rest = [label for label in profile.group_labels if label not in least]
        others = f"= {rest[0]}" if len(rest) == 1 else f"other than {_either(list(least))}"

        def members(_: Floats, group: Ints, codes: list[int] = codes) -> Bools:
            return group[:, None] == codes

        who = f"{name} = {_either(list(least))}"
        sizes, is_clear = tuple(least.values()), (arm, against) in clear
        yield Harm(arm, against, who, f"{name} {others}", members, sizes, True, is_clear)


def clears_zero_among(estimate: float, low: float, comparisons: int) -> bool:
    """Whether a 95% interval does, once it is widened for their number (Bonferroni)."""
    return estimate > interval_stretch(0.025 / comparisons) * (estimate - low)


def _worse(arm: int, effect: Estimate, better: int) -> tuple[int, int, float] | None:
    """Of the arm and the control: the worse, the other, and the least difference."""
    if not (way := np.sign(np.nan_to_num(better * effect.estimate))):
        return None
    least = float(min(way * better * effect.low, way * better * effect.high))
    return (0, arm, least) if way > 0 else (arm, 0, least)


def _either(labels: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))
