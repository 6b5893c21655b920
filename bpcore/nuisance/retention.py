"""A study's `confound` rule, which is a known factor of the training rows' propensity."""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.cohort import Cohort
from bpcore.data.labels import match_labels
from bpcore.numerics.arrays import Floats


@dataclass(frozen=True)
class ConfoundingRule:
    """Each training row of `arm` whose `column` is in range was dropped with probability `drop`."""

    drop: float
    arm: str
    column: str
    above: float | None = None
    below: float | None = None


@stored("retention")
@dataclass(frozen=True)
class Retention:
    """The same rule, on encoded rows."""

    kept: float
    arm: int
    arms: int
    # The covariate's feature, and any that marks it as missing.
    features: tuple[int, ...]
    above: float
    below: float

    @classmethod
    def of(cls, rule: ConfoundingRule, cohort: Cohort) -> "Retention | None":
        """None where the rule reads no covariate: its confounding is then hidden, as was meant."""
        encoder = cohort.encoder
        if rule.column not in encoder.columns:
            return None
        own = np.flatnonzero(encoder.feature_column == encoder.columns.index(rule.column))
        return cls(
            1 - rule.drop,
            int(match_labels([rule.arm], cohort.arms)[0]),
            cohort.arm_count,
            tuple(own.tolist()),
            -np.inf if rule.above is None else rule.above,
            np.inf if rule.below is None else rule.below,
        )

    def __call__(self, X: Floats) -> Floats:
        """(rows, arms): the probability that such a row was kept."""
        value, blank = X[:, self.features[0]], X[:, list(self.features[1:])].any(axis=1)
        retention = np.ones((len(X), self.arms))
        retention[(value > self.above) & (value < self.below) & ~blank, self.arm] = self.kept
        return retention
