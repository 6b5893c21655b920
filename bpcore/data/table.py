"""What the user gave, as arrays. It holds nothing fitted, and cannot be written to."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.columns import ColumnsByArm, ReadOnlyColumns


@dataclass(frozen=True, kw_only=True)
class Data(ReadOnlyColumns, ColumnsByArm):
    # Finite, (rows, features).
    X: Floats
    arm: Ints
    arm_count: int
    # With doses: the one that the row had, whose nearest level is its arm.
    dose: Floats | None = None
    # (rows, arms), each row summing to one, where the user knows them.
    known_propensity: Floats | None = None
    # NaN where the outcome was not seen: it is missing, or was censored before the horizon.
    y: Floats
    # With events: min(time, horizon), even if censored.
    followed: Floats | None = None
    # And the kind of event that the row had before the horizon, or -1.
    cause: Ints | None = None
    person: Ints
    rows_a_person: Ints
    # Rows that share a number are split, resampled and counted as one.
    unit: Ints
    # Whether units are clusters, whose members each count in full, and not people.
    clustered: bool = False
    group: Ints | None = None
    # When the treatment began, on any scale that rises with time; NaN where it is not known.
    date: Floats | None = None
    # The lengths that a year might have on that scale.
    years: tuple[float, ...] = ()
    # How many people the row's person stands for.
    sample_weight: Floats

    @classmethod
    def of(cls, *, arm: Ints, person: Ints | None = None, **columns: Any) -> Self:
        """By default, each row is one person who stands for no other."""
        person = np.arange(len(arm)) if person is None else person
        defaults: dict[str, Any] = {"unit": person, "sample_weight": np.ones(len(arm))}
        rows = np.bincount(person)[person]
        return cls(arm=arm, person=person, rows_a_person=rows, **defaults | columns)

    def recounted(self, among: Bools | None = None) -> Self:
        """With each person's weight shared by their rows here, or only by those `among` them."""
        counted = (self.sample_weight > 0) & (True if among is None else among)
        rows = np.bincount(self.person, counted).astype(np.intp)
        return replace(self, rows_a_person=np.maximum(rows, 1)[self.person])

    @property
    def randomised(self) -> bool:
        """Whether the propensities are known, and so leave no confounding behind."""
        return self.known_propensity is not None

    @property
    def seen(self) -> Bools:
        return ~np.isnan(self.y)

    @property
    def last_known(self) -> Floats:
        """The outcome or, where it was censored, the time until which it had not come."""
        return self.y if self.followed is None else self.followed

    @property
    def recorded(self) -> Bools:
        return ~np.isnan(self.last_known)

    @property
    def censored(self) -> Bools:
        return self.recorded & ~self.seen

    @property
    def design_weight(self) -> Floats:
        """The row's part of its person's sample weight."""
        return self.sample_weight / self.rows_a_person

    @property
    def counts(self) -> Floats:
        """The design weights, scaled to sum to the number of rows."""
        weight = self.design_weight
        return weight / weight.mean()

    @property
    def oversampling(self) -> Floats | None:
        """For each arm, how many times as readily as the commonest it was sampled. None unless
        that is twofold, as when all of a rare arm is kept: counts of the arms then mislead."""
        arm, weights = self.arm[self.arm >= 0], self.sample_weight[self.arm >= 0]
        rows, total = (np.bincount(arm, one, self.arm_count) for one in (None, weights))
        rates = np.where(total > 0, rows / total.clip(1e-300), np.inf)
        rates = np.where(total > 0, rates / rates.min(initial=1e300), 1)
        return rates if rates.max() >= 2 else None

    @property
    def uneven_weight(self) -> Floats | None:
        """The sample weights, where counts of the arms need them."""
        return None if self.oversampling is None else self.sample_weight

    @property
    def treatment_terms(self) -> Floats:
        """The dose, or an indicator for each arm but the control."""
        if self.dose is not None:
            return self.dose[:, None]
        return 1.0 * (self.arm[:, None] == np.arange(1, self.arm_count))

    def with_dose(self) -> Self:
        """With all that is known of the treatment beyond its arm among the covariates."""
        return self if self.dose is None else replace(self, X=np.column_stack([self.X, self.dose]))

    def sample(self, y: Floats, propensity: Floats | None = None) -> Sample:
        """For a regression of `y` on the covariates and the arm."""
        if propensity is None:
            propensity = np.broadcast_to(1 / self.arm_count, (len(self), self.arm_count))
        return Sample(self.X, self.arm, y, self.design_weight, self.arm_count, propensity)
