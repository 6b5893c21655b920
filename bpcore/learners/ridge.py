"""Ridge regression with slopes shared across arms, and a shrunken departure for each."""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import RidgeCV

from bpcore.codec.packing import stored
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats, Ints

_PENALTIES = np.logspace(-2, 5, 15)
_DEPARTURE = 0.6
_FREE = 30.0  # a column this large is all but unpenalised
_MAX_CELLS = 5_000_000


@stored("linear_model")
@dataclass(frozen=True)
class LinearModel:
    slopes: Floats
    intercepts: Floats

    def predict(self, X: Floats) -> Floats:
        return X @ self.slopes + self.intercepts


def fit_ridge(sample: Sample) -> LinearModel:
    columns, arms = sample.X.shape[1], sample.arms
    sample = sample.thin(max(2_000, _MAX_CELLS // (columns * (arms + 1))))
    indicators = np.eye(arms)[sample.arm]
    departures = [_DEPARTURE * sample.X * own[:, None] for own in indicators.T]
    model = RidgeCV(_PENALTIES).fit(
        np.hstack([_FREE * indicators, sample.X, *departures]), sample.y
    )
    shared, *own_slopes = model.coef_[arms:].reshape(arms + 1, columns)
    slopes = shared[:, None] + _DEPARTURE * np.column_stack(own_slopes)
    return LinearModel(slopes, model.intercept_ + _FREE * model.coef_[:arms])


def ridge_residuals(features: Floats, y: Floats, fitted: Ints) -> Floats:
    """Every row's residual from a ridge regression on the `fitted` rows, leaving its own out."""
    model = RidgeCV(_PENALTIES / 10, store_cv_results=True).fit(features[fitted], y[fitted])
    residuals = y - model.predict(features)
    squares = model.cv_results_[:, model.cv_results_.mean(axis=0).argmin()]
    residuals[fitted] = np.copysign(np.sqrt(squares), residuals[fitted])
    return residuals
