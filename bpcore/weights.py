"""The weight of a row, as one pure function of the data and the nuisance predictions:

                population x density ratio x sample weight
    ----------------------------------------------------------------------
    propensity x retention x probability of being observed x rows a person

Training rows, test rows and new people are all weighed here, and nowhere else.
"""

from dataclasses import dataclass, replace
from typing import Generic, Self, TypeAlias, TypeVar

import numpy as np

from bpcore.codec.packing import stored
from bpcore.conformal.rule import effective_rows
from bpcore.data.table import Data
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.columns import Columns, ColumnsByArm

# Whom the bounds and effects are for: one of these, or people like those of the arm so numbered.
EVERYONE, OVERLAP = "everyone", "overlap"
Population: TypeAlias = str | int
Table = TypeVar("Table", bound=Data)


@stored("nuisance_predictions")
@dataclass(frozen=True, kw_only=True)
class NuisancePredictions(Columns):
    """Never from a model that saw the row. A factor that is None is 1."""

    # (rows, arms): the propensity model's own prediction, which the outcome model takes as a
    # feature; and the propensity, which is known, or else allows for what that model missed.
    modelled: Floats
    propensity: Floats
    # (rows, arms): where the training rows hold hardly anyone like this in that arm.
    rare: Bools
    # (rows, arms): the probability that a `confound` rule keeps such a row.
    retention: Floats | None = None
    # The probability that the row's outcome is recorded at all, and that it is observed in full.
    recorded: Floats | None = None
    observed: Floats | None = None
    # (rows, arms): the second, for someone who is followed to the end; and where it is too low.
    observed_to_end: Floats | None = None
    rarely_observed: Bools | None = None
    # How much more common such a person is in the target than in the rows.
    density_ratio: Floats | None = None
    # After a change in the outcome: whether the row came since.
    current: Bools | None = None
    # No factors of the weight: what the row's date and cluster add to its outcome, and what those
    # of a new person might.
    offset: Floats | None = None
    redrawn: Floats | None = None

    @property
    def flagged(self) -> Bools:
        return self.rare if self.rarely_observed is None else self.rare | self.rarely_observed

    @property
    def among_kept(self) -> Floats:
        """The propensity in the rows that a `confound` rule has left."""
        return among_kept(self.propensity, self.retention)


@stored("weights")
@dataclass(frozen=True)
class Weights(Columns):
    # The importance weight, by which an arm's outcomes stand for the population; 0 if not seen.
    importance: Floats
    # Its part that stands for people of the row's own arm, which hidden confounding cannot change.
    own_arm: Floats
    # The same two for every row with a record, censored or not.
    recorded: Floats
    own_arm_recorded: Floats
    # How much of the population the row is, whatever its arm and whether or not it was seen.
    population: Floats
    # The same, but for a population of one arm it counts who had it, and not who might have.
    member: Floats
    # By which the rows that were seen, of all arms together, stand for the population.
    pooled: Floats
    # (rows, arms): the importance weight that the person would have had in each arm.
    potential: Floats


def among_kept(propensity: Floats, retention: Floats | None) -> Floats:
    if retention is None:
        return propensity
    joint = propensity * retention
    return joint / np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)


def left_out(population: Population, rare: Bools) -> Bools:
    """The people of whom a narrower population holds hardly any."""
    if isinstance(population, int):
        return rare[:, population]
    return np.asarray(rare.any(axis=1)) & (population == OVERLAP)


def potential_weights(
    nuisance: NuisancePredictions, population: Population, floor: Floats | float = 1e-300
) -> Floats:
    """(rows, arms): a new person's weight in each arm."""
    return _in_each_arm(nuisance, population, floor) / _factor(nuisance.observed_to_end)


