"""A rule that fits on a card: who should have which arm, by at most two questions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.effects.forecast import Forecast
from bpcore.errors import InputError
from bpcore.fitted.at_levels import AtLevels
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.outcome.model import chances
from bpcore.policy.options import Options
from bpcore.rules.policy_tree import Tree, TreeSearch, choices, leaves
from bpcore.rules.splits import path_words

SEARCHED_ROWS = 5_000
# To withhold the better arm from one person is as bad as to name a flagged one for this many.
_WITHHELD = 3
# Standard errors by which choosing by person must lead, before any split is believed.
_CLEAR_LEAD = 2.0
# A line of the card must keep this share of all people in range, or a tenth of the lead if less.
_LINE_COST = 0.01


@dataclass(frozen=True)
class Line:
    rule: str
    people: int
    share: float
    # None where every arm is flagged for most of them.
    arm: str | None
    # Each arm's mean chance; None if it is flagged for most of them. Flagged people are left out.
    chances: dict[str, float | None]
    # Those of its people for whom its arm is flagged, and to whom it therefore gives none.
    flagged: int


@dataclass(frozen=True)
class SimpleRule:
    tree: Tree
    lines: list[Line]

    def table(self) -> pd.DataFrame:
        rows = [
            (one.rule, one.people, one.arm, np.nan if one.arm is None else one.chances[one.arm])
            for one in self.lines
        ]
        return pd.DataFrame(rows, columns=["rule", "people", "arm", "chance"])

    def arms_for(self, people: AtLevels) -> Ints:
        """Each row's arm, or NO_CHOICE where the card's arm is flagged for that row."""
        on_card = choices(self.tree, people.X)[:, None] == np.arange(people.flagged.shape[1])
        return Options(np.zeros(on_card.shape), ~people.flagged).only(on_card).choose()


def find_rule(people: AtLevels, safe_range: object, weight: Floats) -> SimpleRule:
    """`weight` is how much each row counts. No outcome of these rows is needed."""
    model, X, flagged = people.model, people.X, people.flagged
    arms, ends = model.profile.arms, model.profile.outcome.check_range(safe_range)
    chance = people.chance(ends)
    if not weight.any():
        raise InputError("A rule needs some people to be found for: X has no rows.")
    lead = _clear_lead(people.forecast, ends)
    merit = chance if lead else _alike(chance, flagged, weight)
    first = int(merit[0].argmax())
    reward = _by_chance(merit, flagged, lead) if lead else _by_rank(merit, flagged)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(weight))[:SEARCHED_ROWS]
    barred = np.column_stack([flagged, np.zeros(len(X), dtype=bool)])
    share = weight[rows] / weight[rows].sum()
    search = TreeSearch(X[rows], model.profile.encoder, share, reward[rows], barred[rows])
    tree = search.best(
        float(np.clip(lead / 10, _LINE_COST / 10, _LINE_COST)) if lead else _LINE_COST
    )

    lines = []
    for path, arm in leaves(tree):
        inside = np.all([weight > 0, *(split.holds(X) == yes for split, yes in path)], axis=0)
        words = path_words(path, X, model.profile.encoder)
        is_arm = arm < len(arms)
        if not lead and path and is_arm and arm != first and flagged[inside, first].mean() > 0.5:
            words += f" (only because {arms[first]} is mostly flagged there)"
        excepted = int(flagged[inside, arm].sum()) if is_arm else 0
        if excepted:
            words += _exception(people, inside, arm)
        trusted = (weight * inside)[:, None] * ~flagged
        means = {
            label: float(np.average(chance[:, k], weights=trusted[:, k]))
            if k == arm or trusted[:, k].sum() > weight[inside].sum() / 2
            else None
            for k, label in enumerate(arms)
        }
        label = arms[arm] if is_arm else None
        part = float(weight[inside].sum() / weight.sum())
        lines.append(Line(words, int(inside.sum()), part, label, means, excepted))
    return SimpleRule(tree, lines)


def _by_chance(chance: Floats, flagged: Bools, lead: float) -> Floats:
    """Rewards, with a last column for no arm. A flagged arm earns a little less than the worst."""
    known = np.ma.masked_array(chance, flagged)
    worst, stakes = known.min(axis=1).filled(0), known.ptp(axis=1).filled(0)
    stake = max(lead, stakes.sum() / max(np.count_nonzero(stakes), 1))
    arms = np.where(flagged, worst[:, None] - stake / _WITHHELD, chance)
    return np.column_stack([arms, worst - stake * ~flagged.all(axis=1)])


def _by_rank(merit: Floats, flagged: Bools) -> Floats:
    """The same, where all that counts is to give each person their best unflagged arm."""
    known = np.where(flagged, -np.inf, merit)
    passed_over = known < known.max(axis=1, keepdims=True)
    arms = np.where(flagged, 1.0, _WITHHELD * passed_over)
    return -np.column_stack([arms, _WITHHELD * ~flagged.all(axis=1)])


def _exception(people: AtLevels, inside: Bools, arm: int) -> str:
    """Whoever holds the card has no model to raise a flag, so a violation is spelt out."""
    violations = [
        violation.rule.words
        for violation in people.model.profile.nuisances.violations
        if violation.arm == arm and violation.rule.holds(people.X[inside]).any()
    ]
    return ", unless flagged" + f" (as with {', or '.join(violations)})" * bool(violations)


def _alike(chance: Floats, flagged: Bools, weight: Floats) -> Floats:
    """As if the arms ranked the same for everyone, so that only a flag can cause a split."""
    trusted = weight[:, None] * ~flagged
    level = (trusted * chance).sum(axis=1) / np.maximum(trusted.sum(axis=1), 1e-300)
    compared = trusted * ((~flagged).sum(axis=1, keepdims=True) > 1)
    leads = (compared * (chance - level[:, None])).sum(0) / np.maximum(compared.sum(0), 1e-300)
    return level[:, None] + leads


def _clear_lead(forecast: Forecast, ends: tuple[float, float]) -> float:
    """By how much each person's best chance beat the best single arm on the held-out outcomes, or
    0 if luck could explain it. The model's own chances always predict some gain."""
    held = forecast.held_out
    chance = chances(forecast.distribution, held.predicted, ends)
    rows, arms = np.arange(len(chance)), chance.shape[1]
    best = Options(chance, ~held.flagged).choose()
    error = ((held.y >= ends[0]) & (held.y <= ends[1])) - chance[rows, held.arm]
    # Each arm's rows stand for everyone.
    share, leads = held.weight / held.weight.sum() * arms, []
    for arm in np.flatnonzero(~held.flagged.all(axis=0)):
        rival = np.where(held.flagged[:, arm], best, arm)
        taken = 1.0 * (held.arm == best) - (held.arm == rival)
        gains = taken * error + (chance[rows, best] - chance[rows, rival]) / arms
        lead = share @ gains
        errors = np.bincount(
            rows if held.unit is None else held.unit, share * (gains - lead / arms)
        )
        if lead <= _CLEAR_LEAD * np.linalg.norm(errors):
            return 0.0
        leads.append(float(lead))
    return min(leads, default=0.0)
