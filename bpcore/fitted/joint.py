"""What a model of several outcomes holds, and the chance that all of them are safe."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.names import quote
from bpcore.effects.together import Dependence
from bpcore.fitted.model import Model, forecast_of, params_as_fitted
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Floats
from bpcore.numerics.copula import all_within
from bpcore.outcome.model import chances

Ends = tuple[float, float]
# By judgement: with fewer rows, a correlation's interval is about 0.7 wide.
_FEWEST_PAIRS = 30


@stored("joint_model")
@dataclass(frozen=True)
class JointModel:
    # Each was calibrated at a share of `fcr`, which its own parameters state.
    models: dict[str, Model]
    params: dict[str, dict[str, Any]]
    # The share of people with any outcome outside its bounds.
    fcr: float
    confidence: float | None
    dependence: Dependence

    @property
    def first(self) -> Model:
        return next(iter(self.models.values()))

    def correlations(self) -> list[dict[str, Any]]:
        """NaN where too few people have both outcomes."""
        found = np.where(self.dependence.pairs < _FEWEST_PAIRS, np.nan, self.dependence.correlation)
        return [
            {"arm": arm, "first": first, "second": second, "correlation": float(matrix[j, k])}
            for arm, matrix in zip(self.first.profile.arms, found, strict=True)
            for (j, first), (k, second) in combinations(enumerate(self.models), 2)
        ]

    @property
    def warnings(self) -> list[str]:
        """Apart from each outcome's own."""
        unknown = (one for one in self.correlations() if np.isnan(one["correlation"]))
        return [
            f"In some arm, under {_FEWEST_PAIRS} rows have both {quote(first)} and "
            f"{quote(second)}, so the chance that both are safe is in doubt."
            for first, second in dict.fromkeys((one["first"], one["second"]) for one in unknown)
        ]

    def all_safe(
        self, predicted: Mapping[str, OutcomePredictions], ends: Mapping[str, Ends]
    ) -> Floats:
        """(rows, arms): the chance that every outcome which has `ends` lies between them."""
        shares = np.stack([self._shares(name, predicted[name], ends[name]) for name in ends], 2)
        place = [list(self.models).index(name) for name in ends]
        return np.column_stack(
            [
                all_within(shares[:, arm], correlation[np.ix_(place, place)])
                for arm, correlation in enumerate(self.dependence.correlation)
            ]
        )

    def _shares(self, name: str, predicted: OutcomePredictions, ends: Ends) -> Floats:
        distribution = forecast_of(self.models[name]).distribution
        below = 1 - chances(distribution, predicted, (ends[0], np.inf))
        return np.stack([below, below + chances(distribution, predicted, ends)], axis=-1)


def first_of(stored: dict[str, Any]) -> tuple[dict[str, Any], Model]:
    """The parameters and the model in a model file. Of several outcomes, the first's."""
    if (joint := stored.get("joint")) is not None:
        return next(iter(joint.params.values())), joint.first
    return params_as_fitted(stored["params"], stored["model"]), stored["model"]
