"""Weighted conformal calibration, on plain arrays and apart from any model.

A row's score is how far the bounds must move out to cover it. A margin is enough for a new row if
the rows with larger scores, and the new row itself, hold no more than the FCR's share of the weight
(Tibshirani et al., 2019; Lei and Candes, 2021). Under hidden confounding each weight is known only
within a range, and the worst case puts the high end on the rows that are missed (Jin, Ren and
Candes, 2023).
"""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.numerics.arrays import Bools, Floats, Ints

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

    def at_least(self, other: "MarginRule") -> "MarginRule":
        """For each weight, the larger of the two margins."""
        capacities = np.union1d(self.capacities, other.capacities)
        return MarginRule(np.maximum(self(capacities), other(capacities)), capacities)


def person_weights(weights: Floats, person: Ints | None) -> Floats:
    """One person's rows are not independent, so they count as one heavy row."""
    if person is None:
        return weights
    if (person[1:] > person[:-1]).all():
        return weights.astype(float)
    return np.bincount(np.unique(person, return_inverse=True)[1], weights).astype(float)


def typical_weight(weights: Floats, person: Ints | None = None) -> float:
    """The mean weight of a new person from the whole population, not from this arm."""
    totals = person_weights(weights, person)
    return float(totals @ totals / totals.sum()) if totals.any() else 1.0


def effective_rows(weights: Floats, person: Ints | None = None) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() / typical_weight(weights, person))


def _shifted(weights: Floats | float, odds: float, certain: Floats | float) -> Floats:
    """A weight, once the odds against the arm are multiplied by `odds`.

    `certain` is the part that stands for the arm's own people: 1 in a plain 1 / propensity.
    """
    return np.asarray(certain + odds * (weights - certain), dtype=float)


def _after(values: Floats) -> Floats:
    """For each position, the sum of all later values."""
    return np.append(np.cumsum(values[::-1])[-2::-1], 0.0)[: len(values)]


@dataclass(frozen=True)
class Evidence:
    """Scores of rows that the bounds were not fitted on. The weights are not normalised."""

    scores: Floats
    weights: Floats
    person: Ints | None = None
    certain: Floats | None = None
    # The largest weight that a new person might have; by default, the largest here.
    heaviest: float | None = None
    # With clusters, the factor by which they multiply a new person's weight.
    design_effect: float | None = None

    def take(self, rows: np.ndarray) -> "Evidence":
        person, certain = (None if a is None else a[rows] for a in (self.person, self.certain))
        return Evidence(self.scores[rows], self.weights[rows], person, certain, self.heaviest)

    @property
    def typical(self) -> float:
        return typical_weight(self.weights, self.person)

    def extremes(self, odds: float) -> tuple[Floats, Floats]:
        """The least and the most that each row may weigh under hidden confounding."""
        certain = 1.0 if self.certain is None else self.certain
        return _shifted(self.weights, 1 / odds, certain), _shifted(self.weights, odds, certain)

    def new_weight(self, weight: Floats | float, odds: float) -> Floats:
        """The most that a new person of this weight may weigh; with 1 / odds, the inverse."""
        certain = 1.0
        if self.certain is not None and len(self.certain):
            certain = person_weights(self.certain, self.person).min()
            if self.design_effect is not None:
                certain = min(certain, self.design_effect * self.certain.min())
        # A part is no larger than the whole, or higher odds would make the person lighter.
        return _shifted(weight, odds, np.minimum(certain, weight))

    def largest(self, odds: float) -> float:
        heaviest = self.heaviest or person_weights(self.weights, self.person).max(initial=1.0)
        return float(self.new_weight(max(heaviest, self.typical), odds))


def margin_rule(evidence: Evidence, required: Requirement) -> MarginRule:
    # A stable sort is several times slower, and matters only where there are ties.
    order = np.argsort(evidence.scores)
    if not (np.diff(evidence.scores[order]) > 0).all():
        order = np.argsort(evidence.scores, kind="stable")
    low, high = (weights[order] for weights in evidence.extremes(required.odds))
    # With the margin at each score in turn: the weight that is covered, and that which is missed.
    covered, missed = np.cumsum(low), _after(high)
    # (missed + new) / (covered + missed + new) <= fcr, solved for the new row's weight.
    room = required.fcr / (1 - required.fcr) * covered * (1 + 1e-12) - missed
    usable = np.flatnonzero(room >= 0)
    if required.confidence is not None and len(usable):
        limit = _missed_at_most(evidence, high, usable, required)
        failing = np.flatnonzero(limit > required.fcr * (covered + missed)[usable])
        usable = usable[failing[-1] + 1 :] if len(failing) else usable
    capacities = evidence.new_weight(room[usable], 1 / required.odds)
    return MarginRule(evidence.scores[order][usable] + _TIE, capacities)


def _missed_at_most(evidence: Evidence, high: Floats, at: Ints, required: Requirement) -> Floats:
    """An upper confidence limit on the missed weight, with the margin at each of `at`.

    It is a weighted count of rare events. Fay and Feuer (1997) add one event of the largest weight,
    and take the quantile of the gamma distribution with that mean and variance.
    """
    from scipy.special import gammaincinv  # reading a file need not wait for SciPy

    largest = evidence.largest(required.odds)
    # One person's rows may all be missed together.
    clustering = evidence.typical / typical_weight(evidence.weights)
    mean = _after(high)[at] + largest
    variance = _after(high**2)[at] * clustering + largest**2
    return gammaincinv(mean**2 / variance, required.confidence) * variance / mean


def shortfall(evidence: Evidence, new_weight: float, required: Requirement) -> float:
    """How many times as many rows a finite margin needs. At most 1 where these are enough."""
    total = evidence.extremes(required.odds)[0].sum()
    needed = float(evidence.new_weight(new_weight, required.odds)) * (1 - required.fcr)
    if required.confidence is not None:
        needed = max(needed, -np.log1p(-required.confidence) * evidence.largest(required.odds))
    return float(needed / (required.fcr * total * (1 + 1e-12))) if total else np.inf


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return values[order][np.minimum(shares.searchsorted(levels), len(values) - 1)]


def overshoots(bounds: Floats, y: Floats) -> Floats:
    """lower - y and y - upper, shaped (rows, 2): positive where that side is violated."""
    return np.column_stack([bounds[:, 0] - y, y - bounds[:, 1]])


def outside(y: Floats, bounds: Floats) -> Bools:
    return (y < bounds[:, 0]) | (y > bounds[:, 1])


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
