"""Augmented inverse probability weighting (AIPW): a model's mean, corrected by weighted residuals.

It is right if either the model or the weights are (Robins, Rotnitzky and Zhao, 1994). Both are
shrunk, so an `Adjustment` first takes out the confounding that they leave.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from bpcore.conformal.rates import Estimate
from bpcore.conformal.rule import effective_rows, weighted_quantiles
from bpcore.effects.adjustment import Adjustment
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.weights import WeightedRows

# A sign, and an arm for everyone or for each row.
Term = tuple[float, Ints | int]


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

    def by_odds(self, *policies: Term) -> Callable[[float], Estimate]:
        rows = self.rows
        arms = [(sign, rows.weights.importance * (rows.arm == policy)) for sign, policy in policies]
        if not (rows.weights.member.any() and all(weight.any() for _, weight in arms)):
            return lambda odds: Estimate(np.nan, -np.inf, np.inf)
        estimate, error = self._estimate(policies)
        fewest = min(effective_rows(weight, rows.data.unit) for _, weight in arms)
        reach = float(stdtrit(fewest - 1, 0.975) * error) if fewest >= 2 else np.inf

        def allowing(odds: float) -> Estimate:
            low, high = (
                reach + sum(self._hidden_bias(side * sign, weight, odds) for sign, weight in arms)
                for side in (-1, 1)
            )
            return Estimate(estimate, estimate - low, estimate + high)

        return allowing

    def _estimate(self, policies: tuple[Term, ...]) -> tuple[float, float]:
        """The estimate and its standard error, from each unit's influence on it."""
        rows, fit = self.rows, self.adjustment
        share, each = rows.weights.member / rows.weights.member.sum(), np.arange(len(rows))
        adjusted = fit.terms @ fit.slopes
        left = self.residual - adjusted
        modelled, factors, noise, gap = np.zeros((4, len(rows)))
        corrections, rare = 0.0, 0.0
        for sign, policy in policies:
            weight = rows.weights.importance * (rows.arm == policy)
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
            variance = influence @ influence + rare + np.var(theirs) / len(self.of_target)
            return float(share @ modelled + corrections), float(np.sqrt(variance))
        influence += np.bincount(rows.data.unit, share * (modelled - share @ modelled))
        return float(share @ modelled + corrections), float(np.sqrt(influence @ influence + rare))

    def _hidden_bias(self, sign: float, weight: Floats, odds: float) -> float:
        """How far hidden confounding could raise the mean of sign * value (Dorn and Guo, 2023):
        people in other arms might have had the residuals' upper tail."""
        hidden = np.maximum(weight - self.rows.weights.own_arm, 0) * (weight > 0)
        if odds == 1 or not hidden.any():
            return 0.0
        residual, level = sign * self.residual, odds / (odds + 1)
        edge = weighted_quantiles(residual, hidden, np.array([level]))[0]
        tail_mean = edge + np.maximum(residual - edge, 0) / (1 - level)
        return float((1 - 1 / odds) * hidden @ (tail_mean - residual) / weight.sum())


# What a part of the rows shares with the whole.
_FITTED = "residual", "adjustment", "_rare_square"
