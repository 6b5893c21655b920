"""The range of covariates that each arm's rows speak for.

A new person passes the largest of n values with chance 1 / n, and passes it by t tail lengths with
chance exp(-t) / n. Among many covariates those chances add up, so the range seen is widened until
they come to a small share, and no further: with many rows or few covariates, not at all.
"""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.table import Data
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.splits import distinct

# By judgement, the rows that tell a tail's length.
_TAIL_ROWS = (10, 3)
# How far past its own arm's range a row may lie, as a share of the whole training range.
_REACH = 0.1
# The shares of people from the same population who may be flagged by chance: as beyond all rows,
# and as beyond some arm's rows or in a category that it lacks.
_BEYOND_ALL, _BEYOND_ARM = 0.004, 0.003
# Whole numbers that span no more than this are codes or grades, with nothing between them.
_MOST_STEPS = 5


@stored("support")
@dataclass(frozen=True)
class Support:
    # For each arm, the propensity below which people almost never receive it.
    rare_below: Floats
    # (arms, features).
    lowest: Floats
    highest: Floats
    # Since format 5. (2, features): the least and the greatest value in any arm.
    seen: Floats | None = None
    # The features that take only a few whole numbers, so that 0.5 is outside them.
    coded: Bools | None = None

    @classmethod
    def fit(cls, cohort: Data, rows: Data, rare_below: Floats) -> "Support":
        by_arm = [rows.X[rows.arm == arm] for arm in range(cohort.arm_count)]
        own_low = np.array([X.min(axis=0) for X in by_arm])
        own_high = np.array([X.max(axis=0) for X in by_arm])
        floor, ceiling = cohort.X.min(axis=0), cohort.X.max(axis=0)
        step = len(cohort.y) // 20_000 + 1
        some, person = cohort.X[::step], cohort.person[::step]
        two_valued = ((some == floor) | (some == ceiling)).all(axis=0)
        whole = np.array([(column == column.round()).all() for column in cohort.X.T])

        reach = _REACH * (ceiling - floor)
        lowest, highest = np.maximum(own_low - reach, floor), np.minimum(own_high + reach, ceiling)
        # The visits of one person are one draw.
        draws = np.array([distinct(rows.person[rows.arm == k]) for k in range(len(by_arm))])
        measured = np.flatnonzero(~two_valued)
        past_arm = 2 * len(measured) * len(by_arm) / draws / _BEYOND_ARM
        past_all = 2 * len(measured) / distinct(cohort.person) / _BEYOND_ALL
        for k in measured:
            for sign, limit, own, end in (
                (-1, lowest, own_low, floor),
                (1, highest, own_high, ceiling),
            ):
                tail = _Tail.of(sign * some[:, k], person, sign * end[k], whole[k])
                allowed = np.minimum(
                    tail.past(sign * own[:, k], past_arm), tail.past(sign * end[k], past_all)
                )
                limit[:, k] = sign * np.maximum(sign * limit[:, k], allowed)

        # Likewise an arm lacks some small categories by chance. If they hold many people,
        # only the categories whose absence is telling are flagged.
        for arm, X in enumerate(by_arm):
            lacking = two_valued & (np.ptp(X, axis=0) == 0)
            share = (some != X[0]).mean(axis=0) * lacking
            if share.sum() > _BEYOND_ARM:
                by_chance = lacking & ((1 - share) ** len(X) > _BEYOND_ARM / two_valued.sum())
                lowest[arm, by_chance], highest[arm, by_chance] = (
                    floor[by_chance],
                    ceiling[by_chance],
                )
        coded = whole & (ceiling - floor <= _MOST_STEPS)
        return cls(rare_below, lowest, highest, np.array([floor, ceiling]), coded)

    def outside(self, X: Floats) -> Bools:
        """(rows, arms). An indicator is outside where no row of the arm had that category."""
        ranges = zip(self.lowest, self.highest, strict=True)
        found = np.column_stack([((low > X) | (high < X)).any(axis=1) for low, high in ranges])
        if self.coded is not None:
            found |= (X[:, self.coded] % 1 != 0).any(axis=1, keepdims=True)
        return found


@dataclass(frozen=True)
class _Tail:
    """The upper end of a column. A lower end is that of the column's negative."""

    # The largest few values in rising order, at most one for each person.
    top: Floats
    # Whether the column rises towards 0 and never passes it.
    stops_at_zero: bool
    whole: bool

    @classmethod
    def of(cls, values: Floats, person: Ints, end: float, whole: bool) -> "_Tail":
        order = np.argsort(values)[::-1][: len(values) // 2 + 1]
        _, first = np.unique(person[order], return_index=True)
        top = np.sort(values[order[first]])[-max(_TAIL_ROWS) - 1 :]
        return cls(top, end <= 0, whole)

    def past(self, edge: Floats, times_rarer: Floats | float) -> Floats:
        """The value that is passed so many times more rarely than `edge` is."""
        lengths = np.log(np.maximum(times_rarer, 1))
        found = edge + lengths * _length(self.top)
        if not self.stops_at_zero:
            return found
        # Near 0, a quantity falls by ratios: 250 is far from 17,000, though the usual is 250,000.
        # Whole numbers are measured from 1 past 0, since a count of 1 is near a count of 0.
        zero = float(self.whole)
        if self.top[-1] < zero:
            ratio = np.exp(-lengths * _length(-np.log(zero - self.top)))
            found = np.minimum(found, edge + (zero - edge) * (1 - ratio))
        return np.minimum(found, 0)


def _length(top: Floats) -> float:
    """The mean excess of the largest few values over the next one. A tail may lengthen as it goes,
    so the very largest are also looked at alone."""
    excesses = (few[1:] - few[0] for few in (top[-count - 1 :] for count in _TAIL_ROWS))
    return max(float(excess.sum() / max((excess > 0).sum(), 1)) for excess in excesses)
