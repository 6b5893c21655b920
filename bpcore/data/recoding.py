"""Put other values in place of a column's codes, however those are spelt."""

import math
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bpcore.data.labels import as_labels, distinct, match_labels
from bpcore.data.names import listing, locate
from bpcore.numerics.arrays import Ints

# What each code becomes, where None is a missing value. Any other value stays as it is.
Codes: TypeAlias = Mapping[str, str | None]
# The code of an empty cell.
BLANK = ""
# Three digits after a comma may be thousands.
_DECIMAL_COMMA = re.compile(r"\s*-?\d+,(\d{1,2}|\d{4,})\s*")


def number_in(text: str | None) -> float | None:
    """None for a word, and for a label such as "007", whose zeros a number would lose."""
    if text is None or re.match(r"0\d|.*_", text):
        return None
    try:
        return number if math.isfinite(number := float(text)) else None
    except ValueError:
        return None


def gives_numbers(codes: Codes) -> bool:
    return all(new is None or number_in(new) is not None for new in codes.values())


def match_codes(column: pd.Series, codes: Codes) -> Ints:
    """Each cell's position among the codes, or -1."""
    listed, found = list(codes), np.full(len(column), -1, np.intp)
    if column.dtype.kind == "M":
        moments = pd.to_datetime(column, utc=True)
        for position, code in enumerate(listed):
            moment = pd.to_datetime(code, format="ISO8601", utc=True, errors="coerce")
            found[(moments == moment).to_numpy(bool, na_value=False)] = position
        is_blank = column.isna().to_numpy()
    else:
        cell, values = distinct(column)
        some = _worth_matching(values, listed)
        spelt = pd.Series([_with_point(values[k], codes) for k in some], dtype=object)
        # The last place is that of a cell with no value.
        by_value, blanks = np.full(len(values) + 1, -1), np.arange(len(values) + 1) == len(values)
        by_value[some], blanks[some] = match_labels(spelt, listed), as_labels(spelt).codes < 0
        found, is_blank = by_value[cell], blanks[cell]
    if BLANK in codes:
        found[is_blank & (found < 0)] = listed.index(BLANK)
    return found


def _worth_matching(values: list[Any], codes: list[str]) -> Ints:
    """Matching is slow, and a column of measurements has few numbers that are near a code."""
    numbers, wanted = (
        pd.to_numeric(pd.Series(some), errors="coerce").to_numpy(float, na_value=np.nan)
        for some in (values, [*codes, "0", "1"])
    )
    with np.errstate(over="ignore"):
        is_near = np.isin(numbers.astype(np.float32), wanted.astype(np.float32))
    return np.flatnonzero(is_near | np.isnan(numbers))


def _with_point(value: object, codes: Codes) -> object:
    is_decimal = isinstance(value, str) and value not in codes and _DECIMAL_COMMA.fullmatch(value)
    return str(value).replace(",", ".") if is_decimal else value


def recoded_column(column: pd.Series, codes: Codes) -> pd.Series:
    found = match_codes(column, codes)
    if not (found >= 0).any():
        return column
    if not any(codes.values()):
        return column.mask(found >= 0)
    new = [number_in(one) if gives_numbers(codes) else one for one in codes.values()]
    values = np.where(found < 0, column.to_numpy(object), np.array(new, object)[found])
    return pd.Series(values, column.index, name=column.name).infer_objects()


def recoded_rows(rows: pd.DataFrame, recode: Mapping[str, Codes]) -> pd.DataFrame:
    """Of the columns named, those that the rows have."""
    rows = rows.copy(deep=False)
    for codes, place in zip(recode.values(), locate(list(recode), list(rows)), strict=True):
        if place is not None:
            rows.isetitem(place, recoded_column(rows.iloc[:, place], codes).array)
    return rows


def recoded_note(recode: Mapping[str, Codes]) -> str:
    return (
        f"This model was trained after its study's `recode` of {listing(recode, 30)}. In Python, "
        "give it the new values. `bp predict`, `bp app` and MLflow take the file's own codes."
    )
