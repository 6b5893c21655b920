"""How far each covariate has moved since the champion was trained."""

from typing import Any

import numpy as np
import pandas as pd

from bpcore.conformal.rule import effective_rows, weighted_quantiles
from bpcore.data.encoder import Encoder
from bpcore.numerics.arrays import Floats
from tasks.io.study.roles import CHANCE

# A drift is a change of this size that is also this many standard errors from none.
_SHIFT, _SPREAD_RATIO, _STANDARD_ERRORS = 0.2, 1.5, 4
# Fewer new rows than this say too little of what has changed.
FEWEST_ROWS = 30


def covariate_drift(encoder: Encoder, then: pd.DataFrame, now: pd.DataFrame) -> dict[str, Any]:
    """For each column: the largest `shift` of a mean or a category's share, in standard deviations,
    the ratio of `spread` for a number or date, and the share of values `unseen` in training."""
    # A draw from a large table holds more than its share of a rare arm's people.
    weights = [
        1 / rows[CHANCE].to_numpy() if CHANCE in rows else np.ones(len(rows))
        for rows in (then, now)
    ]
    rows_term = np.sqrt(sum(1 / effective_rows(weight) for weight in weights))
    found = {}
    for covariate in encoder.covariates:
        one = Encoder((covariate,))
        encoded = one.transform(now)
        sides = [one.transform(then).matrix, encoded.matrix]
        unseen = float(np.average(encoded.unseen, weights=weights[1]))
        shift = float(max(_shifts(sides, weights), key=abs, default=0.0))
        drifted = abs(shift) > max(_SHIFT, _STANDARD_ERRORS * rows_term) or unseen > 0.05
        spread = None
        if covariate.kind != "category" and sides[0][:, 0].std() > 0:
            values = [side[:, 0] for side in sides]
            before, after = map(_variance, values, weights)
            spread = float(np.sqrt(after / before))
            # The spread of a rare flag or a skewed measure swings widely by chance. So its
            # standard error is that of the distances from the median (Brown and Forsythe's test).
            distances = list(map(_from_median, values, weights))
            is_real = abs(_shifts(distances, weights)) > _STANDARD_ERRORS * rows_term
            drifted = drifted or (is_real and not 1 / _SPREAD_RATIO <= spread <= _SPREAD_RATIO)
        found[covariate.name] = {
            "shift": shift,
            "spread": spread,
            "unseen": unseen,
            "drifted": bool(drifted),
        }
    return found


def _shifts(sides: list[Floats], weights: list[Floats]) -> Floats:
    """Of each column's mean, in standard deviations."""
    before, after = map(_mean, sides, weights)
    pooled = np.sqrt(sum(map(_variance, sides, weights)) / 2)
    return (after - before) / np.where(pooled > 0, pooled, 1)


def _mean(values: Floats, weights: Floats) -> Floats:
    # From the first row, so that rounding gives a constant column no variance.
    return values[0] + weights @ (values - values[0]) / weights.sum()


def _variance(values: Floats, weights: Floats) -> Floats:
    return _mean((values - _mean(values, weights)) ** 2, weights)


def _from_median(values: Floats, weights: Floats) -> Floats:
    return abs(values - weighted_quantiles(values, weights, np.array([0.5])))


def drifted_covariates(drift: dict[str, Any]) -> list[str]:
    return [name for name, found in drift.get("covariates", {}).items() if found["drifted"]]
