"""Read a column as numbers, refusing by row what is not one."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.labels import distinct
from bpcore.data.missing import MISSING_NUMBERS
from bpcore.data.names import fold, quote
from bpcore.data.vectors import as_series, row_name
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats

# Squares and their sums must stay finite.
_LARGEST = 1e150
# "<0.3" or ">=90": a value known only to lie beyond a limit, which is the group.
BEYOND_LIMIT = r"^(?:[<>]=?|[≤≥])\s*(-?[.,]?\d[\d.,eE+-]*)$"
_UNSTATED_LIMIT = re.compile(
    r"[<>]\s*[a-z].*|n\.?d\.?|b[ld][lqd]|bql|b?l?lo[dq]|trace"
    r"|(un|not |non-?)detect\w*|(below|above) .*"
)
# Emptying a cell for what it holds would lose the rows of one kind, and bias the rest.
MEND = "Correct it, or leave it empty if the value was never recorded."


@dataclass(frozen=True)
class ParsedNumbers:
    """A value a row: NaN where it is missing, and where `is_word` says it is no number."""

    values: Floats
    is_word: Bools

    def mostly_numbers(self, column: pd.Series) -> bool:
        """Whether the words are strays among numbers, not the numbers codes among words."""
        numbers = self.values[~np.isnan(self.values)]
        if len(numbers) == 0 or len(numbers) >= self.is_word.sum():
            return len(numbers) > 0
        return len(pd.unique(numbers)) > max(10, column[self.is_word].nunique())


def parse_numbers(column: pd.Series) -> ParsedNumbers:
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return ParsedNumbers(values, np.zeros(len(column), dtype=bool))
    codes, found = distinct(column)
    values = np.full(len(found) + 1, np.nan)
    is_word = np.zeros(len(found) + 1, dtype=bool)
    for k, item in enumerate(found):
        try:
            # Python alone reads "1_000" as a number.
            if isinstance(item, complex) or (isinstance(item, str) and "_" in item):
                raise ValueError
            values[k] = float(item)
        except (TypeError, ValueError, OverflowError):
            is_word[k] = fold(item) not in MISSING_NUMBERS
    return ParsedNumbers(values[codes], is_word[codes])


def as_numbers(values: Any, name: str, mend: str = MEND) -> Floats:
    """Floats, with NaN for missing. `name` is what a message calls them, such as "the outcome"."""
    column = as_series(values, name)
    parsed = parse_numbers(column)
    if parsed.is_word.any():
        mend = limit_advice(str(column.iloc[int(parsed.is_word.argmax())])) or mend
        raise InputError(
            f"Expected numbers in {name}, but {first_of(column, parsed.is_word)}. {mend}"
        )
    too_large = np.abs(parsed.values) > _LARGEST
    if too_large.any():
        what = "an infinite" if np.isinf(parsed.values[too_large][0]) else "too large a"
        raise InputError(
            f"There is {what} value in {name}: {first_of(column, too_large)}. "
            "Correct it; if it is the logarithm of 0, put the whole column on another scale."
        )
    return parsed.values


def limit_advice(cell: str) -> str | None:
    """What to do with a cell that lies beyond a detection limit, if this is one."""
    if not (re.match(BEYOND_LIMIT, cell.strip()) or _UNSTATED_LIMIT.fullmatch(fold(cell))):
        return None
    return (
        "That is a value beyond a detection limit. Write the limit itself in each such cell, which "
        "cuts the column off there. Do not empty them: that would lose exactly the extreme values."
    )


def at_limits(column: pd.Series) -> tuple[pd.Series, Bools]:
    """The column with the limit in place of each value beyond one, and where those were."""
    if column.dtype.kind != "O":
        return column, np.zeros(len(column), dtype=bool)
    codes, found = distinct(column)
    matches = [re.match(BEYOND_LIMIT, str(item).strip()) for item in found]
    limits = np.array([*(match and match[1] for match in matches), None])[codes]
    beyond = pd.notna(limits)
    return (column.astype(object).mask(beyond, limits) if beyond.any() else column), beyond


def limit_note(name: str, where: str) -> str:
    """`where` points at the first such cell."""
    return f"In column {quote(name)}, {where}. A value beyond a limit was read as the limit itself."


def first_of(column: pd.Series, wrong: Bools) -> str:
    """Point at the first wrong cell: "row 7 holds 'abc' (one of 3 such rows)"."""
    first, count = int(wrong.argmax()), int(wrong.sum())
    others = f" (one of {count:,} such rows)" if count > 1 else ""
    return f"{row_name(column, first)} holds {quote(column.iloc[first])}{others}"
