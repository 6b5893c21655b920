"""A rule that fits on a card, and weighs every outcome."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.policy.by_outcomes import MET, RULED_OUT, ByOutcomes, JointChoice
from bpcore.policy.leads import WITHIN_CHANCE
from bpcore.policy.options import NO_CHOICE
from bpcore.policy.simple_rule import EVERYONE, search_tree
from bpcore.rules.policy_tree import Tree, choices, leaves
from bpcore.rules.splits import path_words

# By judgement: to name an arm that is ruled out costs this much balance, however close it is.
_STAKE = 0.5


@dataclass(frozen=True)
class JointLine:
    rule: str
    people: int
    share: float
    # None where no arm is left for most of them.
    arm: str | None
    # By outcome, then by arm: their mean chance of being safe.
    chances: dict[str, dict[str, float]]
    # Those of them for whom its arm is flagged or ruled out, and their share of the line.
    excepted: int
    excepted_share: float
    # For each other arm that is not left to most of them, the outcomes that rule it out, and those
    # whose risk too few rows could confirm. It is in neither where it is flagged.
    ruled_out: dict[str, list[str]]
    unconfirmed: dict[str, list[str]]
    flagged: list[str]
    # The arms that are left, and that its own does not beat by more than chance.
    ties: list[str]

    @property
    def closed(self) -> set[str]:
        return {*self.ruled_out, *self.unconfirmed, *self.flagged}


@dataclass(frozen=True)
class JointRule:
    tree: Tree
    lines: list[JointLine]

    def arms_for(self, X: Floats, allowed: Bools) -> Ints:
        """NO_CHOICE where the card's arm is flagged or ruled out for that row."""
        on_card = choices(self.tree, X)
        is_left = np.column_stack([allowed, np.zeros(len(X), bool)])[np.arange(len(X)), on_card]
        return np.where(is_left, on_card, NO_CHOICE)

    def table(self) -> pd.DataFrame:
        rows = [
            (one.rule + f" ({WITHIN_CHANCE})" * bool(one.ties), one.people, one.arm, one.excepted)
            for one in self.lines
        ]
        return pd.DataFrame(rows, columns=["rule", "people", "arm", "excepted"])


def find_joint_rule(
    policy: ByOutcomes,
    choice: JointChoice,
    chances: Mapping[str, Floats],
    X: Floats,
    weight: Floats,
) -> JointRule:
    """For the encoded rows `X`, of which no outcome is needed."""
    if not weight.any():
        raise InputError("A rule needs some people to be found for: X has no rows.")
    profile, allowed, leads = policy.joint.first.profile, choice.options.allowed, policy.leads
    arms, total = profile.arms, sum(policy.weights.values())
    balance, lead = policy.balance(chances) / total, leads.by_person / total ** bool(policy.worth)
    # To name an arm that harms is no better than to withhold one that helps.
    tree, _ = search_tree(
        X, profile.encoder, balance, ~allowed, weight, lead, withheld=1, least_stake=_STAKE
    )

    def line(words: str, inside: Bools, arm: int) -> JointLine:
        share = weight * inside / (weight @ inside)
        left = share @ allowed > 0.5
        out: list[dict[str, list[str]]] = [{}, {}]
        for other in (one for one in np.flatnonzero(~left) if one != arm):
            judged = choice.judgement[:, other]
            failing = share @ (judged != MET)
            for k in np.flatnonzero(
                (failing > 0.5) | (failing == failing.max()) & (failing > 0.25)
            ):
                is_unconfirmed = share @ (judged[:, k] == RULED_OUT) < failing[k] / 2
                out[int(is_unconfirmed)].setdefault(arms[other], []).append(list(policy.ends)[k])
        has_arm = arm < len(arms)
        excepted = inside & ~allowed[:, arm] if has_arm else np.zeros_like(inside)
        return JointLine(
            words,
            int(inside.sum()),
            float(weight @ inside / weight.sum()),
            arms[arm] if has_arm else None,
            {
                name: dict(zip(arms, (share @ chance).tolist(), strict=True))
                for name, chance in chances.items()
            },
            int(excepted.sum()),
            float(share @ excepted),
            out[0],
            out[1],
            [arms[k] for k in np.flatnonzero(share @ choice.flagged > 0.5)],
            [
                arms[k]
                for k in np.flatnonzero(left)
                if has_arm and k != arm and not leads.beats[arm, k]
            ],
        )

    lines = []
    for path, arm in leaves(tree):
        inside = np.all([weight > 0, *(split.holds(X) == yes for split, yes in path)], axis=0)
        lines.append(line(path_words(path, X, profile.encoder) if path else EVERYONE, inside, arm))
    return JointRule(tree, lines)
