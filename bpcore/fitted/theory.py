"""The paper's Theorem 2, as a diagnostic. It is rarely below 1 at sample sizes met in practice."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.numerics.arrays import Floats


@stored("theorem_terms")
@dataclass(frozen=True)
class TheoremTerms:
    """One arm's constants, in the units of its program."""

    rows: int
    largest_weight: float  # C_t
    divergence: float  # d_2(p || p_t)
    reach: float  # r (A + B)
    # For the lower and the upper side.
    margins: Floats  # gamma
    violations: Floats  # D

    @classmethod
    def measure(
        cls,
        features: Floats,
        coefficients: Floats,
        overshoot: Floats,
        weights: Floats,
        margins: Floats,
    ) -> "TheoremTerms":
        weights = weights / weights.mean()
        lower, upper = coefficients[:-1].T
        radius = np.linalg.norm(features, axis=1).max()
        return cls(
            rows=len(weights),
            largest_weight=float(weights.max()),
            divergence=float(np.mean(weights**2)),
            reach=float(radius * (np.linalg.norm(lower) + np.linalg.norm(upper - lower))),
            margins=margins,
            violations=weights @ np.maximum(overshoot, 0),
        )

    def risk(self, side: int, delta: float) -> float:
        """The bound on how often this side is violated. The theorem needs a positive margin."""
        margin = float(self.margins[side])
        if not 1e-6 < margin < math.inf:
            return math.inf
        slack = float(self.violations[side]) / margin
        slack_term = slack * math.log(math.e * (self.rows + slack - 1) / slack) if slack else 0.0
        complexity = math.ceil((self.reach / margin) ** 2 + slack_term) - math.log(delta)
        return 4 * self.largest_weight * complexity / (3 * self.rows) + math.sqrt(
            8 * self.divergence * complexity / self.rows
        )


def generalization_table(
    arms: tuple[str, ...], terms: list[TheoremTerms], delta: float
) -> pd.DataFrame:
    """Bounds on the FCR of each outcome, and of each effect by the corollary's union bound."""
    rows = [
        ("outcome", label, own.risk(0, delta / 2), own.risk(1, delta / 2))
        for label, own in zip(arms, terms, strict=True)
    ]
    share, control = delta / 4, terms[0]
    rows += [
        (
            "effect",
            label,
            own.risk(0, share) + control.risk(1, share),
            own.risk(1, share) + control.risk(0, share),
        )
        for label, own in zip(arms[1:], terms[1:], strict=True)
    ]
    table = pd.DataFrame(rows, columns=["quantity", "arm", "lower_side", "upper_side"])
    table["bound"] = table["lower_side"] + table["upper_side"]
    table["informative"] = table["bound"] < 1
    table["reading"] = [_reading(bound, delta) for bound in table["bound"]]
    return table


def _reading(bound: float, delta: float) -> str:
    if bound < 1:
        return f"With probability {1 - delta:g}, the FCR is at most {bound:.3g}."
    cause = "the margin is not positive" if math.isinf(bound) else f"it is {bound:.3g}"
    return f"The bound exceeds 1 ({cause}), so the theorem says nothing about this model."
