"""A weighted false coverage rate: its confidence interval, and the evidence that it is too high."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from bpcore.codec.packing import stored
from bpcore.conformal.rule import effective_rows, person_weights
from bpcore.numerics.arrays import Bools, Floats, Ints

# No one person can lose more than this share of a stake, which caps the very largest weights.
_LARGEST_LOSS = 0.9


@stored("estimate")
@dataclass(frozen=True)
class Estimate:
    """With its 95% interval."""

    estimate: float
    low: float
    high: float

    def taken_from(self, whole: float) -> "Estimate":
        """Such as the share who are not safe, from the share who are."""
        return Estimate(whole - self.estimate, whole - self.high, whole - self.low)


def interval_stretch(tail: float) -> float:
    """How many times wider than a 95% interval is one that leaves this chance on each side."""
    return float(ndtri(1 - tail) / ndtri(0.975))


def new_person_share(rows: float) -> float:
    """How much of a sample of this many effective rows one new person would be.

    Their score is as likely to be the largest as any row's is. So a rate that is to hold for new
    people counts this share as missed, as `margin_rule` does (Tibshirani et al., 2019).
    """
    return 1 / (rows + 1)


def log_bets(missed: Floats, weights: Floats, fcr: float, odds: Floats) -> Floats:
    """(rows, odds): the log of what a stake is multiplied by, in a bet on each row being missed.

    The factors average at most 1 where the weighted FCR is at most `fcr`. At a weight of 1, each is
    the likelihood ratio of an FCR with `odds` times the required odds.
    """
    bets = np.minimum(np.outer(weights, (odds - 1) / (1 + fcr * (odds - 1))), _LARGEST_LOSS / fcr)
    return np.log1p(bets * (missed[:, None] - fcr))


def miss_rate(missed: Bools, weights: Floats, unit: Ints | None = None) -> Estimate:
    """A 95% Clopper-Pearson interval on the effective rows (Korn and Graubard, 1998)."""
    if not len(missed):
        return Estimate(np.nan, 0.0, 1.0)
    value = float(np.average(missed, weights=weights))
    variance = np.sum(person_weights(weights * (missed - value), unit) ** 2) / weights.sum() ** 2
    return rate_from_sums(value, variance, effective_rows(weights, unit), effective_rows(weights))


def rate_from_sums(value: float, variance: float, units: float, plain: float) -> Estimate:
    """`units` are the effective units, and `plain` the effective rows if each were a unit."""
    rows = units
    if variance > 0:
        # Misses that fall on heavy rows vary more than Kish's count allows for, and those within
        # a unit less than if it were one row. A variance from few units is itself uncertain.
        told = value * (1 - value) / variance
        trust = (stdtrit(max(plain - 1, 1), 0.975) / stdtrit(max(units - 1, 1), 0.975)) ** 2
        rows = min(told, max(units, min(told, plain) * trust))
    misses = value * rows
    low = betaincinv(misses, rows - misses + 1, 0.025) if value > 0 else 0.0
    high = betaincinv(misses + 1, rows - misses, 0.975) if value < 1 else 1.0
    return Estimate(value, float(low), float(high))
