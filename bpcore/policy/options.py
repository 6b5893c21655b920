"""The one table from which every recommendation is chosen: a row a person, a column an option."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.columns import Columns

NO_CHOICE = -1


@dataclass(frozen=True)
class Options(Columns):
    merit: Floats
    allowed: Bools
    # Decides between equal merits.
    preference: Floats | float = 0.0
    # Whether the options lie on a line, as doses do. Of several that tie, the middle one is taken.
    ordered: bool = False
    # Under a budget, `hull.Steps` chooses for everyone together, and `merit` is the gain.
    cost: Floats | float = 0.0

    def only(self, allowed: Bools) -> Self:
        return replace(self, allowed=self.allowed & allowed)

    @property
    def best_merit(self) -> Floats:
        """Minus infinity where no option is allowed."""
        return np.where(self.allowed, self.merit, -np.inf).max(axis=1)

    def choose(self) -> Ints:
        """Each person's best allowed option, or NO_CHOICE."""
        tied = self.allowed & (self.merit >= self.best_merit[:, None] - 1e-9 * self.ordered)
        if self.ordered:
            count = np.cumsum(tied, axis=1)
            best = (2 * count >= count[:, -1:]).argmax(axis=1)
        else:
            best = np.where(tied, self.preference, -np.inf).argmax(axis=1)
        return np.where(self.allowed.any(axis=1), best, NO_CHOICE)


@dataclass(frozen=True)
class Wording:
    """What an option is called, and why one was chosen."""

    noun: str
    only_safe: str
    most_room: str
    highest_chance: str
    highest_unflagged: str


class Menu(Protocol):
    """What a model says of each person under each option. Arrays are (rows, options)."""

    @property
    def wording(self) -> Wording: ...

    @property
    def ordered(self) -> bool: ...

    @property
    def flagged(self) -> Bools: ...

    @property
    def partly_flagged(self) -> Bools:
        """(rows,): who has a flag on an option that others could be given."""

    @property
    def comparable(self) -> Bools:
        """(rows,): whose bounds may be set against one another, given their flags."""

    @property
    def usual(self) -> Floats:
        """The share of such people who have that option now."""

    def bounds(self) -> Floats:
        """With the two sides on a last axis."""

    def chance(self, ends: tuple[float, float]) -> Floats: ...


class MenuOfArms(Menu):
    """Arms have no order, and a flag on any one of them counts."""

    ordered = False

    @property
    def partly_flagged(self) -> Bools:
        return np.asarray(self.flagged.any(axis=1))

    @property
    def comparable(self) -> Bools:
        return ~self.partly_flagged


class Policy(Protocol):
    def options(self, menu: Menu) -> Options:
        """Fill the table."""

    def reasons(self, menu: Menu, options: Options) -> np.ndarray:
        """For each person, why they have an option or none. "" leaves that to `decide`."""

    def verdicts(self, menu: Menu, options: Options) -> tuple[Bools, Bools]:
        """Which options are shown to be safe, and which to be unsafe."""


@dataclass(frozen=True)
class Choice:
    options: Options
    option: Ints
    reason: np.ndarray


def decide(policy: Policy, menu: Menu) -> Choice:
    """No policy can choose a flagged option."""
    options, noun = policy.options(menu).only(~menu.flagged), menu.wording.noun
    given = policy.reasons(menu, options)
    otherwise = worded(
        (menu.flagged.all(axis=1), "flagged"),
        (menu.partly_flagged, f"no unflagged {noun} is safe"),
        (~menu.partly_flagged, f"no {noun} is safe"),
    )
    return Choice(options, options.choose(), np.where(given != "", given, otherwise))


def worded(*cases: tuple[Bools | np.bool_, str]) -> np.ndarray:
    """The words of each row's first case that holds, or "". Rows share the one string."""
    words = np.array([*(text for _, text in cases), ""], dtype=object)
    return words[np.select([holds for holds, _ in cases], list(range(len(cases))), len(cases))]
