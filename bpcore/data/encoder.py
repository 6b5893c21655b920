"""One policy for turning covariates into numbers, learnt in training and kept with the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.data import limits
from bpcore.data.dates import as_days, holds_dates
from bpcore.data.labels import as_labels, match_labels
from bpcore.data.names import listing, locate, nearest, quote
from bpcore.data.numbers import MEND, as_numbers, at_limits, first_of, limit_note, parse_numbers
from bpcore.data.vectors import as_frame, is_numbered
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats, Ints

__all__ = ["Covariate", "Encoded", "Encoder", "Kind", "as_frame", "kind_of"]

Kind = Literal["number", "date", "category"]


def kind_of(column: pd.Series) -> Kind:
    """A stray word does not make a category of numbers or dates: it is refused when read."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "category"
    if pd.api.types.infer_dtype(column, skipna=True) == "boolean":
        return "category"
    if column.dtype.kind in "iufc":
        return "number"
    if holds_dates(column):
        return "date"
    parsed = parse_numbers(column)
    if parsed.mostly_numbers(column) or (as_labels(column).codes < 0).all():
        return "number"
    return "category"


@stored("covariate")
@dataclass(frozen=True)
class Covariate:
    """How one column becomes features: its value or its levels, then a mark for missing."""

    name: str
    kind: Kind
    had_missing: bool
    # Stands in for a missing number or date.
    median: float = 0.0
    levels: tuple[str, ...] = ()

    @classmethod
    def fit(cls, name: str, column: pd.Series) -> "Covariate":
        kind = kind_of(column)
        if kind == "category":
            declared = isinstance(column.dtype, pd.CategoricalDtype)
            labels = as_labels(column, keep_case=declared)
            limits.check_limit(
                len(labels.levels),
                limits.MAX_LEVELS,
                f"categories in column {quote(name)}",
                "Leave it out if it is an identifier or free text, or merge its rare categories.",
            )
            return cls(name, kind, bool((labels.codes < 0).any()), levels=labels.levels)
        mend = f"{MEND} If these are categories, use .astype('category')."
        values = _values(name, kind, column, mend)
        present = values[~np.isnan(values)]
        median = float(np.median(present)) if len(present) else 0.0
        return cls(name, kind, len(present) < len(values), median)

    @property
    def _first_marked(self) -> int:
        # The first of two levels is told by the second.
        return 1 if len(self.levels) == 2 else 0

    @property
    def feature_names(self) -> tuple[str, ...]:
        names = [self.name]
        if self.kind == "category":
            names = [f"{self.name}={level}" for level in self.levels[self._first_marked :]]
        return (*names, f"{self.name} is missing") if self.had_missing else tuple(names)

    def values(self, column: pd.Series) -> Floats:
        """A number or date column as floats, with NaN for missing."""
        return _values(self.name, self.kind, column, MEND)

    def encode(self, column: pd.Series, out: Floats) -> Bools:
        """Fill `out`, which starts as zeros, and mark the rows unlike any seen in training."""
        if self.kind == "category":
            codes = match_labels(column, self.levels)
            marked = np.flatnonzero(codes >= self._first_marked)
            out[marked, codes[marked] - self._first_marked] = 1.0
            unmatched = codes < 0
            missing = unmatched.copy()
            missing[unmatched] = as_labels(column[unmatched]).codes < 0
        else:
            values = self.values(column)
            unmatched = missing = np.isnan(values)
            out[:, 0] = np.where(missing, self.median, values)
        if not self.had_missing:
            return unmatched
        out[:, -1] = missing
        return unmatched & ~missing


def _values(name: str, kind: Kind, column: pd.Series, mend: str) -> Floats:
    where = f"column {quote(name)}"
    return (
        as_days(column, where) if kind == "date" else as_numbers(at_limits(column)[0], where, mend)
    )


@dataclass(frozen=True)
class Encoded:
    # Finite, (rows, features), in the covariates' own units; dates are days since 1970.
    matrix: Floats
    # An unseen category, or a missing value in a column that had none in training.
    unseen: Bools


