"""Allow for new people getting the mean of the folds' bounds, while a row's score is from one.

One fold's bound is that mean plus a deviation which owes nothing to the outcome, and so it misses
more often. The deviations are added to the scores once more, to see by what factor they raise the
misses. This is simulation and extrapolation (Cook and Stefanski, 1994).
"""

from dataclasses import dataclass

import numpy as np

from bpcore.bounds.search import Search, Trial
from bpcore.bounds.selection import Scored
from bpcore.conformal.rule import weighted_quantiles
from bpcore.features.bases import linear_bounds
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.splits import at_most, generator

# Misses are counted over the margins for these multiples of the FCR, since one margin's are few.
_BAND = np.array([2.0, 0.5])
# By judgement: whatever the scores are like, no more than this is staked on the extrapolation.
_MOST_GAIN = 1.2
# Scores of fewer outcomes, such as counts, lie in lumps, where averaging may as well raise misses.
_FEWEST_VALUES = 30
# Where the margin rests on fewer misses, confounded designs had no room to spare.
_FEWEST_MISSES = 4
# Limits on time.
_ROWS = 300
_LEVELS = (np.arange(100) + 0.5) / 100


def miss_ratio(scores: Floats, weights: Floats, deviations: Floats, fcr: float) -> float:
    """How many times as often the scores pass a margin once equally likely deviations are added."""
    low, high = weighted_quantiles(scores, weights, 1 - _BAND * fcr)
    before = weights @ (scores.clip(low, high) - low)
    after = weights @ ((scores[:, None] + deviations).clip(low, high) - low).mean(axis=1)
    return float(after / before) if before > 0 else 1.0


@dataclass(frozen=True)
class FoldPredictions:
    """What each fold's model says of some of the rows."""

    rows: Ints
    by_fold: tuple[OutcomePredictions, ...]


def _may_gain(search: Search, arm: int) -> bool:
    own, fcr = search.rows.of_arm(arm), search.settings.fcr
    few = len(np.unique(own.data.y)) < _FEWEST_VALUES or own.effective_rows * fcr < _FEWEST_MISSES
    return not few and _BAND[0] * fcr < 1


def fold_predictions(search: Search) -> FoldPredictions | None:
    """None where the scores are to be taken as they are: with `confidence`, "split" or "paper",
    for doses, censored times or a change, and in a large file, which keeps only some folds."""
    settings, models = search.settings, search.outcome_model.averaged_folds()
    usual = settings.calibration == "cross" and settings.confidence is None
    if not (usual and len(models) == search.fold.max() + 1):
        return None
    if not any(_may_gain(search, arm) for arm in search.arms):
        return None
    rows = at_most(np.arange(len(search.fold)), _ROWS, generator(settings.seed, "averaging"))
    X = search.rows.data.X[rows]
    propensity = search.profile.nuisances.propensity.predict(X)
    return FoldPredictions(rows, tuple(one.predict(X, propensity) for one in models))


def _deviations(
    search: Search, trial: Trial, arm: int, moves: Floats, folds: FoldPredictions
) -> tuple[Floats, Floats]:
    """A fold's bound less the folds' mean, as (rows, folds - 1, sides); and the rows' weights."""
    assert trial.coefficients is not None
    basis, rows = search.spaces[trial.candidate.family].basis, search.rows.take(folds.rows)
    designs = [basis.design(rows.data.X, predicted, arm) for predicted in folds.by_fold]
    bounds = [
        design.as_modelled(linear_bounds(design.features, coefficients) + moves)
        for design, coefficients in zip(designs, trial.coefficients[:, arm], strict=True)
    ]
    # The fold that left a row out stands apart by that row's outcome, as it would for nobody new.
    learnt = search.fold[folds.rows, None] != np.arange(len(bounds))
    seen = np.swapaxes(bounds, 0, 1)[learnt].reshape(len(rows), -1, 2)
    unit = np.mean([design.scale for design in designs], axis=0)[:, None, None]
    weights = rows.weights.pooled * rows.covered[:, arm]
    return (seen - seen.mean(axis=1, keepdims=True)) / unit, weights


def gain_of_averaging(
    search: Search, trial: Trial, arm: int, scored: Scored, folds: FoldPredictions | None
) -> float:
    """The factor by which the out-of-fold scores may miss more often than is required."""
    if folds is None or not _may_gain(search, arm):
        return 1.0
    own, fcr = search.rows.of_arm(arm), search.settings.fcr
    margin = weighted_quantiles(scored.scores, own.weights.importance, np.array([1 - fcr]))
    deviations, weights = _deviations(search, trial, arm, margin * scored.sides * [-1, 1], folds)
    if not weights.any():
        return 1.0
    sizes = np.abs(deviations / scored.sides)[..., scored.limits.kept_sides]
    sizes = weighted_quantiles(sizes.ravel(), weights.repeat(sizes[0].size), _LEVELS)
    ratio = miss_ratio(scored.scores, own.weights.importance, np.r_[sizes, -sizes], fcr)
    return float(np.clip(ratio, 1, _MOST_GAIN))
