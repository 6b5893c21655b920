"""Learn on which side of the mean a person's long tail lies, where that differs by person.

The residuals become normal scores u, and u^3 - 3u is regressed on the covariates. That is the third
Hermite polynomial: it answers to skew, and not to a small error in the mean or the scale.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from bpcore.codec.packing import stored
from bpcore.learners.additive import fit_additive
from bpcore.learners.location_scale import OnColumns, OutcomePredictions
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import Scaler, mid_ranks
from bpcore.numerics.splits import distinct

# Limits on time.
_MAX_ROWS, _COLUMNS = 5_000, 8
# By judgement: the furthest normal score, so that no few rows decide.
_FURTHEST = 2.5
# By judgement: the standard errors by which skew must show, and its least held-out correlation.
# Weaker skews narrowed next to nothing in simulations.
_CLEAR, _LEAST_CORRELATION = 4.0, 0.25


@stored("skew_model")
@dataclass(frozen=True)
class SkewModel:
    lowest: Floats
    highest: Floats
    scaler: Scaler
    folds: tuple[OnColumns, ...]

    def by_fold(self, X: Floats) -> Floats:
        """Shaped (folds, rows, arms)."""
        X = self.scaler(np.clip(X, self.lowest, self.highest))
        return np.array([model.predict(X) for model in self.folds])


@dataclass(frozen=True)
class Skew:
    model: SkewModel
    # Out of fold, shaped (rows, arms).
    held_out: Floats


def _lopsidedness(residuals: Floats) -> Floats:
    ranks = mid_ranks(np.sort(residuals), residuals) + 0.5
    scores = scipy.special.ndtri(ranks / (len(ranks) + 1)).clip(-_FURTHEST, _FURTHEST)
    # Clipping and ties change the multiple of u that must be taken away.
    line = np.column_stack([np.ones(len(scores)), scores])
    return scores**3 - line @ np.linalg.lstsq(line, scores**3)[0]


def _hints(rows: Sample) -> Floats:
    """For each covariate, the largest z statistic of it or its size, in any arm or in all."""
    found = []
    for some in (rows, *map(rows.of_arm, range(rows.arm_count))):
        for X in (some.X, np.abs(some.X)) if len(some) else ():
            products = some.y[:, None] * (X - X.mean(axis=0))
            found.append(np.abs(products.sum(axis=0)) / (np.linalg.norm(products, axis=0) + 1e-6))
    return np.max(found, axis=0).round(6)


def _fit_fold(rows: Sample, seed: int) -> OnColumns:
    columns = np.sort(np.argsort(-_hints(rows), kind="stable")[:_COLUMNS])
    return OnColumns(fit_additive(replace(rows, X=rows.X[:, columns]), seed)[0], columns)


def fit_skew(
    rows: Sample, unit: Ints, fold: Ints, predicted: OutcomePredictions, seed: int
) -> Skew | None:
    """None unless held-out rows show that the skew differs by person."""
    residuals = (rows.y - predicted.mean[rows.own]) / predicted.scale[rows.own]
    y = np.zeros(len(rows))
    for arm in range(rows.arm_count):
        y[rows.arm == arm] = _lopsidedness(residuals[rows.arm == arm].round(6))
    scaler = Scaler.fit(rows.X)
    scaled = replace(rows, X=scaler(rows.X), y=y, weight=np.ones(len(y)))
    if _hints(scaled.thin(_MAX_ROWS, seed)).max(initial=0) < _CLEAR:
        return None
    folds = range(fold.max() + 1)
    fitted = [_fit_fold(scaled.take(fold != k).thin(_MAX_ROWS, seed), seed + k) for k in folds]
    model = SkewModel(rows.X.min(axis=0), rows.X.max(axis=0), scaler, tuple(fitted))
    skew = model.by_fold(rows.X)[fold, np.arange(len(y))]
    own = skew[rows.own]
    correlation = own @ y / (np.linalg.norm(own) * np.linalg.norm(y) + 1e-12)
    needed = max(_CLEAR / np.sqrt(distinct(unit)), _LEAST_CORRELATION)
    return Skew(model, skew) if correlation > needed else None
