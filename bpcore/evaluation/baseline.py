"""The arms' covariates, before and after weighting: the first table of any study."""

from dataclasses import dataclass

import numpy as np

from bpcore.data.encoder import Encoder
from bpcore.numerics.arrays import Floats
from bpcore.weights import WeightedRows

# As many lines as two printed pages hold.
_MOST_FEATURES = 40


@dataclass(frozen=True)
class Feature:
    covariate: str
    # "number" or "date" has a mean. "level" and "missing" have a share.
    kind: str
    level: str | None
    # For each arm.
    before: list[float]
    after: list[float]
    # The largest difference between two arms, in everyone's standard deviations.
    apart_before: float
    apart_after: float


@dataclass(frozen=True)
class Baseline:
    rows: list[int]
    # How many of those have an outcome.
    seen: list[int]
    features: list[Feature]
    # The best balanced are left out, where there are too many.
    left_out: int


def baseline(rows: WeightedRows, encoder: Encoder) -> Baseline:
    X, features = rows.data.X, []
    of_arm = rows.arm[:, None] == np.arange(rows.arm_count)
    weighted = of_arm * rows.weights.importance[:, None]
    for index, covariate in enumerate(encoder.covariates):
        own = np.flatnonzero(encoder.feature_column == index)
        is_category = covariate.kind == "category"
        for place, (column, name) in enumerate(zip(own, covariate.feature_names, strict=True)):
            values, known, level = X[:, column], np.ones(len(X)), None
            kind: str = covariate.kind
            if covariate.had_missing and place == len(own) - 1:
                kind = "missing"
            elif is_category:
                kind, level = "level", name.removeprefix(f"{covariate.name}=")
            elif covariate.had_missing:
                known = 1 - X[:, own[-1]]
            if kind == "number" and np.isin(values, (0, 1)).all():
                kind, level = "level", "1"
            before, after = (_means(values, by * known[:, None]) for by in (of_arm, weighted))
            scale = float(values[known > 0].std()) if known.any() else 0.0
            apart = [float(np.ptp(means)) / (scale or 1.0) for means in (before, after)]
            features.append(Feature(covariate.name, kind, level, before, after, *apart))
    worst = np.argsort([-max(one.apart_before, one.apart_after) for one in features], kind="stable")
    shown = [features[k] for k in np.sort(worst[:_MOST_FEATURES])]
    counts = (of_arm.sum(axis=0).tolist(), (rows.data.recorded @ (1 * of_arm)).tolist())
    return Baseline(*counts, shown, len(features) - len(shown))


def _means(values: Floats, weights: Floats) -> list[float]:
    totals = weights.sum(axis=0)
    return (values @ weights / np.where(totals > 0, totals, np.nan)).tolist()
