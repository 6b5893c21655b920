"""The propensity stage: give each row its role and its importance weight."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.inputs.cohort import Cohort
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.splits import assign_folds, at_most, generator
from bpcore.numerics.threads import one_thread
from bpcore.settings import WeightingSettings
from bpcore.weights.propensity import PropensityModel, constant_propensity, fit_propensity

ROLES = ("fit", "propensity", "calibration", "spare")
FIT, PROPENSITY, CALIBRATION, SPARE = range(len(ROLES))

_MAX_FIT_ROWS = 200_000
_MAX_PROPENSITY_ROWS = 100_000
_MAX_CELLS = 20_000_000


@stored("weighting")
@dataclass(frozen=True)
class Weighting:
    model: PropensityModel
    role: Ints
    # (rows, arms): the model's probabilities, never from a fit that saw the row.
    modelled: Floats
    # The known propensities where there are any, and otherwise `modelled`.
    propensity: Floats
    # For each arm, the propensity below which a weight stops growing.
    floor: Floats

    def rows(self, role: int) -> Ints:
        return np.flatnonzero(self.role == role)

    def received(self, cohort: Cohort) -> Floats:
        """The probability of the arm that each row received."""
        return self.propensity[np.arange(len(cohort.arm)), cohort.arm]

    def clipped(self, cohort: Cohort) -> Bools:
        return (self.received(cohort) < self.floor[cohort.arm]) & (self.role != CALIBRATION)

    def weights(self, cohort: Cohort) -> Floats:
        """1 / propensity. Calibration rows are never clipped, as their guarantee needs."""
        return 1 / np.where(self.clipped(cohort), self.floor[cohort.arm], self.received(cohort))

    def table(self, cohort: Cohort) -> pd.DataFrame:
        """A row for each of the cohort's. Weights sum to one in each arm and role."""
        weights = self.weights(cohort)
        cell = self.role * len(cohort.arms) + cohort.arm
        return pd.DataFrame(
            {
                "position": cohort.position,
                "role": pd.Categorical.from_codes(self.role, pd.Index(ROLES)),
                **{f"propensity_{a}": self.propensity[:, i] for i, a in enumerate(cohort.arms)},
                "weight": weights / np.bincount(cell, weights)[cell],
                "clipped": self.clipped(cohort),
            }
        )


def _row_limit(cohort: Cohort, most: int) -> int:
    return min(most, max(10_000, _MAX_CELLS // cohort.X.shape[1]))


def _assign_roles(cohort: Cohort, settings: WeightingSettings) -> Ints:
    rng = generator(settings.seed, "roles")
    role = np.full(len(cohort.y), FIT)
    if settings.holdout and cohort.known_propensity is None:
        role[assign_folds(cohort.arm, cohort.person, 2, rng) == 1] = PROPENSITY
    if settings.reserve_calibration_rows:
        rows = np.flatnonzero(role == FIT)
        fifth = assign_folds(cohort.arm[rows], cohort.person[rows], 5, rng)
        role[rows[fifth % 2 == 1]] = CALIBRATION
    limit = _row_limit(cohort, _MAX_FIT_ROWS) // len(cohort.arms)
    for arm in range(len(cohort.arms)):
        rows = np.flatnonzero((role == FIT) & (cohort.arm == arm))
        role[np.setdiff1d(rows, at_most(rows, limit, rng), assume_unique=True)] = SPARE
    return role


@one_thread()
def fit_weighting(cohort: Cohort, settings: WeightingSettings) -> Weighting:
    role, arms, known = _assign_roles(cohort, settings), len(cohort.arms), cohort.known_propensity
    rng = generator(settings.seed, "propensity")
    held_out = bool((role == PROPENSITY).any())
    rows = np.flatnonzero(role == PROPENSITY if held_out else role != CALIBRATION)
    rows = at_most(rows, _row_limit(cohort, _MAX_PROPENSITY_ROWS), rng)
    folds = 3 if held_out or len(rows) > 10_000 else 5
    fold = assign_folds(cohort.arm[rows], cohort.person[rows], folds, rng)
    # Known propensities still need a model that imitates them, to flag and weigh new rows.
    targets = np.eye(arms)[cohort.arm[rows]] if known is None else known[rows]
    shares = (targets.sum(axis=0) + 1e-9) / len(rows)
    learnable = all(targets[fold != k].any(axis=0).all() for k in range(folds))

    modelled = np.empty((len(role), arms))
    unseen = np.ones(len(role), dtype=bool)
    if learnable and np.ptp(targets, axis=0).any():
        kind = settings.model if known is None else "auto"
        model, modelled[rows] = fit_propensity(cohort.X[rows], targets, fold, kind, settings.seed)
        unseen[rows] = False
    else:
        model = constant_propensity(cohort.X.shape[1], shares)
    for chunk in np.array_split(np.flatnonzero(unseen), len(role) // 50_000 + 1):
        if len(chunk):
            modelled[chunk] = model.predict(cohort.X[chunk])
    # An arm that few people receive has low propensities throughout, which are no outliers.
    floor = settings.clip * np.minimum(1, 5 * shares)
    return Weighting(model, role, modelled, modelled if known is None else known, floor)
