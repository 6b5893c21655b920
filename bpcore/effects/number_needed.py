"""The number needed to treat: the reciprocal of a difference in risk (Altman, BMJ 1998)."""

import math
from dataclasses import dataclass

from bpcore.codec.packing import stored
from bpcore.conformal.rates import Estimate


@stored("number_needed")
@dataclass(frozen=True)
class NumberNeeded:
    """People given the arm for one more event or, where it is negative, for one fewer.

    The 95% interval runs from `low` up to `high`. Where the difference's interval holds 0, it gets
    there `through_infinity`: from a positive `low` up, and on from minus infinity to `high`.
    """

    estimate: float
    low: float
    high: float
    through_infinity: bool


def number_needed(difference: Estimate) -> NumberNeeded:
    """`difference` is of two chances. It cannot pass 1, so no number is nearer 0 than 1."""

    def reciprocal(value: float, at_zero: float) -> float:
        if math.isnan(value):
            return math.nan
        return 1 / min(max(value, -1.0), 1.0) if value else at_zero

    return NumberNeeded(
        reciprocal(difference.estimate, math.inf),
        reciprocal(difference.high, math.inf),
        reciprocal(difference.low, -math.inf),
        not (difference.low > 0 or difference.high < 0),
    )
