"""The rows that play one role in a fit."""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.conformal.rule import Evidence, weighted_quantiles
from bpcore.inputs.cohort import Cohort
from bpcore.learners.signals import Signals
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.weights.weighting import Weighting

# The heaviest people, up to this part of the FCR in all, cannot break the promise by themselves.
_NEGLIGIBLE = 0.2


@stored("rows")
@dataclass(frozen=True)
class Rows:
    """Part of a `Cohort`, with its weights: only rows whose outcome was seen."""

    X: Floats
    arm: Ints
    y: Floats
    # See `Weights` for these three.
    weight: Floats
    certain: Floats
    potential: Floats
    # How much of the population the row stands for, with all arms taken together.
    standing: Floats
    # (rows, arms).
    propensity: Floats
    flagged: Bools
    person: Ints
    group: Ints | None
    position: Ints
    signals: Signals | None = None

    @classmethod
    def select(cls, cohort: Cohort, weighting: Weighting, rows: Ints) -> "Rows":
        weights = weighting.weigh(cohort)
        return cls(
            X=cohort.X[rows],
            arm=cohort.arm[rows],
            y=cohort.y[rows],
            weight=weights.weight[rows],
            certain=weights.certain[rows],
            potential=weights.potential[rows],
            standing=(weights.standing / weighting.seen_chance)[rows],
            propensity=weighting.propensity[rows],
            flagged=(weighting.rare | weighting.rarely_seen)[rows],
            person=cohort.person[rows],
            group=None if cohort.group is None else cohort.group[rows],
            position=cohort.position[rows],
        )

    def only_unflagged(self, arm: int, fcr: float) -> bool:
        """Whether so many are flagged that the promise can cover only the others."""
        return bool(self.standing @ self.flagged[:, arm] > fcr * self.standing.sum())

    def evidence(self, arm: int, scores: Floats, fcr: float) -> Evidence:
        """The scores of one arm's rows, with all that the margin needs to know of their weights."""
        own = self.arm == arm
        # People who might have been in the arm count too: a sample can lack its heaviest kind.
        standing = self.standing * ~(self.flagged[:, arm] & self.only_unflagged(arm, fcr))
        heaviest = None
        if standing.any():
            level = np.array([1 - _NEGLIGIBLE * fcr])
            heaviest = float(weighted_quantiles(self.potential[:, arm], standing, level)[0])
        return Evidence(scores, self.weight[own], self.person[own], self.certain[own], heaviest)
