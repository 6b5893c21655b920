"""Correct the mean along the propensity, to undo the confounding that shrinkage lets back in.

A learner shrinks the covariates' effects, and the arm then takes the credit for what they had in
common with it (Hahn, Murray and Carvalho, 2020). What is left in the residuals lies along the
propensity, where one slope can be told far sooner than a slope for each covariate.
"""

from dataclasses import replace

import numpy as np

from bpcore.learners.base import outside_each
from bpcore.learners.ridge import LinearModel
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats, Ints

# Of a normal prior on a slope, in residual standard deviations from a propensity of 0 to 1. It
# keeps the slope small in a trial, where the propensities differ only by the luck of their folds.
_SLOPE_VARIANCE = 1.0


def _fit_correction(errors: Sample) -> LinearModel:
    """Each arm's residuals count in units of their own size."""
    arms, weights = errors.arm_count, errors.weight
    of_arm, root = np.eye(arms)[errors.arm], np.sqrt(weights)
    averaging = of_arm.T * weights / np.maximum(weights @ of_arm, 1e-12)[:, None]
    means, sizes = averaging @ errors.propensity, np.sqrt(averaging @ errors.y**2) + 1e-12
    X = (errors.propensity - means[errors.arm]) * root[:, None]
    y = errors.y / sizes[errors.arm] * root
    slopes = np.linalg.solve(X.T @ X + np.eye(arms) / _SLOPE_VARIANCE, X.T @ y)
    # James and Stein's factor: nothing is kept of slopes that noise alone would give.
    scores = X * y[:, None]
    statistic = scores.sum(0) @ np.linalg.pinv(scores.T @ scores, 1e-6) @ scores.sum(0)
    slopes *= max(0.0, 1 - (arms - 1) / (statistic + 1e-12))
    return LinearModel(np.outer(slopes, sizes), -sizes * (means @ slopes))


def fit_corrections(
    rows: Sample, fold: Ints, mean: Floats
) -> tuple[tuple[LinearModel, ...], Floats]:
    """What each fold adds to the out-of-fold `mean`, from the propensities; and the sum."""
    errors = replace(rows, X=rows.X[:, :0], y=rows.y - mean[rows.own])
    corrections = tuple(_fit_correction(errors.take(kept)) for kept in outside_each(fold))
    corrected = mean.copy()
    for k, correction in enumerate(corrections):
        corrected[fold == k] += correction.predict(rows.propensity[fold == k])
    return corrections, corrected
