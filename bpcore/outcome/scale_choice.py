"""Choose between the outcome's own scale and that of its logarithm, on held-out rows.

Each scale gives every row some quantiles, out of fold and in the outcome's units. Their pinball
loss is a proper score (Gneiting and Raftery, 2007). It is divided by the spread that the scales
predict for the row, which keeps it proper, so that the few costliest people do not decide alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.conformal.rule import weighted_quantiles
from bpcore.data.cohort import Cohort
from bpcore.data.context import context_blocks
from bpcore.data.figures import figure
from bpcore.data.splits import Splits
from bpcore.data.table import Data
from bpcore.errors import InputError
from bpcore.learners.location_scale import cross_fit, tamed
from bpcore.learners.ridge import fit_ridge
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.splits import generator, one_row_each, renumbered
from bpcore.outcome.transform import LINEAR, Transform
from bpcore.outcome.two_part import amounts_apart

# The tails count most, since bounds lie there.
_LEVELS = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975])
_LEVEL_WEIGHTS = 1 / np.sqrt(_LEVELS * (1 - _LEVELS))
# The shifts that are tried, as quantiles of the outcomes above zero.
_SHIFTS = (0.02, 0.25, 0.6)
# A limit on time, and the rows of an arm that every fold's learners need.
_MOST_ROWS, _FEWEST_ROWS = 2_000, 5
# By judgement: the share of the score by which logs must win with a ridge regression, and then with
# learners that can follow a growing spread on either scale. Each must also be a standard error.
_GAIN_BY_RIDGE, _GAIN_BY_LEARNERS = 0.04, 0.01


def choose_scale(
    cohort: Cohort, splits: Splits, asked: str, seed: int
) -> tuple[Transform, tuple[str, ...]]:
    """With a sentence that says so, where there was a choice. Only the training rows have a say,
    though any row may rule out `asked="log"`."""
    if asked == "log":
        _check_has_logs(cohort)
    values = cohort.last_known[splits.training & cohort.recorded]
    censored = cohort.censored[splits.training].any()
    # A model of the hazard multiplies already.
    has_choice = not censored and len(np.unique(values)) > 2 and values.min() >= 0
    if asked == "linear" or (asked == "auto" and not has_choice):
        return LINEAR, ()
    positive = values[values > 0]
    shifts = np.quantile(positive, _SHIFTS, method="nearest").tolist() if len(positive) else [1.0]
    logs = [Transform(shift) for shift in [0.0] * (len(positive) == len(values)) + shifts]
    contest, name = _Contest.of(cohort, splits, seed) if has_choice else None, cohort.outcome_name
    if asked == "auto":
        if contest is None:
            return LINEAR, ()
        if (chosen := contest.winner(logs)) == LINEAR:
            return LINEAR, (f"The scale is linear: logs did not predict {name} clearly better.",)
        why = f"since that predicted {name} better on held-out rows"
    else:
        chosen, why = contest.best_shift(logs)[0] if contest else logs[0], "as was asked"
    added = f" (after adding {figure(chosen.shift, 3)})" if chosen.shift else ""
    rest = "Every answer is in the outcome's own units."
    if censored:
        rest = "With censored times that shapes only the bounds: the hazard multiplies already."
    return chosen, (f"The scale is log{added}, {why}. {rest}",)


def _check_has_logs(cohort: Cohort) -> None:
    values, name = cohort.last_known[cohort.recorded], cohort.outcome_name
    if (negative := values < 0).any():
        raise InputError(
            f"scale is 'log', but {name} is negative in {negative.sum():,} of {len(values):,} "
            f"rows, down to {figure(values.min(), 6)}. Use scale 'auto' or 'linear' or, if those "
            "are codes for a missing value, declare them as such."
        )
    if len(np.unique(values)) == 2:
        raise InputError(
            f"scale 'log' does not combine with a yes-or-no outcome, and {name} takes only two "
            "values. Leave scale out."
        )


def _wins(losses: Floats, others: Floats, share: float) -> bool:
    gains = others - losses
    needed = max(share * others.mean(), gains.std() / np.sqrt(len(gains)))
    return bool(gains.mean() > needed)


@dataclass(frozen=True)
class _Contest:
    rows: Data
    fold: Ints
    seed: int

    @classmethod
    def of(cls, cohort: Cohort, splits: Splits, seed: int) -> "_Contest | None":
        """None where the rows are too few to hold any out."""
        rows = np.flatnonzero(splits.training & cohort.seen)
        rows = rows[one_row_each(cohort.person[rows], _MOST_ROWS, generator(seed, "scale"))]
        if (above := amounts_apart(cohort.take(rows), renumbered(splits.fold[rows]))) is not None:
            rows = rows[above]
        fold, arm = renumbered(splits.fold[rows]), cohort.arm[rows]
        left = [np.bincount(arm[fold != k], None, cohort.arm_count) for k in np.unique(fold)]
        left += [np.bincount(arm[fold % 2 == k], None, cohort.arm_count) for k in range(2)]
        if np.min(left) < _FEWEST_ROWS or np.ptp(cohort.y[rows]) == 0:
            return None
        data = cohort.take(rows).with_dose()
        # A season or a cluster that multiplies would otherwise pass for noise.
        context = (block[rows] for block in context_blocks(cohort).values())
        return cls(replace(data, X=np.hstack([data.X, *context])), fold, seed)

    def best_shift(self, logs: list[Transform]) -> tuple[Transform, bool]:
        """By a ridge regression, and whether it then beats the outcome's own scale."""
        plain, *logged = self.losses([self.by_ridge(one) for one in (LINEAR, *logs)])
        best = int(np.argmin(np.mean(logged, axis=1)))
        return logs[best], _wins(logged[best], plain, _GAIN_BY_RIDGE)

    def winner(self, logs: list[Transform]) -> Transform:
        """The ridge regression is enough to rule logs out for most outcomes, which saves time."""
        best, promises = self.best_shift(logs)
        if not promises:
            return LINEAR
        logged, plain = self.losses([self.by_learners(one) for one in (best, LINEAR)])
        return best if _wins(logged, plain, _GAIN_BY_LEARNERS) else LINEAR

    def by_ridge(self, transform: Transform) -> Floats:
        """On two halves, for speed."""
        rows = self.rows
        sample = rows.sample(tamed(transform(rows.y)))
        sample = replace(sample, X=Scaler.fit(rows.X)(rows.X), weight=rows.counts)
        mean = np.empty((len(rows), rows.arm_count))
        for held in self.fold % 2 == np.arange(2)[:, None]:
            mean[held] = fit_ridge(sample.take(~held), self.seed).predict(sample.X[held])
        return self._quantiles(transform, mean[rows.own], np.ones(len(rows)))

    def by_learners(self, transform: Transform) -> Floats:
        sample = self.rows.sample(transform(self.rows.y))
        _, predicted = cross_fit(sample, self.fold, self.seed, quick=True)
        return self._quantiles(transform, predicted.mean[sample.own], predicted.scale[sample.own])

    def _quantiles(self, transform: Transform, mean: Floats, scale: Floats) -> Floats:
        """(rows, levels), from the residuals of each row's arm."""
        rows, found = self.rows, np.empty((len(mean), len(_LEVELS)))
        residuals = (transform(rows.y) - mean) / scale
        for own in rows.arm == np.arange(rows.arm_count)[:, None]:
            points = weighted_quantiles(residuals[own], rows.counts[own], _LEVELS)
            found[own] = mean[own, None] + np.outer(scale[own], points)
        return transform.inverse(found).clip(rows.y.min(), rows.y.max())

    def losses(self, quantiles: list[Floats]) -> Floats:
        """(scales, rows)."""
        # Beyond every quantile an outcome adds alike to each loss, and one slip would swamp them.
        y = np.minimum(self.rows.y, np.max(quantiles, axis=(0, 2)))
        errors = y[:, None] - np.array(quantiles)
        pinball = np.maximum(_LEVELS * errors, (_LEVELS - 1) * errors) @ _LEVEL_WEIGHTS
        spread = np.ptp(quantiles, axis=2).mean(axis=0)
        return self.rows.counts * pinball / (spread + 0.05 * np.median(spread) + 1e-300)
