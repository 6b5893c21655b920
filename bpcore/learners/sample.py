"""What a learner is fitted on."""

from dataclasses import dataclass

import numpy as np

from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.columns import ColumnsByArm


@dataclass(frozen=True)
class Sample(ColumnsByArm):
    X: Floats
    arm: Ints
    # Whatever is to be predicted: an outcome, a dose or the size of a residual.
    y: Floats
    # The design weight. A regression on the covariates and the arm needs no other.
    weight: Floats
    arm_count: int
    # (rows, arms), for the learners that take it as a feature.
    propensity: Floats

    @classmethod
    def of_one_arm(cls, X: Floats, y: Floats, weight: Floats) -> "Sample":
        return cls(X, np.zeros(len(y), dtype=np.intp), y, weight, 1, np.ones((len(y), 1)))

    @property
    def counts(self) -> Floats:
        """The weights, scaled to sum to the number of rows."""
        return self.weight / self.weight.mean()
