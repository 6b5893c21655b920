"""Choose rows by `COL=VALUE`, which is plain text and never an expression."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from bpcore.data.labels import as_labels, label_text, match_labels
from bpcore.data.names import find_column, flag, listing, locate, nearest, quote
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools

_PLAIN = "--where takes COL=VALUE as plain text, and no other comparison."


def conditions(where: Sequence[str], names: Sequence[str]) -> dict[int, list[str]]:
    """The values wanted of each column, by its position. A name may itself hold an `=`."""
    found: dict[int, list[str]] = {}
    for text in where:
        cuts = [k for k, character in enumerate(text) if character == "="]
        cut = next((k for k in cuts if locate([text[:k]], names) != [None]), cuts[0])
        try:
            position = find_column(text[:cut], names, "choice of rows")
        except InputError as error:
            raise InputError(f"{error} {_PLAIN}") from None
        found.setdefault(position, []).append(text[cut + 1 :].strip())
    return found


def choose_rows(
    where: Sequence[str],
    names: Sequence[str],
    spellings: Callable[[int], list[pd.Series]],
    *,
    must_occur: bool = True,
) -> tuple[Bools, str]:
    """The rows that have one of the values wanted of every column, and a note that says so.

    `spellings` gives a column as it is shown, and then its stored codes if it has any.
    """
    asked = conditions(where, names)
    kept = [holding(names[k], values, spellings(k), must_occur) for k, values in asked.items()]
    rows = np.all(kept, axis=0)
    return rows, kept_note(asked, names, int(rows.sum()), len(rows), must_occur)


def holding(name: str, values: list[str], columns: list[pd.Series], must_occur: bool) -> Bools:
    """The rows in which one of a column's spellings is one of the values."""
    matches = [np.any([_holds(one, value) for one in columns], axis=0) for value in values]
    for value, match in zip(values, matches, strict=True):
        if must_occur and not match.any():
            raise InputError(_absent(name, value, columns[0]))
    return np.any(matches, axis=0)


def kept_note(
    asked: Mapping[int, list[str]], names: Sequence[str], kept: int, rows: int, must_occur: bool
) -> str:
    which = " and ".join(
        f"{quote(names[k])} is {' or '.join(quote(v) if v else 'blank' for v in values)}"
        for k, values in asked.items()
    )
    if must_occur and not kept:
        raise InputError(f"There is no row where {which}. Give fewer conditions to --where.")
    return f"Kept the {kept:,} of {rows:,} rows where {which}."


def _holds(column: pd.Series, value: str) -> Bools:
    if not value:
        return as_labels(column).codes < 0
    if column.dtype.kind == "M":
        moment = pd.to_datetime(value, format="ISO8601", utc=True, errors="coerce")
        return (pd.to_datetime(column, utc=True) == moment).to_numpy()
    rows = match_labels(column, [value]) == 0
    # Where a file has both, "01" and "1" are two codes.
    alike = [cell for cell in column[rows].unique() if _padding(cell) == _padding(value)]
    return column.isin(alike).to_numpy() if alike else rows


def _padding(value: object) -> int:
    zeros = re.match(r"0+(?=\d)", label_text(value))
    return zeros.end() if zeros else 0


def _absent(name: str, value: str, column: pd.Series) -> str:
    levels = as_labels(column).levels
    guess = nearest(value, levels[:1000])
    hint = f"Did you mean {flag('where', f'{name}={guess}')}? " if guess else ""
    return (
        f"No row of {quote(name)} is {quote(value) if value else 'blank'}. {hint}Its values are "
        f"{listing(levels)}. {_PLAIN} Repeat it to keep several values."
    )
