"""The paper's intervals around a fitted mean: fit on one half, set the width on the other."""

import numpy as np

from bpcore.conformal.rule import Evidence, Requirement, margin_rule, weighted_quantiles
from bpcore.numerics.arrays import Bools, Floats
from bpcore.numerics.splits import assign_folds, generator
from bpcore.weights import WeightedRows


def second_half(rows: WeightedRows, seed: int) -> Bools:
    return assign_folds(rows.arm, rows.data.unit, 2, generator(seed, "halves")) == 1


def conformal_sizes(errors: Floats, levels: Floats) -> Floats:
    """XX-CI: Algorithm 2 of Lei et al. (2018), which uses no weights."""
    ones = np.ones(len(errors))
    return np.array([margin_rule(Evidence(errors, ones), Requirement(fcr))(1.0) for fcr in levels])


def gamma_sizes(errors: Floats, weights: Floats, levels: Floats) -> Floats:
    """XX-gamma: the smallest size whose weighted FCR on these rows meets each level."""
    return weighted_quantiles(errors, weights, 1 - levels)


def around(mean: Floats, sizes: Floats, scale: Floats | float = 1.0) -> Floats:
    """mean -/+ size * scale for each size, shaped (sizes, rows, 2)."""
    reach = sizes[:, None] * scale
    return np.stack([mean - reach, mean + reach], axis=-1)
