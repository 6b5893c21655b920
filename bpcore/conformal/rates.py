"""A weighted false coverage rate and its confidence interval."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from bpcore.conformal.rule import effective_rows
from bpcore.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Rate:
    value: float
    low: float
    high: float
    effective_rows: float


def miss_rate(missed: Bools, weights: Floats, person: Ints | None = None) -> Rate:
    """A 95% Clopper-Pearson interval on the effective rows (Korn and Graubard, 1998)."""
    if not len(missed):
        return Rate(np.nan, 0.0, 1.0, 0.0)
    value = float(np.average(missed, weights=weights))
    rows = effective_rows(weights, person)
    # Misses that fall on heavy rows vary more than Kish's count allows for.
    variance = np.sum((weights * (missed - value)) ** 2) / weights.sum() ** 2
    if variance > 0:
        rows = min(rows, value * (1 - value) / variance)
    misses = value * rows
    low = betaincinv(misses, rows - misses + 1, 0.025) if missed.any() else 0.0
    high = betaincinv(misses + 1, rows - misses, 0.975) if not missed.all() else 1.0
    return Rate(value, float(low), float(high), float(rows))
