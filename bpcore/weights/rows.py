"""The rows that play one role in a fit."""

from dataclasses import dataclass

from bpcore.codec.packing import stored
from bpcore.inputs.cohort import Cohort
from bpcore.learners.signals import Signals
from bpcore.numerics.arrays import Floats, Ints
from bpcore.weights.weighting import Weighting


@stored("rows")
@dataclass(frozen=True)
class Rows:
    X: Floats
    arm: Ints
    y: Floats
    # 1 / the propensity of the arm received.
    weight: Floats
    # (rows, arms).
    propensity: Floats
    person: Ints
    group: Ints | None
    position: Ints
    signals: Signals | None = None

    @classmethod
    def select(cls, cohort: Cohort, weighting: Weighting, rows: Ints) -> "Rows":
        return cls(
            X=cohort.X[rows],
            arm=cohort.arm[rows],
            y=cohort.y[rows],
            weight=weighting.weights(cohort)[rows],
            propensity=weighting.propensity[rows],
            person=cohort.person[rows],
            group=None if cohort.group is None else cohort.group[rows],
            position=cohort.position[rows],
        )
