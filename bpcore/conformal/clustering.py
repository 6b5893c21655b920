"""How much the rows of one unit tell, when they are alike and not the same."""

import numpy as np

from bpcore.conformal.rule import typical_weight
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import mid_ranks

# By judgement: above this likeness of the arm within clusters, they were assigned whole.
WHOLLY_ASSIGNED = 0.9


def intraclass_correlation(values: Floats, unit: Ints) -> float:
    """From a one-way analysis of variance of the ranks, cut to 0 and 1. It is 1 if that cannot
    be told, which counts each unit as one row."""
    _, unit, sizes = np.unique(unit, return_inverse=True, return_counts=True)
    rows, units = len(unit), len(sizes)
    if units in (1, rows) or not np.ptp(values):
        return 1.0
    ranks = mid_ranks(np.sort(values), values)
    means = np.bincount(unit, ranks) / sizes
    within = ((ranks - means[unit]) ** 2).sum() / (rows - units)
    between = sizes @ (means - ranks.mean()) ** 2 / (units - 1)
    size = (rows - sizes @ sizes / rows) / (units - 1)
    return float(np.clip((between - within) / (between + (size - 1) * within), 0, 1))


def new_weight(weights: Floats, unit: Ints | None, correlation: float) -> float:
    """What one independent person amounts to: between a row and a whole unit, as in Kish's design
    effect."""
    return correlation * typical_weight(weights, unit) + (1 - correlation) * typical_weight(weights)


def design_effect(weights: Floats, unit: Ints | None, correlation: float) -> float:
    """How many times as much a new person weighs as if the rows were independent."""
    return new_weight(weights, unit, correlation) / typical_weight(weights)


def likeness_of_arms(arm: Ints, unit: Ints, arms: int) -> list[float]:
    return [intraclass_correlation(1.0 * (arm == index), unit) for index in range(arms)]


def by_cluster(
    propensity: Floats,
    arm: Ints,
    unit: Ints,
    weights: Floats | None = None,
    likeness: list[float] | None = None,
) -> Floats:
    """The propensities, moved towards each cluster's own habits as far as clusters differ in them.

    A cluster is no covariate, but one that treats more may also fare better. Where whole clusters
    were assigned, nothing can be learnt within them. `weights` are for arms that were sampled at
    different rates, and `likeness` for rows that are only some of the clusters.
    """
    moved, within = propensity.copy(), np.ones(len(arm))
    if weights is not None:
        within = weights * (np.bincount(unit) / np.bincount(unit, weights).clip(1e-300))[unit]
    for index, alike in enumerate(likeness or likeness_of_arms(arm, unit, moved.shape[1])):
        had, chance = 1.0 * (arm == index), propensity[:, index]
        if 0 < alike < WHOLLY_ASSIGNED and had @ within > 0:
            # The rows' worth of a prior on the ratio of a cluster's count to the one expected.
            prior, counts = (1 - alike) / alike * had.mean(), within * (had.sum() / (had @ within))
            found, expected = (np.bincount(unit, one * counts) + prior for one in (had, chance))
            moved[:, index] *= (found / expected)[unit]
    return moved / moved.sum(axis=1, keepdims=True)
