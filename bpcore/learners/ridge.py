"""Ridge regression with slopes shared across arms, and a shrunken departure for each.

The slopes are random effects whose variances are learned from the rows (MacKay, 1992). So the arms
share as much as the data say, a strong covariate is hardly shrunk, and the levels of a category,
such as sites or schools, are pulled together by an amount of their own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from bpcore.codec.packing import stored
from bpcore.learners.categories import find_categories
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats, Ints

# Limits on time, and one that keeps a variance above zero.
_MAX_CELLS = 5_000_000
_ROUNDS = 8
_LEAST_VARIANCE = 1e-9
# By judgement: the penalties to try, and the size of an arm's departure beside a shared slope.
_PENALTIES = np.logspace(-2, 5, 15)
_DEPARTURE = 0.6
_FREE = 30.0  # a column this large is all but unpenalised
# Learning the variances costs the cube of the number of columns. Beyond this, one penalty serves.
_MAX_LEARNED_COLUMNS = 250
# How many slopes' worth of evidence pulls a covariate's variance towards that of the others.
_POOLING = 4.0
_FEW_LEVELS = 8  # a category of more tells its own variance


@stored("linear_model")
@dataclass(frozen=True)
class LinearModel:
    slopes: Floats
    intercepts: Floats

    def predict(self, X: Floats) -> Floats:
        return X @ self.slopes + self.intercepts


@stored("two_valued_model")
@dataclass(frozen=True)
class TwoValuedModel:
    log_odds: LinearModel
    low: float
    high: float

    def predict(self, X: Floats) -> Floats:
        return self.low + (self.high - self.low) * expit(self.log_odds.predict(X))


def fit_linear(sample: Sample, seed: int) -> LinearModel | TwoValuedModel:
    """Ridge regression. For a yes-or-no outcome, whose log odds least squares finds up to a
    factor, it is then bent into a logistic curve."""
    from sklearn.linear_model import LogisticRegression

    model, low, high = fit_ridge(sample, seed), sample.y.min(), sample.y.max()
    if low == high or not np.isin(sample.y, (low, high)).all():
        return model
    index = model.predict(sample.X)[sample.own]
    curve = LogisticRegression().fit(index[:, None], sample.y == high, sample.weight)
    factor, shift = curve.coef_.item(), curve.intercept_.item()
    log_odds = LinearModel(factor * model.slopes, factor * model.intercepts + shift)
    return TwoValuedModel(log_odds, float(low), float(high))


def fit_ridge(sample: Sample, seed: int) -> LinearModel:
    columns = sample.X.shape[1]
    if columns > _MAX_LEARNED_COLUMNS:
        limit = max(2_000, _MAX_CELLS // columns // (sample.arm_count + 1))
        return _fit_one_penalty(sample.thin(limit, seed))
    return _fit_random_slopes(sample.thin(_MAX_CELLS // columns, seed))


def _variances(squares: Floats, used: Floats, last: Floats, covariate: Ints) -> Floats:
    """Each column's prior variance, from its squared slopes and their degrees of freedom."""
    used, levels = np.maximum(used, 1e-9), np.bincount(covariate)[covariate]
    # A category has one say in the pooled variance, and a strong covariate has little.
    say = 1 / (levels * last)
    pooled = say @ squares / (say @ used)
    pull = _POOLING * used.mean() * (levels <= _FEW_LEVELS)
    squares, used = (
        np.bincount(covariate, part)[covariate].astype(float) for part in (squares, used)
    )
    return (squares + pull * pooled) / (used + pull) + _LEAST_VARIANCE


