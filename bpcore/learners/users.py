"""Fit a user's own scikit-learn estimator, on the table and with the weights that it takes."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.validation import has_fit_parameter

from bpcore.learners.named import Named, Naming
from bpcore.numerics.arrays import Floats
from bpcore.numerics.scaling import Scaler


def fit_users(
    estimator: Any,
    X: Floats,
    y: Any,
    weights: Floats,
    seed: int,
    naming: Naming | None,
    scaler: Scaler,
) -> Named:
    """Fit a copy, seeded wherever a seed was left open. `scaler` is what standardised X."""
    copy = clone(estimator)
    unset = [k for k, v in copy.get_params().items() if k.endswith("random_state") and v is None]
    copy.set_params(**dict.fromkeys(unset, seed))
    errors = []
    for form in _forms(copy) if naming else ("array",):
        for rows, options in _weighings(copy, weights):
            named = Named(None, naming, scaler, form)
            try:
                fitted = clone(copy).fit(named.table(X[rows]), y[rows], **options)
                named = replace(named, model=fitted)
                (named.predict_proba if hasattr(fitted, "predict_proba") else named.predict)(X[:2])
                return named
            except Exception as error:  # the user's code, which may raise anything
                errors.append(error)
    raise ValueError(f"{errors[0]}") from errors[0]


def _forms(estimator: Any) -> tuple[str, ...]:
    """scikit-learn's plain models expect a common scale. What picks columns expects their units."""
    picks_columns = any(
        isinstance(part, ColumnTransformer | FunctionTransformer)
        or (hasattr(part, "fit") and not type(part).__module__.startswith("sklearn."))
        for part in (estimator, *estimator.get_params().values())
    )
    if picks_columns:
        return "columns", "features", "array"
    return "standardised", "array", "columns"


def _weighings(estimator: Any, weights: Floats) -> list[tuple[Any, dict[str, Floats]]]:
    """The rows to fit on and the arguments of `fit`, the best first. An estimator that takes no
    weights has each row repeated or skipped in proportion."""
    if np.ptp(weights) <= 1e-9 * weights.max():
        return [(slice(None), {})]
    reached = weights.cumsum()
    resampled = reached.searchsorted((np.arange(len(weights)) + 0.5) * reached[-1] / len(weights))
    if (keyword := _weight_keyword(estimator)) is None:
        return [(resampled, {})]
    return [(slice(None), {keyword: weights / weights.mean()}), (resampled, {})]


def _weight_keyword(estimator: Any) -> str | None:
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        keyword = _weight_keyword(last)
        return keyword and f"{name}__{keyword}"
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    # These hand the arguments of `fit` on.
    if isinstance(estimator, TransformedTargetRegressor):
        return (
            "sample_weight" if estimator.regressor is None else _weight_keyword(estimator.regressor)
        )
    if type(estimator).__module__.startswith("sklearn.model_selection."):
        return _weight_keyword(estimator.estimator)
    return None
