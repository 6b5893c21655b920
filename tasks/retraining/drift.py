"""How far each covariate has moved since the champion was trained."""

from typing import Any

import numpy as np
import pandas as pd

from bpcore.inputs.encoder import Encoder
from bpcore.numerics.arrays import Floats

# A drift is a change of this size that is also this many standard errors from none.
_SHIFT, _SPREAD_RATIO, _STANDARD_ERRORS = 0.2, 1.5, 4
# Fewer new rows than this say too little of what has changed.
FEWEST_ROWS = 30


def covariate_drift(encoder: Encoder, then: pd.DataFrame, now: pd.DataFrame) -> dict[str, Any]:
    """For each column: the largest `shift` of a mean or a category's share, in standard deviations,
    the ratio of `spread` for a number or date, and the share of values `unseen` in training."""
    rows_term = np.sqrt(1 / len(then) + 1 / len(now))
    found = {}
    for covariate in encoder.covariates:
        one = Encoder((covariate,))
        before, encoded = one.transform(then).matrix, one.transform(now)
        after, unseen = encoded.matrix, float(encoded.unseen.mean())
        shift = float(max(_shifts(before, after), key=abs, default=0.0))
        drifted = abs(shift) > max(_SHIFT, _STANDARD_ERRORS * rows_term) or unseen > 0.05
        spread = None
        if covariate.kind != "category" and before[:, 0].std() > 0:
            spread = float(after[:, 0].std() / before[:, 0].std())
            # The spread of a rare flag or a skewed measure swings widely by chance. So its
            # standard error is that of the distances from the median (Brown and Forsythe's test).
            distances = (abs(side[:, 0] - np.median(side[:, 0])) for side in (before, after))
            is_real = abs(_shifts(*distances)) > _STANDARD_ERRORS * rows_term
            drifted = drifted or (is_real and not 1 / _SPREAD_RATIO <= spread <= _SPREAD_RATIO)
        found[covariate.name] = {
            "shift": shift,
            "spread": spread,
            "unseen": unseen,
            "drifted": bool(drifted),
        }
    return found


def _shifts(before: Floats, after: Floats) -> Floats:
    """Of each column's mean, in standard deviations."""
    pooled = np.sqrt((before.var(axis=0) + after.var(axis=0)) / 2)
    return (after.mean(axis=0) - before.mean(axis=0)) / np.where(pooled > 0, pooled, 1)


def drifted_covariates(drift: dict[str, Any]) -> list[str]:
    return [name for name, found in drift.get("covariates", {}).items() if found["drifted"]]
