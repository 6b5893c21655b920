"""Read a column of dates or durations as a number of days."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.labels import distinct
from bpcore.data.missing import MISSING_NUMBERS
from bpcore.data.names import fold
from bpcore.data.numbers import first_of
from bpcore.errors import InputError
from bpcore.numerics.arrays import Floats

_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?\s*")
_OTHER_DATE = re.compile(r"\s*(\d\d?([/.-])\d\d?\2\d{4}|\d\d?/\d\d?/\d\d|\d{4}/\d\d?/\d\d?)\b.*")
# As pandas, Python, R and PostgreSQL write one.
_DURATION = re.compile(
    r"-?\d+(\.\d+)? days?(,? \+?\d\d?:\d\d:\d\d(\.\d+)?)?|(?P<clock>\d+:\d\d:\d\d)"
)
_DAY = np.timedelta64(1, "D")


def _is_date(value: Any) -> bool:
    if isinstance(value, str):
        return _ISO_DATE.fullmatch(value) is not None
    return isinstance(value, datetime.date | np.datetime64)


def holds_dates(column: pd.Series) -> bool:
    """Whether the column is of dates or durations, or at least half of its cells look like it."""
    if column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    cells = [cell for cell in column.dropna().iloc[:1000] if fold(cell) not in MISSING_NUMBERS]
    dated = sum(_is_date(cell) or bool(_OTHER_DATE.fullmatch(str(cell))) for cell in cells)
    return 2 * dated >= len(cells) > 0


def as_durations(column: pd.Series) -> pd.Series | None:
    """The column as durations, if it holds them, typed or spelt as "2 days 16:00:00"."""
    if column.dtype.kind == "m":
        return column
    if column.dtype.kind != "O":
        return None
    codes, found = distinct(column)
    cells: list[Any] = []
    has_days = False
    for cell in found:
        text = fold(cell)
        if text in MISSING_NUMBERS:
            cells.append(None)
        elif isinstance(cell, datetime.timedelta | np.timedelta64):
            cells.append(cell)
            has_days = True
        elif match := _DURATION.fullmatch(text):
            cells.append(text)
            # Alone, "08:30:00" may be a time of day.
            has_days |= not match["clock"]
        else:
            return None
    if not has_days:
        return None
    spans = pd.to_timedelta(pd.Series([*cells, None], dtype=object))
    return spans.iloc[codes].set_axis(column.index).rename(column.name)


def as_days(column: pd.Series, name: str) -> Floats:
    """Days since 1970-01-01 (UTC where there is a time zone), with NaN for missing."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "m":
        return (column / _DAY).to_numpy(dtype=np.float64, na_value=np.nan)
    moments = column if column.dtype.kind == "M" else _parse(column, name)
    naive = pd.to_datetime(moments, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
    return (naive - np.datetime64(0, "us")) / _DAY


def _parse(column: pd.Series, name: str) -> pd.Series:
    codes, found = distinct(column)
    texts = pd.Series([*(str(v).strip() if _is_date(v) else None for v in found), None])
    moments = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    present = np.array([*(fold(value) not in MISSING_NUMBERS for value in found), False])
    wrong = (present & moments.isna().to_numpy())[codes]
    if wrong.any():
        raise InputError(
            f"Expected dates in {name}, but {first_of(column, wrong)}. "
            "Write dates as 2024-01-31, or convert the column with pandas.to_datetime."
        )
    return moments.iloc[codes]
