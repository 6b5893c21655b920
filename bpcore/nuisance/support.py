"""The range of covariates that each arm's rows speak for."""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.table import Data
from bpcore.numerics.arrays import Bools, Floats

# By judgement, the rows that tell a tail's length.
_TAIL_ROWS = (10, 3)
# How far past its own arm's range a row may lie, as a share of the whole training range.
_REACH = 0.1
# The share of people from the same population who may be flagged as outside it by chance.
_FALSE_FLAGS = 0.003


@stored("support")
@dataclass(frozen=True)
class Support:
    # For each arm, the propensity below which people almost never receive it.
    rare_below: Floats
    # (arms, features).
    lowest: Floats
    highest: Floats

    @classmethod
    def fit(cls, cohort: Data, rows: Data, rare_below: Floats) -> "Support":
        by_arm = [rows.X[rows.arm == arm] for arm in range(cohort.arm_count)]
        lowest = np.array([X.min(axis=0) for X in by_arm])
        highest = np.array([X.max(axis=0) for X in by_arm])
        floor, ceiling = cohort.X.min(axis=0), cohort.X.max(axis=0)
        reach = _REACH * (ceiling - floor)
        near_low, near_high = (
            np.maximum(lowest - reach, floor),
            np.minimum(highest + reach, ceiling),
        )

        # A new person passes the largest of n values with chance 1 / n, and passes it by t tail
        # lengths with chance exp(-t) / n. Among many covariates those chances add up.
        some = cohort.X[:: len(cohort.y) // 20_000 + 1]
        two_valued = ((some == floor) | (some == ceiling)).all(axis=0)
        counts = np.array([[len(X)] for X in by_arm])
        ends = 2 * max(1, (~two_valued).sum()) * len(by_arm)
        lengths = np.log(np.maximum(ends / (counts * _FALSE_FLAGS), 1)) * ~two_valued
        lowest = np.minimum(near_low, lowest - lengths * _tail_lengths(-some))
        highest = np.maximum(near_high, highest + lengths * _tail_lengths(some))

        # Likewise an arm lacks some small categories by chance. If they hold many people,
        # only the categories whose absence is telling are flagged.
        for arm, X in enumerate(by_arm):
            lacking = two_valued & (np.ptp(X, axis=0) == 0)
            share = (some != X[0]).mean(axis=0) * lacking
            if share.sum() > _FALSE_FLAGS:
                by_chance = lacking & ((1 - share) ** len(X) > _FALSE_FLAGS / two_valued.sum())
                lowest[arm, by_chance], highest[arm, by_chance] = (
                    floor[by_chance],
                    ceiling[by_chance],
                )
        return cls(rare_below, lowest, highest)

    def outside(self, X: Floats) -> Bools:
        """(rows, arms). An indicator is outside where no row of the arm had that category."""
        ranges = zip(self.lowest, self.highest, strict=True)
        return np.column_stack([((low > X) | (high < X)).any(axis=1) for low, high in ranges])


def _tail_lengths(X: Floats) -> Floats:
    """For each column, the mean excess of its largest few values over the next one. A heavy tail
    lengthens as it goes, so the very largest are also looked at alone."""
    ordered, lengths = np.sort(X, axis=0), []
    for count in _TAIL_ROWS:
        top = ordered[-min(count, len(X) // 2) - 1 :]
        excess = top[1:] - top[0]
        lengths.append(excess.sum(axis=0) / np.maximum((excess > 0).sum(axis=0), 1))
    return np.max(lengths, axis=0)
