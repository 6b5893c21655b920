"""A rule that fits on a card: who should have which arm, by a few questions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bpcore.conformal.rates import Estimate
from bpcore.data.encoder import Encoder
from bpcore.errors import InputError
from bpcore.fitted.at_levels import AtLevels
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.outcome.model import chances
from bpcore.policy.harms import SAFER, Harm, harms_in_training
from bpcore.policy.leads import WITHIN_CHANCE, Leads, leads_of
from bpcore.policy.options import NO_CHOICE, Options
from bpcore.rules.policy_tree import Tree, TreeSearch, leaves
from bpcore.rules.splits import Path, path_words

SEARCHED_ROWS = 5_000
EVERYONE = "everyone"
# To withhold the better arm from one person is as bad as to name a flagged one for this many.
_WITHHELD = 3
# A line of the card must keep this share of all people in range, or a tenth of the lead if less.
_LINE_COST = 0.01


@dataclass(frozen=True)
class Line:
    rule: str
    people: int
    share: float
    # None where every arm is flagged for most of them, or found to harm them.
    arm: str | None
    # Each arm's mean chance; None if it is flagged for most of them. Flagged people are left out.
    chances: dict[str, float | None]
    # Those of its people for whom its arm is flagged, and to whom it therefore gives none.
    flagged: int
    # The other arms that its own does not beat by more than chance.
    ties: list[str] = field(default_factory=list)
    # The arms that were found to harm these people.
    harmful: list[str] = field(default_factory=list)
    # The kinds of its people whom its arm may harm, where the rows cannot settle that.
    in_doubt: list[str] = field(default_factory=list)
    # The arms that give its people a better mean, though less chance of being safe.
    better_mean: list[str] = field(default_factory=list)
    # Once it is judged: the best other arm, and its own arm's lead over that.
    rival: str | None = None
    lead: Estimate | None = None
    # The arms that it does not beat, and withholds for a group's harm that may be luck.
    avoided: list[str] = field(default_factory=list)

    def as_shown(self) -> "Line":
        """What the rows show, without its precautions."""
        harmful = [arm for arm in self.harmful if arm not in self.avoided]
        return replace(self, ties=[*self.ties, *self.avoided], harmful=harmful, avoided=[])


@dataclass(frozen=True)
class Leaf:
    path: Path
    arm: int
    # Each harm that divides it further, and whether these are the people harmed.
    sides: tuple[tuple[Harm, bool], ...] = ()
    barred: frozenset[int] = frozenset()

    def holds(self, X: Floats, group: Ints) -> Bools:
        answers = [split.holds(X) == yes for split, yes in self.path]
        answers += [harm.holds(X, group) == harmed for harm, harmed in self.sides]
        return np.all([np.ones(len(X), dtype=bool), *answers], axis=0)

    def members(self, X: Floats, group: Ints) -> Bools:
        return self.holds(X, group)[:, None]


@dataclass(frozen=True)
class SimpleRule:
    """With the people whom it was found for, and how much each counts."""

    people: AtLevels
    weight: Floats
    ends: tuple[float, float]
    leads: Leads
    tree: Tree
    leaves: tuple[Leaf, ...]
    # The arm that would be everyone's but for flags, where no split was earned.
    first: int | None
    harms: tuple[Harm, ...] = ()
    # Harms to the mean that are not heeded, since the arm makes those people safer.
    outweighed: tuple[Harm, ...] = ()
    # What the words call the groups.
    groups: str = "group"

    @cached_property
    def lines(self) -> list[Line]:
        return [self._line(leaf) for leaf in self.leaves]

    def table(self) -> pd.DataFrame:
        tells_luck = self.people.forecast.held_out.tells_luck
        rows = []
        for one in self.lines:
            asides = [WITHIN_CHANCE] * (tells_luck and bool(one.ties))
            asides += [f"{one.arm} may harm those with {who}" for who in one.in_doubt]
            asides += [f"{arm} gives a better mean" for arm in one.better_mean]
            words = f"{one.rule} ({'; '.join(asides)})" if asides else one.rule
            rows.append(
                (words, one.people, one.arm, np.nan if one.arm is None else one.chances[one.arm])
            )
        return pd.DataFrame(rows, columns=["rule", "people", "arm", "chance"])

    def arms_for(self, people: AtLevels) -> Ints:
        """Each row's arm, or NO_CHOICE where the card's arm is flagged for that row."""
        on_card = self._on_card(people)[:, None] == np.arange(people.flagged.shape[1])
        return Options(np.zeros(on_card.shape), ~people.flagged).only(on_card).choose()

    def heeding(self, harms: Sequence[Harm], is_safer: Callable[[Harm], bool]) -> "SimpleRule":
        """The tree, amended for these harms to the mean. The question is who is safe, so a harm
        counts for nothing where its arm `is_safer` for those people."""
        arms, safer = self.people.flagged.shape[1], [is_safer(harm) for harm in harms]
        plain = (Leaf(path, arm if arm < arms else NO_CHOICE) for path, arm in leaves(self.tree))
        outweighed = tuple(harm for harm, found in zip(harms, safer, strict=True) if found)
        rule = replace(self, leaves=tuple(plain), harms=(), outweighed=outweighed)
        return rule.avoiding([harm for harm, found in zip(harms, safer, strict=True) if not found])

    def is_safer(self, harm: Harm) -> bool:
        """By a model that sees the harm to the mean too, and whose lead the outcomes bear out."""
        if not (self.leads.in_share[harm.against] and (inside := self._inside(harm)).any()):
            return False
        mean, chance = (
            np.average(of[inside, harm.arm] - of[inside, harm.against], weights=self.weight[inside])
            for of in (
                self.people.remembered("mean", self.people.mean),
                self.people.chance(self.ends),
            )
        )
        return bool(self.people.model.profile.limits.better(self.ends) * mean < 0 < chance - SAFER)

    def harmful(self, leaf: Leaf) -> set[int]:
        """The arms that are shown to harm most of its people."""
        return {*leaf.barred, *(harm.arm for harm in self._touching(leaf, self.harms))} - {leaf.arm}

    def doubted(self, leaf: Leaf) -> set[int]:
        """The arms whose every harm to its people may be luck."""
        harms = [*self._touching(leaf, self.harms), *(one for one, harmed in leaf.sides if harmed)]
        return {one.arm for one in harms} - {one.arm for one in harms if one.is_clear}

    def _touching(self, leaf: Leaf, harms: Sequence[Harm]) -> list[Harm]:
        inside = self._inside(leaf)
        return [one for one in harms if one.is_shown and self._inside(one)[inside].mean() > 0.5]

    def avoiding(self, harms: Sequence[Harm]) -> "SimpleRule":
        """With another arm for each kind of person whom its own is shown to harm."""
        rule = replace(self, harms=(*self.harms, *harms))
        # Each turn bars one more arm for someone, so it ends.
        while harm := next((one for one in rule.harms if one.is_shown and rule._defies(one)), None):
            parts = (part for leaf in rule.leaves for part in rule._parted(leaf, harm))
            rule = replace(rule, leaves=tuple(parts))
        return rule

    def _on_card(self, people: AtLevels) -> Ints:
        inside = [leaf.holds(people.X, people.group) for leaf in self.leaves]
        return np.select(inside, [leaf.arm for leaf in self.leaves], NO_CHOICE)

    def _inside(self, kind: Leaf | Harm) -> Bools:
        return kind.holds(self.people.X, self.people.group) & (self.weight > 0)

    def _defies(self, harm: Harm) -> bool:
        """Whether most of a harmed kind are given the arm. A finer split may be right, so the
        harm that the model puts down to those whom the rule spares is first taken off."""
        people, given = self.people, self._on_card(self.people) == harm.arm
        mean = people.remembered("mean", people.mean)
        loss = people.model.profile.limits.better(self.ends) * (
            mean[:, harm.against] - mean[:, harm.arm]
        )
        for members, least in zip(harm.members(people.X, people.group).T, harm.least, strict=True):
            if total := self.weight @ members:
                share = self.weight * members / total
                explained = share @ (loss * ~given) if harm.is_shown else -np.inf
                if share @ given > 0.5 and least > explained:
                    return True
        return False

    def _parted(self, leaf: Leaf, harm: Harm) -> list[Leaf]:
        inside = self._inside(leaf)
        harmed = inside & self._inside(harm)
        if leaf.arm != harm.arm or not harmed.any():
            return [leaf]
        barred, known = leaf.barred | {harm.arm}, self._chances(harmed)
        left = {arm: chance for arm, chance in known.items() if arm not in barred}
        other = replace(leaf, arm=max(left, key=left.__getitem__, default=NO_CHOICE), barred=barred)
        if (harmed == inside).all():
            return [other]
        return [
            replace(other, sides=(*leaf.sides, (harm, True))),
            replace(leaf, sides=(*leaf.sides, (harm, False))),
        ]

    def _chances(self, inside: Bools, arm: int = NO_CHOICE) -> dict[int, float]:
        """Of this arm, and of those that are not flagged for most of these people."""
        chance = self.people.chance(self.ends)
        trusted = (self.weight * inside)[:, None] * ~self.people.flagged
        return {
            k: float(np.average(chance[:, k], weights=own))
            for k, own in enumerate(trusted.T)
            if own.sum() > (0 if k == arm else self.weight[inside].sum() / 2)
        }

    def _line(self, leaf: Leaf) -> Line:
        people, inside, arm, first = self.people, self._inside(leaf), leaf.arm, self.first
        arms, known = people.model.profile.arms, self._chances(inside, arm)
        parts = [path_words(leaf.path, people.X, people.model.profile.encoder)] * bool(leaf.path)
        parts += [harm.who if harmed else harm.others for harm, harmed in leaf.sides]
        words = " and ".join(parts) or EVERYONE
        has_arm = arm in known
        if first is not None and first not in known and has_arm and leaf.path:
            words += f" (only because {arms[first]} is mostly flagged there)"
        excepted = int(people.flagged[inside, arm].sum()) if has_arm else 0
        if excepted:
            words += _exception(people, inside, arm)
        beaten = self.harmful(leaf)
        return Line(
            words,
            int(inside.sum()),
            float(self.weight[inside].sum() / self.weight.sum()),
            arms[arm] if has_arm else None,
            {label: known.get(k) for k, label in enumerate(arms)},
            excepted,
            ties=[
                arms[k]
                for k in known
                if has_arm and k not in {arm, *beaten} and not self.leads.beats[arm, k]
            ],
            harmful=[arms[k] for k in sorted(leaf.barred)],
            better_mean=list(
                {
                    arms[one.against]: 0
                    for one in self._touching(leaf, self.outweighed)
                    if one.arm == arm
                }
            ),
            in_doubt=list(dict.fromkeys(self._in_doubt(leaf))),
        )

    def _in_doubt(self, leaf: Leaf) -> list[str]:
        """A harm that is not shown, or is to a group that these rows do not give. Beside a
        split that is shown, a weak one is mostly its echo."""
        is_split = self.first is None or any(one.sides for one in self.leaves)
        return [
            harm.who
            for harm in self.harms
            if harm.arm == leaf.arm
            and (
                not is_split
                and self._defies(harm)
                and (self._inside(harm) & self._inside(leaf)).any()
                if self._inside(harm).any()
                else harm.is_shown and (self.people.group < 0).all() and harm.is_to_groups
            )
        ]


def find_rule(
    people: AtLevels, safe_range: object, weight: Floats, groups: str | None = None
) -> SimpleRule:
    """`weight` is how much each row counts. No outcome of these rows is needed.

    `groups` names the column of groups, where that is no covariate.
    """
    model, X, flagged = people.model, people.X, people.flagged
    ends, forecast = model.profile.outcome.check_range(safe_range), people.forecast
    chance = people.chance(ends)
    if not weight.any():
        raise InputError("A rule needs some people to be found for: X has no rows.")
    leads = leads_of(model, ends, chances(forecast.distribution, forecast.held_out.predicted, ends))
    tree, first = search_tree(X, model.profile.encoder, chance, flagged, weight, leads.by_person)
    groups = model.profile.group_column or groups or "group"
    rule = SimpleRule(people, weight, ends, leads, tree, (), first, groups=groups)
    harms = harms_in_training(people, model.profile.limits.better(ends), groups)
    return rule.heeding(harms, rule.is_safer)


def search_tree(
    X: Floats,
    encoder: Encoder,
    chance: Floats,
    flagged: Bools,
    weight: Floats,
    lead: float,
    withheld: float = _WITHHELD,
    least_stake: float = 0.0,
) -> tuple[Tree, int | None]:
    """With no `lead` by person, also the arm that would be everyone's but for flags."""
    merit = chance if lead else _alike(chance, flagged, weight)
    reward = (
        _by_chance(merit, flagged, max(lead, least_stake), withheld)
        if lead
        else _by_rank(merit, flagged, withheld)
    )
    rows = np.random.default_rng(0).permutation(np.flatnonzero(weight))[:SEARCHED_ROWS]
    barred = np.column_stack([flagged, np.zeros(len(X), dtype=bool)])
    share = weight[rows] / weight[rows].sum()
    search = TreeSearch(X[rows], encoder, share, reward[rows], barred[rows])
    if lead:
        return search.best(float(np.clip(lead / 10, _LINE_COST / 10, _LINE_COST))), None
    return search.best(_LINE_COST), int(merit[0].argmax())


def _by_chance(chance: Floats, flagged: Bools, lead: float, withheld: float) -> Floats:
    """Rewards, with a last column for no arm. A flagged arm earns a little less than the worst."""
    known = np.ma.masked_array(chance, flagged)
    worst, stakes = known.min(axis=1).filled(0), known.ptp(axis=1).filled(0)
    stake = max(lead, stakes.sum() / max(np.count_nonzero(stakes), 1))
    arms = np.where(flagged, worst[:, None] - stake / withheld, chance)
    return np.column_stack([arms, worst - stake * ~flagged.all(axis=1)])


def _by_rank(merit: Floats, flagged: Bools, withheld: float) -> Floats:
    """The same, where all that counts is to give each person their best unflagged arm."""
    known = np.where(flagged, -np.inf, merit)
    passed_over = known < known.max(axis=1, keepdims=True)
    arms = np.where(flagged, 1.0, withheld * passed_over)
    return -np.column_stack([arms, withheld * ~flagged.all(axis=1)])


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
