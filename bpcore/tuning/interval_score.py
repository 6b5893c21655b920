"""The interval score (Gneiting and Raftery, 2007), weighted to stand for the population.

With a required FCR of a, bounds (l, u) on an outcome y score

    (u - l) + (2 / a) (l - y)+ + (2 / a) (y - u)+

and a lower bound alone (y - l) + (1 / a) (l - y)+. Lower is better. The true quantiles do best, so
bounds gain nothing by being narrower than they can hold.
"""

import numpy as np

from bpcore.numerics.arrays import Bools, Floats
from bpcore.weights import WeightedRows


def interval_scores(bounds: Floats, y: Floats, fcr: float, sides: Bools) -> Floats:
    """`bounds` is (rows, 2), and `sides` says which of the two were asked for."""
    room = np.column_stack([y - bounds[:, 0], bounds[:, 1] - y])[:, sides]
    return (room + np.maximum(-room, 0) * sides.sum() / fcr).sum(axis=1)


def weighted_interval_score(
    rows: WeightedRows, bounds: Floats, fcr: float, sides: Bools, extremes: tuple[float, float]
) -> float:
    """The mean over the arms. `bounds` is (rows, arms, 2).

    An infinite bound counts as lying as far beyond the outcome's `extremes` as they are apart. That
    is a heavy penalty, and unlike infinity it still lets two candidates be ranked.
    """
    y, by_arm = rows.data.y, []
    low, high = np.nanmin(np.r_[y, extremes]), np.nanmax(np.r_[y, extremes])
    finite = np.nan_to_num(bounds, neginf=2 * low - high, posinf=2 * high - low)
    for arm in range(rows.arm_count):
        if (own := (rows.arm == arm) & (rows.weights.importance > 0)).any():
            scores = interval_scores(finite[own, arm], y[own], fcr, sides)
            by_arm.append(np.average(scores, weights=rows.weights.importance[own]))
    return float(np.mean(by_arm)) if by_arm else np.nan
