"""Tilt the centre along the propensity, to undo the confounding that shrinkage lets back in.

A learner shrinks the covariates' effects, and the arm then takes the credit for what they had in
common with it (Hahn, Murray and Carvalho, 2020). What is left in the residuals lies along the
propensity, where one slope can be told far sooner than a slope for each covariate.
"""

from dataclasses import replace

import numpy as np

from bpcore.learners.ridge import LinearModel
from bpcore.learners.sample import Sample, outside_each
from bpcore.numerics.arrays import Floats, Ints

# Of a normal prior on a slope, in residual standard deviations from a propensity of 0 to 1. It
# keeps the slope small in a trial, where the propensities differ only by the luck of their folds.
_SLOPE_VARIANCE = 1.0


def _fit_tilt(errors: Sample) -> LinearModel:
    """`errors.X` holds the propensities. Each arm's residuals count in units of their own size."""
    of_arm = np.eye(errors.arms)[errors.arm]
    averaging = of_arm.T / np.maximum(of_arm.sum(axis=0), 1)[:, None]
    means, sizes = averaging @ errors.X, np.sqrt(averaging @ errors.y**2) + 1e-12
    X, y = errors.X - means[errors.arm], errors.y / sizes[errors.arm]
    slopes = np.linalg.solve(X.T @ X + np.eye(errors.arms) / _SLOPE_VARIANCE, X.T @ y)
    # James and Stein's factor: nothing is kept of slopes that noise alone would give.
    scores = X * y[:, None]
    statistic = scores.sum(0) @ np.linalg.pinv(scores.T @ scores, 1e-6) @ scores.sum(0)
    slopes *= max(0.0, 1 - (errors.arms - 1) / (statistic + 1e-12))
    return LinearModel(np.outer(slopes, sizes), -sizes * (means @ slopes))


def fit_tilts(
    sample: Sample, fold: Ints, centre: Floats, propensity: Floats
) -> tuple[tuple[LinearModel, ...], Floats]:
    """For each fold, what to add to the centre, from the propensities; and the tilted centre.

    `centre` and `propensity` are out of fold, shaped (rows, arms).
    """
    residuals = sample.y - centre[np.arange(len(fold)), sample.arm]
    errors = replace(sample, X=propensity, y=residuals)
    tilts = tuple(_fit_tilt(errors.take(rows)) for rows in outside_each(fold))
    tilted = centre.copy()
    for k, tilt in enumerate(tilts):
        tilted[fold == k] += tilt.predict(propensity[fold == k])
    return tilts, tilted