@stored("encoder")
@dataclass(frozen=True)
class Encoder:
    covariates: tuple[Covariate, ...]

    @classmethod
    def fit(cls, X: Any) -> "Encoder":
        frame = as_frame(X)
        if len(frame) == 0:
            raise InputError("There are no rows to learn from.")
        if frame.shape[1] == 0:
            raise InputError("There are no covariates: at least one column is needed.")
        limits.check_limit(len(frame), limits.MAX_ROWS, "rows", "Fit on a random sample.")
        limits.check_limit(frame.shape[1], limits.MAX_COVARIATES, "covariates", "Choose fewer.")
        names = pd.Index([str(name) for name in frame.columns])
        if names.has_duplicates:
            raise InputError(
                f"More than one column is called {listing(names[names.duplicated()].unique())}. "
                "Rename or remove all but one."
            )
        encoder = cls(tuple(Covariate.fit(name, frame.iloc[:, k]) for k, name in enumerate(names)))
        features = len(encoder.feature_names)
        limits.check_limit(
            features,
            limits.MAX_FEATURES,
            "features once each category has its own",
            "Leave out the columns with most categories, or merge their rare ones.",
        )
        limits.check_limit(
            features * len(frame),
            limits.MAX_CELLS,
            f"cells ({len(frame):,} rows by {features:,} features)",
            "Fit on a random sample, or choose fewer covariates.",
        )
        return encoder

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(covariate.name for covariate in self.covariates)

    @property
    def feature_names(self) -> tuple[str, ...]:
        return tuple(name for covariate in self.covariates for name in covariate.feature_names)

    @property
    def feature_column(self) -> Ints:
        """For each feature, the position of the column that it comes from."""
        widths = [len(covariate.feature_names) for covariate in self.covariates]
        return np.repeat(np.arange(len(widths)), widths)

    @property
    def numeric_features(self) -> Bools:
        """Which features are the value of a number or date column, and not an indicator."""
        return np.array(
            [
                k == 0 and covariate.kind != "category"
                for covariate in self.covariates
                for k in range(len(covariate.feature_names))
            ],
            dtype=bool,
        )

    def limit_notes(self, frame: pd.DataFrame) -> list[str]:
        """A sentence for each column of numbers in which a detection limit stood in for a value."""
        notes = []
        for covariate, position in zip(self.covariates, self.find(frame.columns), strict=True):
            column = frame.iloc[:, position]
            if covariate.kind == "number" and (beyond := at_limits(column)[1]).any():
                notes.append(limit_note(covariate.name, first_of(column, beyond)))
        return notes

    def transform(self, X: Any) -> Encoded:
        frame = as_frame(X)
        # Filled a column at a time, which is several times faster in this order.
        matrix = np.zeros((len(frame), len(self.feature_names)), order="F")
        unseen = np.zeros(len(frame), dtype=bool)
        if frame.shape != (0, 0):
            start = 0
            for covariate, position in zip(self.covariates, self.find(frame.columns), strict=True):
                stop = start + len(covariate.feature_names)
                unseen |= covariate.encode(frame.iloc[:, position], matrix[:, start:stop])
                start = stop
        return Encoded(np.ascontiguousarray(matrix), unseen)

    def decode(self, matrix: Floats) -> pd.DataFrame:
        """The user's columns again. A missing number is its median, with its mark beside it."""
        columns: dict[str, Any] = {}
        for index, covariate in enumerate(self.covariates):
            own = matrix[:, self.feature_column == index]
            if covariate.kind != "category":
                columns |= dict(zip(covariate.feature_names, own.T, strict=True))
                continue
            labels = [*covariate.levels, "(missing)"]
            if len(covariate.levels) == 2:
                own = np.column_stack([1 - own.sum(axis=1), own])
            columns[covariate.name] = np.array(labels, dtype=object)[own.argmax(axis=1)]
        return pd.DataFrame(columns)

    def find(self, names: pd.Index) -> list[int]:
        """Where each covariate stands among `names`: by name, or for an array by position."""
        fitted_on_array = self.columns == tuple(str(k) for k in range(len(self.columns)))
        if is_numbered(names) or (fitted_on_array and None in locate(self.columns, list(names))):
            if len(names) != len(self.columns):
                raise InputError(
                    f"X has {len(names)} columns, but the model was fitted on "
                    f"{len(self.columns)}: {listing(self.columns)}. Without names, columns are "
                    "matched by position; give a single row as [[...]]."
                )
            return list(range(len(names)))
        return self.by_name(list(names))

    def by_name(self, names: Sequence[Any]) -> list[int]:
        positions = locate(self.columns, names)
        absent = [name for name, p in zip(self.columns, positions, strict=True) if p is None]
        if absent:
            spare = [name for k, name in enumerate(names) if k not in positions]
            guess = nearest(absent[0], spare)
            hint = f" If {quote(guess)} is {quote(absent[0])}, rename it." if guess else ""
            raise InputError(
                f"The model needs columns that are missing: {listing(absent, 30)}.{hint}"
            )
        return [position for position in positions if position is not None]