def _fit_random_slopes(sample: Sample) -> LinearModel:
    """y = the arm's intercept + x . (shared + the arm's departure) + the arm's noise."""
    columns = sample.X.shape[1]
    covariate, unit = np.arange(columns), np.ones(columns)
    for levels in find_categories(sample.X):
        # As plain indicators, so that a rare level is shrunk more than a common one.
        covariate[levels] = levels[0]
        unit[levels] = np.maximum(np.ptp(sample.X[:, levels], axis=0), 1.0)
    owns = [sample.of_arm(arm) for arm in range(sample.arm_count)]
    rows = np.array([own.weight.sum() for own in owns])
    x_means = np.array([np.average(own.X, axis=0, weights=own.weight) for own in owns])
    y_means = np.array([np.average(own.y, weights=own.weight) for own in owns])
    centred = (
        np.column_stack([(own.X - x_mean) / unit, own.y - y_mean]) * np.sqrt(own.weight)[:, None]
        for own, x_mean, y_mean in zip(owns, x_means, y_means, strict=True)
    )
    moments = np.array([part.T @ part for part in centred])
    grams, products, squares = moments[:, :-1, :-1], moments[:, :-1, -1], moments[:, -1, -1]

    least_noise = 1e-6 * squares.sum() / rows.sum() + 1e-12
    noise = np.full(sample.arm_count, 0.5 * squares.sum() / rows.sum() + least_noise)
    shared_variance = noise[0] * unit**2 / columns
    own_variance = shared_variance / 4
    for _ in range(_ROUNDS):
        # Each arm's departure is integrated out, which leaves a system for the shared slopes.
        precisions, pulls = grams / noise[:, None, None], products / noise[:, None]
        own_covariances = np.linalg.inv(precisions + np.diag(1 / own_variance))
        absorbed = own_covariances @ precisions
        alone = np.einsum("aij,aj->ai", own_covariances, pulls)
        covariance = np.linalg.inv(
            np.diag(1 / shared_variance) + absorbed.sum(axis=0) / own_variance[:, None]
        )
        shared = covariance @ (alone.sum(axis=0) / own_variance)
        departures = alone - absorbed @ shared
        slopes = shared + departures

        shared_used = 1 - covariance.diagonal() / shared_variance
        uncertain = np.einsum("aii->ai", own_covariances) + (absorbed @ covariance * absorbed).sum(
            2
        )
        own_used = 1 - uncertain / own_variance
        shared_variance = _variances(shared**2, shared_used, shared_variance, covariate)
        own_variance = _variances(
            (departures**2).sum(axis=0), own_used.sum(axis=0), own_variance, covariate
        )
        errors = squares + (slopes * (np.einsum("aij,aj->ai", grams, slopes) - 2 * products)).sum(1)
        free = np.maximum(
            rows - 1 - own_used.sum(axis=1) - shared_used.sum() * rows / rows.sum(), 1
        )
        # Five rows' worth of the pooled noise steadies that of a small arm.
        noise = np.maximum((errors + 5 * errors.sum() / free.sum()) / (free + 5), least_noise)
    slopes = slopes / unit
    return LinearModel(slopes.T, y_means - (slopes * x_means).sum(axis=1))


def _fit_one_penalty(sample: Sample) -> LinearModel:
    from sklearn.linear_model import RidgeCV

    columns, arms = sample.X.shape[1], sample.arm_count
    indicators = np.eye(arms)[sample.arm]
    departures = [_DEPARTURE * sample.X * own[:, None] for own in indicators.T]
    model = RidgeCV(_PENALTIES).fit(
        np.hstack([_FREE * indicators, sample.X, *departures]), sample.y, sample.weight
    )
    shared, *own_slopes = model.coef_[arms:].reshape(arms + 1, columns)
    slopes = shared[:, None] + _DEPARTURE * np.column_stack(own_slopes)
    return LinearModel(slopes, model.intercept_ + _FREE * model.coef_[:arms])


def ridge_residuals(features: Floats, y: Floats, fitted: Ints) -> Floats:
    """Every row's residual from a ridge regression on the `fitted` rows, leaving its own out."""
    from sklearn.linear_model import RidgeCV

    model = RidgeCV(_PENALTIES / 10, store_cv_results=True).fit(features[fitted], y[fitted])
    residuals = y - model.predict(features)
    squares = model.cv_results_[:, model.cv_results_.mean(axis=0).argmin()]
    residuals[fitted] = np.copysign(np.sqrt(squares), residuals[fitted])
    return residuals
