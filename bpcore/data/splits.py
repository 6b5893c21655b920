"""Each row's role and fold. They are drawn once, by unit, and no outcome's value has a say."""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.table import Data
from bpcore.numerics.arrays import Bools, Ints
from bpcore.numerics.columns import ReadOnlyColumns
from bpcore.numerics.splits import assign_folds, generator

FIT, PROPENSITY, CALIBRATION = range(3)
# A limit on time: past this many rows, three folds do as well as five.
_MANY_ROWS = 10_000


@stored("splits")
@dataclass(frozen=True)
class Splits(ReadOnlyColumns):
    role: Ints
    # Every model is cross-fitted on these.
    fold: Ints

    @property
    def training(self) -> Bools:
        """The rows that anything may learn from. The others set the margin, and nothing else."""
        return self.role != CALIBRATION

    @property
    def for_propensity(self) -> Bools:
        held_out = self.role == PROPENSITY
        return held_out if held_out.any() else self.training


def draw_splits(
    data: Data, seed: int, *, holdout: bool, calibration_rows: bool, few_folds: bool
) -> Splits:
    """`holdout` gives the propensity a half of its own, and `calibration_rows` takes two fifths of
    what is left."""
    rng, role = generator(seed, "roles"), np.full(len(data), FIT)
    if holdout and not data.randomised:
        role[assign_folds(data.arm, data.unit, 2, rng) == 1] = PROPENSITY
    if calibration_rows:
        rows = np.flatnonzero(role == FIT)
        fifth = assign_folds(data.arm[rows], data.unit[rows], 5, rng)
        role[rows[fifth % 2 == 1]] = CALIBRATION
    fitting = role == FIT
    folds = 3 if few_folds or fitting.sum() > _MANY_ROWS else 5
    # Where most outcomes are missing, each fold still gets its share of the rest.
    strata = data.arm + data.arm_count * (2 * role + (~data.recorded & (role != CALIBRATION)))
    return Splits(role, assign_folds(strata, data.unit, folds, generator(seed, "folds")))
