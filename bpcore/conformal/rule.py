"""Weighted conformal calibration, on plain arrays and apart from any model.

A row's score is how far the bounds must move out to cover it. A margin is enough for a new row if
the rows with larger scores, and the new row itself, hold no more than the FCR's share of the weight
(Tibshirani et al., 2019; Lei and Candes, 2021). Under hidden confounding each weight is known only
within a range, and the worst case puts the high end on the rows that are missed (Jin, Ren and
Candes, 2023).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from bpcore.codec.packing import stored
from bpcore.numerics.arrays import Floats, Ints

# Keeps a row that lies exactly on its bound, as counts and zeros do, covered despite rounding.
_TIE = 1e-7


@dataclass(frozen=True)
class Requirement:
    fcr: float
    confidence: float | None = None
    # The odds ratio of hidden confounding; the paper of Jin, Ren and Candes calls it Gamma.
    odds: float = 1.0

    def halved(self) -> "Requirement":
        """What each of two bounds must meet for their difference to meet this."""
        confidence = None if self.confidence is None else (1 + self.confidence) / 2
        return Requirement(self.fcr / 2, confidence, self.odds)


@stored("margin_rule")
@dataclass(frozen=True)
class MarginRule:
    """Rising margins, and the largest weight that a new row may have for each to be enough."""

    margins: Floats
    capacities: Floats

    @classmethod
    def constant(cls, margin: float) -> "MarginRule":
        return cls(np.array([margin]), np.array([np.inf]))

    def __call__(self, weights: Floats | float) -> Floats:
        """The margin for rows of these weights; infinite where none is enough."""
        return np.append(self.margins, np.inf)[np.searchsorted(self.capacities, weights)]


def person_weights(weights: Floats, person: Ints | None) -> Floats:
    """One person's rows are not independent, so they count as one heavy row."""
    if person is None:
        return weights
    return np.bincount(np.unique(person, return_inverse=True)[1], weights).astype(float)


def typical_weight(weights: Floats, person: Ints | None = None) -> float:
    """The mean weight of a new person from the whole population, not from this arm."""
    totals = person_weights(weights, person)
    return float(totals @ totals / totals.sum()) if len(totals) else 1.0


def effective_rows(weights: Floats, person: Ints | None = None) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() / typical_weight(weights, person))


def _shifted(weights: Floats | float, odds: float) -> Floats:
    """1 / propensity, once the odds against the arm are multiplied by `odds`."""
    return np.asarray(1 + odds * (weights - 1), dtype=float)


def _after(values: Floats) -> Floats:
    """For each position, the sum of all later values."""
    return np.append(np.cumsum(values[::-1])[-2::-1], 0.0)[: len(values)]


def margin_rule(
    scores: Floats, weights: Floats, required: Requirement, person: Ints | None = None
) -> MarginRule:
    """`weights` are 1 / propensity, not normalised."""
    order = np.argsort(scores, kind="stable")
    high = _shifted(weights[order], required.odds)
    covered, missed = np.cumsum(_shifted(weights[order], 1 / required.odds)), _after(high)
    room = required.fcr / (1 - required.fcr) * covered * (1 + 1e-12) - missed
    usable = np.flatnonzero(room >= 0)
    if required.confidence is not None and len(usable):
        # The missed weight is a weighted count of rare events: bound it by a gamma distribution
        # (Fay and Feuer, 1997), with one more typical row. Equal weights give Poisson's limit.
        typical = typical_weight(weights, person)
        extra = _shifted(typical, required.odds)
        mean = missed[usable] + extra
        variance = _after(high**2)[usable] * typical / typical_weight(weights) + extra**2
        limit = gammaincinv(mean**2 / variance, required.confidence) * variance / mean
        failing = np.flatnonzero(limit > required.fcr * (covered + missed)[usable])
        usable = usable[failing[-1] + 1 :] if len(failing) else usable
    return MarginRule(scores[order][usable] + _TIE, _shifted(room[usable], 1 / required.odds))


def shortfall(
    weights: Floats, new_weight: float, required: Requirement, person: Ints | None = None
) -> float:
    """How many times as many rows a finite margin needs. At most 1 where these are enough."""
    total = _shifted(weights, 1 / required.odds).sum()
    needed = _shifted(new_weight, required.odds) * (1 - required.fcr)
    if required.confidence is not None:
        extra = _shifted(typical_weight(weights, person), required.odds)
        needed = np.maximum(needed, -np.log1p(-required.confidence) * extra)
    return float(needed / (required.fcr * total * (1 + 1e-12))) if total else np.inf


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return values[order][np.minimum(shares.searchsorted(levels), len(values) - 1)]


def overshoots(bounds: Floats, y: Floats) -> Floats:
    """lower - y and y - upper, shaped (rows, 2): positive where that side is violated."""
    return np.column_stack([bounds[:, 0] - y, y - bounds[:, 1]])


def tail_length(values: Floats, weights: Floats) -> float:
    """The scale of an exponential upper tail through the 80th and 97th centiles."""
    near, far = weighted_quantiles(values, weights, np.array([0.8, 0.97]))
    return float((far - near) / np.log(0.2 / 0.03))


def side_scales(overshoot: Floats, weights: Floats) -> Floats:
    """How fast each side should move with the margin: the side with the longer tail, faster."""
    lower, upper = (tail_length(side, weights) for side in overshoot.T)
    floor = 0.02 * (lower + upper) + 1e-6
    rows = effective_rows(weights)
    ratio = ((upper + floor) / (lower + floor)) ** (rows / (rows + 200))
    return np.array([2, 2 * ratio]) / (1 + ratio)
