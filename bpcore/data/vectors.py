"""Turn whatever holds a user's columns into pandas objects, and check that they line up."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bpcore.errors import InputError


def as_frame(X: Any) -> pd.DataFrame:
    """X as a DataFrame. An array's columns are numbered from 0; a flat one is a single column."""
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, pd.Series):
        return X.to_frame()
    if hasattr(X, "to_pandas"):
        return as_frame(X.to_pandas())
    if hasattr(X, "toarray"):
        X = X.toarray()
    if isinstance(X, Mapping) and not any(np.ndim(column) for column in X.values()):
        X = [X]
    if isinstance(X, list | tuple):
        lengths = {len(row) for row in X if isinstance(row, list | tuple | np.ndarray)}
        if len(lengths) > 1:
            raise InputError(f"The rows of X differ in length: {sorted(lengths)}.")
        X = list(X)
    try:
        if X is not None:
            return pd.DataFrame(X if isinstance(X, list | Mapping) else np.asanyarray(X))
    except (TypeError, ValueError):
        pass
    raise InputError(
        "X must be a DataFrame, or an array with a row a person and a column a covariate; "
        f"this {type(X).__name__} is neither."
    )


def as_series(values: Any, name: str) -> pd.Series:
    """One value a row, as a Series. A table of a single column will do."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    if not pd.api.types.is_list_like(values):
        raise InputError(
            f"Give {name} as one value a row (a Series, array or list), "
            f"not as a {type(values).__name__}."
        )
    try:
        frame = as_frame(values)
    except InputError:
        raise InputError(f"Give {name} as one value a row (a Series, array or list).") from None
    if frame.shape == (0, 0):
        return pd.Series([], dtype=float)
    if frame.shape[1] != 1:
        raise InputError(f"Give {name} as one value a row; it has {frame.shape[1]} columns.")
    return frame.iloc[:, 0]


def is_numbered(index: pd.Index) -> bool:
    """Whether these are the labels 0, 1, 2... that pandas gives to what has none."""
    return index.equals(pd.RangeIndex(len(index)))


def check_aligned(**inputs: Any) -> None:
    """Rows are paired by position, so refuse lengths or indexes that say they do not belong."""
    sized = {
        name: values
        for name, values in inputs.items()
        if pd.api.types.is_list_like(values) and not isinstance(values, Mapping)
    }
    if len({len(values) for values in sized.values()}) > 1:
        counts = ", ".join(f"{name} has {len(values):,}" for name, values in sized.items())
        raise InputError(f"The inputs must have the same number of rows, but {counts}.")
    indexes = [(n, v.index) for n, v in sized.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for later, (name, index) in enumerate(indexes):
        for other_name, other in indexes[:later]:
            if index.equals(other):
                continue
            # A fresh 0, 1, 2... beside other labels is an array in a Series' clothes.
            reordered = index.isin(other).all() and other.isin(index).all()
            if reordered or not (is_numbered(index) or is_numbered(other)):
                raise InputError(
                    f"{other_name} and {name} have different indexes, so their rows may not "
                    f"belong together. Align them ({name}.loc[{other_name}.index]), or pass "
                    f"{name}.to_numpy() to pair the rows by position."
                )


def name_of(column: Any, otherwise: str) -> str:
    """Of a column, which may be given by its name."""
    name = getattr(column, "name", column)
    return name if isinstance(name, str) else otherwise


def row_name(values: pd.Series, position: int) -> str:
    """A row as its owner knows it: by its index label."""
    label = values.index[position]
    return f"row {label!r}" if isinstance(label, str) else f"row {label}"
