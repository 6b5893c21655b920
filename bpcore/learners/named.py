"""Hand a user's own scikit-learn estimator a table with named columns."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.compose import ColumnTransformer
from sklearn.preprocessing import FunctionTransformer

from bpcore.codec.packing import stored
from bpcore.numerics.arrays import Floats
from bpcore.numerics.scaling import Scaler


class Naming(Protocol):
    @property
    def feature_names(self) -> tuple[str, ...]: ...

    def decode(self, matrix: Floats) -> pd.DataFrame: ...


@stored("named_estimator")
@dataclass(frozen=True)
class Named:
    """A fitted estimator, and how its table is made from standardised features."""

    model: Any
    naming: Any
    scaler: Scaler
    # "columns" as the user had them; "features", with an indicator for each category, in their
    # own units; the same "standardised"; or an "array" of those.
    form: str

    def table(self, X: Floats) -> pd.DataFrame | Floats:
        if self.form == "array":
            return X
        names = list(self.naming.feature_names)
        values, of_arm = X[:, : len(names)], X[:, len(names) :]
        if self.form != "standardised":
            # Rounded, so that a 0 or a 1 comes back as exactly that.
            values = values * self.scaler.scale + self.scaler.mean
            values = np.where(np.isclose(values, values.round(), 0, 1e-9), values.round(), values)
        table = (
            self.naming.decode(values)
            if self.form == "columns"
            else pd.DataFrame(values, columns=names)
        )
        return table.assign(**{f"bp_arm_{arm}": column for arm, column in enumerate(of_arm.T)})

    def predict(self, X: Floats) -> Floats:
        return np.asarray(self.model.predict(self.table(X)), dtype=float).ravel()

    def predict_proba(self, X: Floats) -> Floats:
        return np.asarray(self.model.predict_proba(self.table(X)), dtype=float)


class WithNames(BaseEstimator):
    """Fits `estimator` on the first form of table that it takes."""

    def __init__(self, estimator: Any, naming: Naming, scaler: Scaler) -> None:
        self.estimator = estimator
        self.naming = naming
        self.scaler = scaler

    def fit(self, X: Floats, y: Any) -> Named:
        # scikit-learn's plain models expect a common scale. What picks columns expects their units.
        forms = ("standardised", "array", "columns")
        if _picks_columns(self.estimator):
            forms = ("columns", "features", "array")
        errors = []
        for form in forms:
            named = Named(None, self.naming, self.scaler, form)
            try:
                named = replace(named, model=clone(self.estimator).fit(named.table(X), y))
                (named.predict_proba if hasattr(named.model, "predict_proba") else named.predict)(
                    X[:2]
                )
                return named
            except Exception as error:  # the user's code, which may raise anything
                errors.append(error)
        raise ValueError(f"{errors[0]}") from errors[0]


def _picks_columns(estimator: Any) -> bool:
    parts = [estimator, *estimator.get_params().values()]
    return any(
        isinstance(part, ColumnTransformer | FunctionTransformer)
        or (hasattr(part, "fit") and not type(part).__module__.startswith("sklearn."))
        for part in parts
    )