def weigh(
    data: Data, nuisance: NuisancePredictions, population: Population, floor: Floats | float
) -> Weights:
    """A smaller probability of being a row of an arm counts as `floor`."""
    if nuisance.current is not None:
        data = data.recounted(nuisance.current)
    design, observed = data.design_weight, data.seen / _factor(nuisance.observed)
    people = design * _membership(nuisance, population) * _density_ratio(nuisance)
    of_own_arm = people
    if isinstance(population, int):
        of_own_arm = design * (data.arm == population) * _density_ratio(nuisance)
    if nuisance.retention is not None:
        people = people / (nuisance.propensity * nuisance.retention).sum(axis=1)
        of_own_arm = of_own_arm / nuisance.retention[data.own]
    of_arm = design * _in_each_arm(nuisance, population, floor)[data.own]
    recorded = data.recorded / _factor(nuisance.recorded)
    return Weights(
        importance=of_arm * observed,
        recorded=of_arm * recorded,
        own_arm_recorded=of_own_arm * recorded,
        own_arm=of_own_arm * observed,
        population=people,
        member=of_own_arm if isinstance(population, int) else people,
        pooled=people * observed,
        potential=data.sample_weight[:, None] * potential_weights(nuisance, population, floor),
    )


def _factor(values: Floats | Bools | None) -> Floats | Bools | float:
    return 1.0 if values is None else values


def _density_ratio(nuisance: NuisancePredictions) -> Floats:
    ones = np.ones(len(nuisance.rare))
    return ones * _factor(nuisance.density_ratio) * _factor(nuisance.current)


def _membership(nuisance: NuisancePredictions, population: Population) -> Floats:
    if isinstance(population, int):
        return nuisance.propensity[:, population]
    return (~left_out(population, nuisance.rare)).astype(float)


def _in_each_arm(
    nuisance: NuisancePredictions, population: Population, floor: Floats | float
) -> Floats:
    """(rows, arms): the people for whom one row of that arm stands, if its outcome is certain to
    be observed."""
    kept = np.broadcast_to(_factor(nuisance.retention), nuisance.propensity.shape)
    sampled = np.maximum(nuisance.propensity * kept, floor)
    ratio = _membership(nuisance, population)[:, None] / sampled
    if isinstance(population, int):
        ratio[:, population] = 1 / np.maximum(kept, floor)[:, population]
    return ratio * _density_ratio(nuisance)[:, None]


@stored("weighted_rows")
@dataclass(frozen=True)
class WeightedRows(ColumnsByArm, Generic[Table]):
    """The same rows of each table, so that part of one is never used with all of another."""

    data: Table
    nuisance: NuisancePredictions
    weights: Weights
    # (rows, arms): where the training rows cannot speak for a person, and where the FCR is to hold.
    flagged: Bools
    covered: Bools

    @classmethod
    def of(
        cls,
        data: Table,
        nuisance: NuisancePredictions,
        population: Population = EVERYONE,
        floor: Floats | float = 1e-300,
    ) -> Self:
        weights = weigh(data, nuisance, population, floor)
        covered = np.broadcast_to(True, nuisance.rare.shape)
        return cls(data, nuisance, weights, nuisance.flagged, covered)

    @classmethod
    def as_randomised(cls, data: Table) -> Self:
        """As in a trial with even chances and no dropout."""
        even = np.full((len(data), data.arm_count), 1 / data.arm_count)
        return cls.of(data, NuisancePredictions(modelled=even, propensity=even, rare=even < 0))

    @property
    def arm(self) -> Ints:
        return self.data.arm

    @property
    def arm_count(self) -> int:
        return self.data.arm_count

    @property
    def effective_rows(self) -> float:
        return effective_rows(self.weights.importance, self.data.unit)

    def share(self, chosen: Bools) -> Floats:
        """Of the population. A (rows, arms) mask gives a share for each arm."""
        return self.weights.population @ chosen / (self.weights.population.sum() or 1.0)

    def covering(self, unflagged_only: Bools) -> Self:
        """With the FCR to hold for the population, less the flagged in each arm that is marked."""
        inside = self.weights.population[:, None] > 0
        return replace(self, covered=inside & ~(self.flagged & unflagged_only))

    def with_the_censored(self) -> Self:
        """For values that allow for censoring themselves."""
        weights = self.weights
        return self.with_weights(importance=weights.recorded, own_arm=weights.own_arm_recorded)

    def with_weights(self, **weights: Floats) -> Self:
        return replace(self, weights=replace(self.weights, **weights))
