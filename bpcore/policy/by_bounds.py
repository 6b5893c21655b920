"""Recommend the option whose bounds lie within the safe range, with most room to spare."""

from dataclasses import dataclass

import numpy as np

from bpcore.numerics.arrays import Bools
from bpcore.policy.options import Menu, Options, worded


@dataclass(frozen=True)
class ByBounds:
    ends: tuple[float, float]
    # Otherwise the first of the arms that tie is taken, as models before format 4 do.
    ties_go_by_chance: bool = True

    def options(self, menu: Menu) -> Options:
        lower, upper = np.moveaxis(menu.bounds(), -1, 0)
        # An open bound at an open end has no distance, so the other end decides.
        with np.errstate(invalid="ignore"):
            room = np.fmin(lower - self.ends[0], self.ends[1] - upper)
        chance = menu.chance(self.ends) if self.ties_go_by_chance and not menu.ordered else 0.0
        return Options(room, (room >= 0) & menu.comparable[:, None], chance, menu.ordered)

    def reasons(self, menu: Menu, options: Options) -> np.ndarray:
        safe, words = options.allowed.sum(axis=1), menu.wording
        return worded(
            (safe == 1, words.only_safe), (safe > 1, words.most_room), (~menu.comparable, "flagged")
        )

    def verdicts(self, menu: Menu, options: Options) -> tuple[Bools, Bools]:
        lower, upper = np.moveaxis(menu.bounds(), -1, 0)
        return options.merit >= 0, (upper < self.ends[0]) | (lower > self.ends[1])
