"""Augmented inverse probability weighting (AIPW): a model's mean, corrected by weighted residuals.

It is right if either the model or the weights are (Robins, Rotnitzky and Zhao, 1994). Both are
shrunk, so an `Adjustment` first takes out the confounding that they leave.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from bpcore.conformal.rates import Estimate, miss_rate
from bpcore.conformal.rule import effective_rows, weighted_quantiles
from bpcore.effects.adjustment import Adjustment
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.weights import WeightedRows

# A sign, and an arm for everyone or for each row.
Term = tuple[float, Ints | int]
UNKNOWN = Estimate(np.nan, -np.inf, np.inf)
# With fewer outcomes than this on one side of a range, a normal interval is too short.
_FEW_OUTCOMES = 5


@dataclass(frozen=True)
class Sampled:
    """An estimate and its sampling error."""

    estimate: float
    # For each unit: its influence, and its part of the variance if all outcomes varied alike.
    influence: Floats
    leverage: Floats
    # What no unit's influence shows: that of rare events, and of a target's own people.
    more_variance: float
    # Effective numbers, in the arm that has fewest.
    units: float
    rows: float

    @property
    def error(self) -> float:
        return float(np.sqrt(self.influence @ self.influence + self.more_variance))

    @property
    def critical(self) -> float:
        """How many standard errors a 95% interval reaches on each side."""
        return float(stdtrit(self.units - 1, 0.975))

    def interval(self, below: float = 0.0, above: float = 0.0) -> Estimate:
        """With room for so much bias on each side."""
        reach = self.critical * self.error if self.units >= 2 else np.inf
        return Estimate(
            self.estimate, self.estimate - (reach + below), self.estimate + (reach + above)
        )


@dataclass(frozen=True)
class AIPW:
    rows: WeightedRows
    # What is averaged: any value that was seen where the outcome was.
    values: Floats
    # (rows, arms): its expectation under each arm, from a model that never saw the row.
    expected: Floats
    # The same at the very treatment that each row received, where that is not just its arm.
    own: Floats | None = None
    # With a target: `expected` for its people. Their own mean is nearer than a weighted one.
    of_target: Floats | None = None
    # `values`, with something in place of the censored ones.
    completed: Floats | None = None

    def completing(self, completed: Floats | None) -> "AIPW":
        if completed is None:
            return self
        return replace(self, rows=self.rows.with_the_censored(), completed=completed)

    def among(self, chosen: Bools) -> "AIPW":
        """The others still help to adjust."""
        names = "member", "importance", "own_arm"
        return self.varied(**{name: getattr(self.rows.weights, name) * chosen for name in names})

    def varied(self, expected: Floats | None = None, **weights: Floats) -> "AIPW":
        """With other weights or expectations, and the same residuals and adjustment."""
        expected = self.expected if expected is None else expected
        other = replace(
            self, rows=self.rows.with_weights(**weights), expected=expected, of_target=None
        )
        vars(other).update({name: getattr(self, name) for name in _FITTED})
        return other

    @cached_property
    def residual(self) -> Floats:
        expected = self.expected[self.rows.own] if self.own is None else self.own
        return np.nan_to_num((self.values if self.completed is None else self.completed) - expected)

    @cached_property
    def adjustment(self) -> Adjustment:
        if self.rows.data.randomised and self.rows.data.seen.all():
            return Adjustment.none(self.rows)
        return Adjustment.fit(self.rows, self.residual)

    @cached_property
    def _rare_square(self) -> float:
        """The square of a residual that a few rows could easily lack: 0 for normal noise, and
        about 1 for a rare event. One such is added to each arm, as by Agresti and Caffo (2000)."""
        weights = self.adjustment.weights
        second, fourth = (weights @ self.residual**power / weights.sum() for power in (2, 4))
        return float(max(fourth / (second + 1e-300) - 3 * second, 0.0))

    def scores(self, arm: int) -> Floats:
        """A value a row whose mean over the population is the mean under this arm."""
        rows, counted = self.rows, np.maximum(self.rows.weights.population, 1e-300)
        return (
            self.expected[:, arm]
            + rows.weights.importance * (rows.arm == arm) * self.residual / counted
        )

    def mean(self, *policies: Term, odds: float = 1.0) -> Estimate:
        """Of a sum of sign * the value under a policy.

        With `odds` above 1, the interval allows for that much hidden confounding.
        """
        return self.by_odds(*policies)(odds)

    def effect(self, arm: int, odds: float = 1.0) -> Estimate:
        return self.mean((1.0, arm), (-1.0, 0), odds=odds)

    def share(self, policy: Ints | int, odds: float = 1.0) -> Estimate:
        """The mean under a policy, where the values are 0 and 1."""
        rows, found = self.rows, self.mean((1.0, policy), odds=odds)
        ends = found.low, found.high
        used = (rows.arm == policy) & (rows.weights.importance > 0) & rows.data.seen
        inside = self.values[used] == 1
        if min(inside.sum(), (~inside).sum()) < _FEW_OUTCOMES:
            exact = miss_rate(inside, rows.weights.importance[used], rows.data.unit[used])
            ends = min(found.low, exact.low), max(found.high, exact.high)
        return Estimate(*np.clip([found.estimate, *ends], 0, 1).tolist())

    def rescaled(self, zero: float, one: float) -> "AIPW":
        """On the scale that takes these two values to 0 and 1."""
        if (zero, one) == (0, 1):
            return self
        names = "values", "expected", "own", "of_target", "completed"
        given = {name: v for name in names if (v := getattr(self, name)) is not None}
        return replace(self, **{name: (v - zero) / (one - zero) for name, v in given.items()})

    def by_odds(self, *policies: Term) -> Callable[[float], Estimate]:
        if (found := self.sampled(*policies)) is None:
            return lambda odds: UNKNOWN
        return lambda odds: found.interval(*self.hidden(*policies, odds=odds))

    def hidden(self, *policies: Term, odds: float) -> tuple[float, float]:
        """How far hidden confounding of these odds could lower the mean, and raise it."""
        if odds == 1:
            return 0.0, 0.0
        arms = [(sign, self._weight(policy)) for sign, policy in policies]
        below, above = (
            sum(self._hidden_bias(side * sign, weight, odds) for sign, weight in arms)
            for side in (-1, 1)
        )
        return below, above

    def _weight(self, policy: Ints | int) -> Floats:
        return self.rows.weights.importance * (self.rows.arm == policy)

    def sampled(self, *policies: Term) -> Sampled | None:
        """None where no row follows one of the policies."""
        data, weights = self.rows.data, [self._weight(policy) for _, policy in policies]
        if not (self.rows.weights.member.any() and all(weight.any() for weight in weights)):
            return None
        estimate, influence, more_variance = self._estimate(policies)
        return Sampled(
            estimate,
            influence,
            np.sum([np.bincount(data.unit, one / one.sum()) ** 2 for one in weights], axis=0),
            more_variance,
            units=min(effective_rows(weight, data.unit) for weight in weights),
            rows=min(effective_rows(weight) for weight in weights),
        )

    def _estimate(self, policies: tuple[Term, ...]) -> tuple[float, Floats, float]:
        """The estimate, each unit's influence on it, and any further variance."""
        rows, fit = self.rows, self.adjustment
        share, each = rows.weights.member / rows.weights.member.sum(), np.arange(len(rows))
        adjusted = fit.terms @ fit.slopes
        left = self.residual - adjusted
        modelled, factors, noise, gap = np.zeros((4, len(rows)))
        corrections, rare = 0.0, 0.0
        for sign, policy in policies:
            weight = self._weight(policy)
            part = weight / weight.sum()
            modelled += sign * (self.expected[each, policy] + adjusted)
            corrections += sign * (part @ left)
            # A heavy unit pulls the correction towards itself, and so hides its own error.
            hidden = np.sqrt(np.maximum(1 - np.bincount(rows.data.unit, part), 1e-6))[
                rows.data.unit
            ]
            noise += sign * part * (left - part @ left) / hidden
            factors += sign * part
            gap += sign * (share - part)
            rare += self._rare_square * (part @ part) ** 2
        # What each row's outcome adds through the slopes, to close the gap between the arms.
        balancing = fit.weights * (fit.centred @ (gap @ fit.terms))
        noise += balancing * fit.errors
        kept = fit.noise_left(factors + balancing, rows.data.unit)
        influence = np.bincount(rows.data.unit, noise) / np.sqrt(kept)
        if self.of_target is not None:
            theirs = sum(sign * self.of_target[:, policy] for sign, policy in policies)
            ours = sum(sign * self.expected[:, policy] for sign, policy in policies)
            corrections += np.mean(theirs) - share @ ours
            more = rare + float(np.var(theirs)) / len(self.of_target)
            return float(share @ modelled + corrections), influence, more
        influence += np.bincount(rows.data.unit, share * (modelled - share @ modelled))
        return float(share @ modelled + corrections), influence, rare

    def _hidden_bias(self, sign: float, weight: Floats, odds: float) -> float:
        """How far hidden confounding could raise the mean of sign * value (Dorn and Guo, 2023):
        people in other arms might have had the residuals' upper tail."""
        hidden = np.maximum(weight - self.rows.weights.own_arm, 0) * (weight > 0)
        if not hidden.any():
            return 0.0
        residual, level = sign * self.residual, odds / (odds + 1)
        edge = weighted_quantiles(residual, hidden, np.array([level]))[0]
        tail_mean = edge + np.maximum(residual - edge, 0) / (1 - level)
        return float((1 - 1 / odds) * hidden @ (tail_mean - residual) / weight.sum())


# What a part of the rows shares with the whole.
_FITTED = "residual", "adjustment", "_rare_square"
