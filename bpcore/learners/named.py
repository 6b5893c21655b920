"""Hand a user's own scikit-learn estimator a table with named columns."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.numerics.arrays import Floats
from bpcore.numerics.scaling import Scaler


class Naming(Protocol):
    @property
    def feature_names(self) -> tuple[str, ...]: ...

    def decode(self, matrix: Floats) -> pd.DataFrame: ...


@stored("widened_naming")
@dataclass(frozen=True)
class Widened:
    """The names of the covariates, and of numbers that stand after them, such as the dose."""

    naming: Any
    added: tuple[str, ...]

    @property
    def feature_names(self) -> tuple[str, ...]:
        return (*self.naming.feature_names, *self.added)

    def decode(self, matrix: Floats) -> pd.DataFrame:
        first = len(self.naming.feature_names)
        added = dict(zip(self.added, matrix[:, first:].T, strict=True))
        return self.naming.decode(matrix[:, :first]).assign(**added)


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


@stored("standardised_estimator")
@dataclass(frozen=True)
class Standardised:
    """A user's estimator of the outcome in its own units, put on the other learners' scale."""

    model: Named
    intercept: float
    slope: float
    # A classifier predicts the probability of the higher value.
    classifies: bool

    def predict(self, X: Floats) -> Floats:
        values = self.model.predict_proba(X)[:, 1] if self.classifies else self.model.predict(X)
        return self.intercept + self.slope * values
