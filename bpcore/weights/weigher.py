"""One weight a row, for training rows and test rows alike:

population x sample weight / (P(arm | x) x P(outcome seen | x, arm) x the person's number of rows)
"""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.weights.follow_up import FollowUp
from bpcore.weights.gaps import Gap, touched

EVERYONE, OVERLAP = "everyone", "overlap"


@dataclass(frozen=True)
class Weights:
    # 0 for a row whose outcome was not seen.
    weight: Floats
    # The part of the weight that stands for people of the row's own arm, which hidden confounding
    # cannot change.
    certain: Floats
    # How much the row counts in the population, whatever its arm and whether or not it was seen.
    standing: Floats
    # (rows, arms): the weight that the person would have had in each arm.
    potential: Floats
    clipped: Bools


@stored("weigher")
@dataclass(frozen=True)
class Weigher:
    # For each arm, the propensity at which weights are clipped, and that below which it is rare.
    floor: Floats
    rare_below: Floats
    # EVERYONE, OVERLAP, or the number of the arm whose kind of people the promise is for.
    population: str | int = EVERYONE
    gaps: tuple[Gap, ...] = ()
    # Knowing of a gap raises a weight no higher than 1 / this. The one person in a thousand who
    # had a withheld drug would otherwise set everyone's margin.
    gap_floor: float = 0.0
    follow_up: FollowUp | None = None

    def with_gaps(self, X: Floats, modelled: Floats, least: float = 0.0) -> Floats:
        """The model's propensities, lowered to the counted share within each gap."""
        propensity = modelled.copy() if self.gaps else modelled
        for gap in self.gaps:
            lowered = gap.rule.holds(X) & (propensity[:, gap.arm] > max(gap.chance, least))
            rest = np.delete(propensity[lowered], gap.arm, axis=1).sum(axis=1, keepdims=True)
            propensity[lowered] *= (1 - max(gap.chance, least)) / rest
            propensity[lowered, gap.arm] = max(gap.chance, least)
        return propensity

    def rare(self, X: Floats, propensity: Floats) -> Bools:
        return (propensity < self.rare_below) | touched(self.gaps, X, len(self.floor))

    def membership(self, propensity: Floats, rare: Bools) -> Floats:
        if isinstance(self.population, int):
            return propensity[:, self.population]
        return (~self.outside(rare)).astype(float)

    def outside(self, rare: Bools) -> Bools:
        """The people that a narrower population leaves out."""
        if isinstance(self.population, int):
            return rare[:, self.population]
        return np.asarray(rare.any(axis=1)) & (self.population == OVERLAP)

    def per_arm(self, propensity: Floats, rare: Bools, floor: Floats | float) -> Floats:
        """(rows, arms): population / P(arm | x)."""
        ratio = self.membership(propensity, rare)[:, None] / np.maximum(propensity, floor)
        if isinstance(self.population, int):
            ratio[:, self.population] = 1.0
        return ratio

    def weigh(self, rows: "Weighable", unclipped: Bools | None = None) -> Weights:
        own = np.arange(len(rows.arm)), rows.arm
        floor = np.broadcast_to(np.maximum(self.floor, 1e-6), rows.propensity.shape)
        if unclipped is not None:
            floor = np.where(unclipped[:, None], 1e-300, floor)
        per_arm = self.per_arm(rows.propensity, rows.rare, floor)
        share = rows.sample_weight / np.bincount(rows.person)[rows.person]
        weight = share * per_arm[own] * rows.seen / rows.seen_chance
        member = self.membership(rows.propensity, rows.rare)
        if isinstance(self.population, int):
            certain = weight * (rows.arm == self.population)
        else:
            certain = share * member * rows.seen / rows.seen_chance
        return Weights(
            weight=weight,
            certain=certain,
            standing=share * member,
            potential=rows.sample_weight[:, None] * per_arm / rows.seen_to_the_end,
            clipped=(rows.propensity[own] < floor[own]) & (weight > 0) & (per_arm[own] > 1),
        )


@dataclass(frozen=True)
class Weighable:
    """Each factor of the weight, for some rows."""

    arm: Ints
    person: Ints
    sample_weight: Floats
    # (rows, arms).
    propensity: Floats
    rare: Bools
    # Whether the outcome was seen, and the chance of that.
    seen: Bools
    seen_chance: Floats | float = 1.0
    seen_to_the_end: Floats | float = 1.0
