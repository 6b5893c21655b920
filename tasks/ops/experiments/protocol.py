"""How the paper fits its models: held-out propensities, and a set number of rows."""

from dataclasses import replace

import numpy as np

from bpcore.numerics.arrays import Ints
from bpcore.weights.weighting import FIT, PROPENSITY, SPARE, Weighting

PAPER_PROTOCOL = {
    "propensity_model": "logistic",
    "propensity_fit": "holdout",
    "calibration": "paper",
}


def keep_only(weighting: Weighting, rows: Ints) -> Weighting:
    """The same weights, with only `rows` left to fit on."""
    role = np.where(weighting.role == PROPENSITY, PROPENSITY, SPARE)
    role[rows] = FIT
    return replace(weighting, role=role)
