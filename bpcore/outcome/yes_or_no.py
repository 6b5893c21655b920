"""An outcome with two values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcore.data.table import Data
from bpcore.errors import InputError
from bpcore.learners.location_scale import is_classifier
from bpcore.outcome.number import Number


@dataclass(frozen=True)
class YesOrNo(Number):
    @property
    def bounded_around_the_mean(self) -> bool:
        """Where no value between the two is possible, as with 0 and 1."""
        low, high = self.limits.observed
        return self.limits.whole and high - low == 1

    @property
    def two_values(self) -> tuple[float, float]:
        return self.limits.observed

    @property
    def natural_range(self) -> tuple[float, float]:
        return self.limits.observed[1], np.inf

    def has_own_shape(self, data: Data) -> bool:
        return False

    def check_learner(self, learner: Any) -> None:
        if is_classifier(learner) and not hasattr(learner, "predict_proba"):
            raise InputError(
                f"The learner {type(learner).__name__} gives no probabilities. Wrap it in "
                "CalibratedClassifierCV, or give a classifier that has predict_proba."
            )
