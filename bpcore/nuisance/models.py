"""The fitted nuisance models together, and their predictions for rows that they never saw."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from bpcore.codec.packing import stored
from bpcore.conformal.clustering import by_cluster
from bpcore.data.table import Data
from bpcore.moved import renamed_fields
from bpcore.nuisance.context import ContextEffect
from bpcore.nuisance.density_ratio import DensityRatio
from bpcore.nuisance.observation import ObservationModel
from bpcore.nuisance.positivity import PositivityViolation, touched
from bpcore.nuisance.propensity import PropensityModel
from bpcore.nuisance.retention import Retention
from bpcore.numerics.arrays import Bools, Floats
from bpcore.weights import (
    EVERYONE,
    NuisancePredictions,
    Population,
    Table,
    WeightedRows,
    among_kept,
    left_out,
)

TARGET = "the target"


@stored("weigher")
@renamed_fields(gaps="violations", gap_floor="violation_floor", follow_up="observation")
@dataclass(frozen=True)
class NuisanceModels:
    # For each arm, the propensity at which weights are clipped, and that below which it is rare.
    floor: Floats
    rare_below: Floats
    population: Population = EVERYONE
    violations: tuple[PositivityViolation, ...] = ()
    # Knowing of a violation raises a weight no higher than 1 / this. The one person in a thousand
    # who had a withheld drug would otherwise set everyone's margin.
    violation_floor: float = 0.0
    observation: ObservationModel | None = None
    target: DensityRatio | None = None
    # Before format 5 the profile held this, and it fills it in.
    propensity: PropensityModel = cast(PropensityModel, None)  # noqa: RUF009
    retention: Retention | None = None
    context: ContextEffect | None = None

    def predict(self, X: Floats, known_propensity: Floats | None = None) -> NuisancePredictions:
        """For new people, who have had no treatment yet."""
        found = self.of_treatment(X, self.propensity.predict(X), known_propensity)
        if self.observation is not None:
            to_the_end = self.observation.predict(X).to_the_end
            rarely = self.observation.rarely_observed(X, to_the_end)
            found = replace(found, observed_to_end=to_the_end, rarely_observed=rarely)
        return replace(found, density_ratio=self.target(X) if self.target else None)

    def of_treatment(
        self, X: Floats, modelled: Floats, known: Floats | None, least: float = 0.0
    ) -> NuisancePredictions:
        """From the propensity model's predictions, which may be out of fold."""
        propensity = self.with_violations(X, modelled, least) if known is None else known
        retention = self.retention(X) if self.retention else None
        rare = among_kept(propensity, retention) < self.rare_below
        return NuisancePredictions(
            modelled=modelled,
            propensity=propensity,
            retention=retention,
            rare=rare | touched(self.violations, X, len(self.floor)),
        )

    def for_test_rows(self, data: Data, as_new: NuisancePredictions) -> NuisancePredictions:
        """What the rows' arms, clusters and follow-up add. No `confound` rule has touched them."""
        propensity = data.known_propensity
        if propensity is None:
            propensity = self.with_violations(data.X, as_new.modelled, self.violation_floor)
        found = within_clusters(data, replace(as_new, propensity=propensity, retention=None))
        if self.observation is None:
            return found
        own = self.observation.predict(data.X, data.arm, data.y)
        return replace(found, recorded=own.recorded, observed=own.own)

    def weigh(
        self, data: Table, predicted: NuisancePredictions, unclipped: Bools | bool = False
    ) -> WeightedRows[Table]:
        floor = np.where(np.reshape(unclipped, (-1, 1)), 1e-300, np.maximum(self.floor, 1e-6))
        return WeightedRows.of(data, predicted, self.population, floor)

    def with_violations(self, X: Floats, modelled: Floats, least: float = 0.0) -> Floats:
        """The model's propensities, lowered to the counted share within each violation."""
        propensity = modelled.copy() if self.violations else modelled
        for violation in self.violations:
            lowered = violation.rule.holds(X) & (
                propensity[:, violation.arm] > max(violation.chance, least)
            )
            rest = np.delete(propensity[lowered], violation.arm, axis=1).sum(axis=1, keepdims=True)
            propensity[lowered] *= (1 - max(violation.chance, least)) / rest
            propensity[lowered, violation.arm] = max(violation.chance, least)
        return propensity

    @property
    def population_arm(self) -> int | None:
        return self.population if isinstance(self.population, int) else None

    def population_label(self, arms: tuple[str, ...]) -> str:
        if self.target is not None:
            return TARGET
        return arms[self.population] if isinstance(self.population, int) else self.population

    def outside_population(self, predicted: NuisancePredictions) -> Bools | None:
        """None where the population is everyone."""
        if self.target is not None and predicted.density_ratio is not None:
            return self.target.outside(predicted.density_ratio)
        return None if self.population == EVERYONE else left_out(self.population, predicted.rare)

    def usual_arms(self, propensity: Floats) -> Floats:
        """(rows, arms): which arm the population's people like each row have now."""
        if self.population_arm is None:
            return propensity
        return np.broadcast_to(np.eye(len(self.floor))[self.population_arm], propensity.shape)


def within_clusters(
    data: Data, predicted: NuisancePredictions, likeness: list[float] | None = None
) -> NuisancePredictions:
    """With fitted propensities moved towards each cluster's own habits."""
    if not data.clustered or data.randomised:
        return predicted
    weights = data.uneven_weight if likeness is None else None
    if predicted.retention is not None:
        weights = (1.0 if weights is None else weights) / predicted.retention[data.own]
    moved = by_cluster(predicted.propensity, data.arm, data.unit, weights, likeness)
    return replace(predicted, propensity=moved)
