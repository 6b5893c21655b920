"""Doubly robust averages: a model's mean, corrected by the weighted residuals of those observed.

They are right if either the model or the weights are (Robins, Rotnitzky and Zhao, 1994).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from bpcore.codec.packing import stored
from bpcore.conformal.rule import effective_rows, person_weights, weighted_quantiles
from bpcore.numerics.arrays import Bools, Floats, Ints


@stored("estimate")
@dataclass(frozen=True)
class Estimate:
    """With its 95% interval."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Observed:
    """Rows with a model's expectation of some value under each arm, and the value that was seen."""

    # (rows, arms), from a model that never saw the row.
    expected: Floats
    arm: Ints
    # NaN where it was not seen.
    value: Floats
    # As in `Weights`.
    weight: Floats
    certain: Floats
    standing: Floats
    person: Ints

    def take(self, rows: Ints | Bools) -> "Observed":
        return Observed(*(values[rows] for values in vars(self).values()))

    @property
    def residual(self) -> Floats:
        return np.nan_to_num(self.value - self.expected[np.arange(len(self.arm)), self.arm])

    def scores(self, arm: int) -> Floats:
        """A value a row whose mean, by `standing`, is the mean under this arm."""
        correction = self.weight * (self.arm == arm) * self.residual
        return self.expected[:, arm] + correction / np.where(self.standing > 0, self.standing, 1)

    def mean(self, *policies: tuple[float, Ints | int], odds: float = 1.0) -> Estimate:
        """Of a sum of sign * the value under a policy, which is an arm for everyone or for each.

        With `odds` above 1, the interval allows for that much hidden confounding.
        """
        nothing = Estimate(np.nan, -np.inf, np.inf)
        if not self.standing.any():
            return nothing
        share, rows = self.standing / self.standing.sum(), np.arange(len(self.arm))
        estimate, influence, fewest, slack = 0.0, np.zeros(len(rows)), np.inf, np.zeros(2)
        for sign, policy in policies:
            weight = self.weight * (self.arm == policy)
            if not weight.any():
                return nothing
            expected, part = self.expected[rows, policy], weight / weight.sum()
            modelled, correction = share @ expected, part @ self.residual
            estimate += sign * (modelled + correction)
            # A heavy row pulls the correction towards itself, and so hides its own error.
            errors = (self.residual - correction) / np.sqrt(np.maximum(1 - part, 1e-6))
            influence += sign * (share * (expected - modelled) + part * errors)
            fewest = min(fewest, effective_rows(weight, self.person))
            slack += [self._tilt(side * sign, weight, odds) for side in (-1, 1)]
        if fewest < 2:
            return Estimate(float(estimate), -np.inf, np.inf)
        error = np.sqrt((person_weights(influence, self.person) ** 2).sum())
        low, high = stdtrit(fewest - 1, 0.975) * error + slack
        return Estimate(float(estimate), float(estimate - low), float(estimate + high))

    def effect(self, arm: int, odds: float = 1.0) -> Estimate:
        return self.mean((1.0, arm), (-1.0, 0), odds=odds)

    def _tilt(self, sign: float, weight: Floats, odds: float) -> float:
        """How far hidden confounding could raise the mean of sign * value (Dorn and Guo, 2023):
        people in other arms might have had the residuals' upper tail."""
        hidden = np.maximum(weight - self.certain, 0) * (weight > 0)
        if odds == 1 or not hidden.any():
            return 0.0
        residual, level = sign * self.residual, odds / (odds + 1)
        edge = weighted_quantiles(residual, hidden, np.array([level]))[0]
        tail_mean = edge + np.maximum(residual - edge, 0) / (1 - level)
        return float((1 - 1 / odds) * hidden @ (tail_mean - residual) / weight.sum())
