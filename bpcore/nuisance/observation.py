"""The probability that an outcome is observed: that it is recorded, and not censored first."""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.cohort import Cohort
from bpcore.data.table import Data
from bpcore.learners.base import with_arm
from bpcore.learners.hazards import HazardModel, fit_hazards
from bpcore.moved import renamed_fields
from bpcore.nuisance.positivity import Counts, PositivityViolation, find_violations, touched
from bpcore.nuisance.propensity import (
    PropensityModel,
    constant_propensity,
    fit_propensity,
    is_learnable,
)
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.columns import Columns
from bpcore.numerics.splits import one_row_each, renumbered

# Limits on time and memory; by judgement, the fewest of a kind that a model can learn from.
_SEARCHED_PEOPLE = 20_000
_CHUNK_ROWS = 50_000
_FEWEST = 10
# People whose outcome is seen less often than this are flagged.
RARELY_SEEN = 0.1
# No row stands for more than 40 like it who were not seen.
_FLOOR = 0.025


@dataclass(frozen=True)
class Observed(Columns):
    # Of being recorded at all, in the arm that each row received.
    recorded: Floats
    # The same, and of being followed as far as its own outcome needed.
    own: Floats
    # (rows, arms): to the end, which is the horizon where there is one.
    to_the_end: Floats


@stored("follow_up")
@renamed_fields(gaps="violations")
@dataclass(frozen=True)
class ObservationModel:
    arms: int
    # One model that takes the arm as a covariate, one for each arm, or none.
    recording: tuple[PropensityModel, ...]
    censoring: HazardModel | None
    horizon: float | None
    violations: tuple[PositivityViolation, ...] = ()

    def recorded(self, X: Floats) -> Floats:
        chances = np.ones((len(X), self.arms))
        for arm in range(self.arms if self.recording else 0):
            if len(self.recording) == 1:
                chances[:, arm] = self.recording[0].predict(with_arm(X, arm, self.arms))[:, 1]
            else:
                chances[:, arm] = self.recording[arm].predict(X)[:, 1]
        return chances

    def predict(self, X: Floats, arm: Ints | None = None, y: Floats | None = None) -> Observed:
        """New people have no arm or outcome, and only `to_the_end` means anything for them."""
        arm = np.zeros(len(X), dtype=np.intp) if arm is None else arm
        y = np.zeros(len(X)) if y is None else y
        first, *rest = [
            self._combined(self.recorded(X[rows]), self._log_rates(X[rows]), arm[rows], y[rows])
            for rows in np.array_split(np.arange(len(X)), len(X) // _CHUNK_ROWS + 1)
        ]
        return first.followed_by(rest)

    def rarely_observed(self, X: Floats, to_the_end: Floats) -> Bools:
        return (to_the_end < RARELY_SEEN) | touched(self.violations, X, self.arms)

    def _log_rates(self, X: Floats) -> Floats | None:
        return None if self.censoring is None else self.censoring.log_rates(X)

    def _combined(
        self, recorded: Floats, log_rates: Floats | None, arm: Ints, y: Floats
    ) -> Observed:
        rows = np.arange(len(arm)), arm
        own, to_the_end = recorded[rows], recorded
        if self.censoring is not None and log_rates is not None and self.horizon is not None:
            clock = self.censoring.clock
            own = own * clock.surviving(log_rates[rows], np.nan_to_num(y), including=False)
            to_the_end = recorded * clock.surviving(log_rates, self.horizon, including=False)
        return Observed(
            recorded[rows].clip(_FLOOR), np.maximum(own, _FLOOR), np.maximum(to_the_end, _FLOOR)
        )


def fit_observation(
    cohort: Cohort, rows: Ints, fold: Ints, seed: int, rng: np.random.Generator
) -> tuple[ObservationModel, Observed]:
    """Learnt from `rows`, whose chances are out of fold."""
    training, arms = cohort.take(rows), cohort.arm_count
    X, recorded = training.X, training.recorded
    recording, own_recorded = _fit_recording(training, fold, seed)
    censoring, log_rates = None, None
    if (censored := training.censored).any():
        # An event comes first where it ties with the end of someone's follow-up.
        at_risk = np.where(censored, training.last_known, np.nextafter(training.y, -np.inf))
        staying, folds = training.sample(at_risk).take(recorded), renumbered(fold[recorded])
        censoring, held_out = fit_hazards(staying, censored[recorded], folds, seed)
        log_rates = censoring.log_rates(X)
        log_rates[recorded] = held_out

    violations: list[PositivityViolation] = []
    for index in range(arms if recording else 0):
        own = np.flatnonzero(training.arm == index)
        own = own[one_row_each(training.unit[own], _SEARCHED_PEOPLE, rng)]
        counts = Counts(X[own], recorded[own], own_recorded[own])
        violations += find_violations(counts, index, arms, RARELY_SEEN, cohort.encoder, rng)

    model = ObservationModel(arms, recording, censoring, cohort.horizon, tuple(violations))
    seen, by_arm = model.predict(cohort.X, cohort.arm, cohort.y), model.recorded(X)
    by_arm[training.own] = own_recorded
    out_of_fold = model._combined(by_arm, log_rates, training.arm, training.y)
    for name, values in vars(seen).items():
        values[rows] = getattr(out_of_fold, name)
    return model, seen


def _fit_recording(
    sample: Data, fold: Ints, seed: int
) -> tuple[tuple[PropensityModel, ...], Floats]:
    """All arms together or each apart, whichever predicts held-out rows better."""
    recorded, weights = sample.recorded, sample.counts
    if recorded.all():
        return (), np.ones(len(fold))

    def fitted(X: Floats, rows: Bools) -> tuple[PropensityModel, Floats]:
        labels = np.column_stack([~recorded[rows], recorded[rows]])
        targets = labels * weights[rows, None]
        shares = (targets.sum(axis=0) + 1e-9) / (targets.sum() + 2e-9)
        folds = renumbered(fold[rows])
        if labels.sum(axis=0).min() < _FEWEST or not is_learnable(targets, folds):
            return constant_propensity(X.shape[1], shares), np.full(len(labels), shares[1])
        model, held_out = fit_propensity(X[rows], targets, folds, "auto", seed)
        return model, held_out[:, 1]

    together, pooled = fitted(with_arm(sample.X, sample.arm, sample.arm_count), sample.arm >= 0)
    apart, separate = [], np.empty(len(fold))
    for own in (sample.arm == arm for arm in range(sample.arm_count)):
        model, separate[own] = fitted(sample.X, own)
        apart.append(model)

    def likelihood(chances: Floats) -> float:
        return float(weights @ np.log(np.where(recorded, chances, 1 - chances) + 1e-9))

    if likelihood(pooled) > likelihood(separate):
        return (together,), pooled
    return tuple(apart), separate
