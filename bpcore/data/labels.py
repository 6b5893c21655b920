"""Labels of arms, groups and categories: one text for each, however it was typed."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.missing import MISSING_WORDS
from bpcore.data.names import fold, quote, tidy
from bpcore.data.vectors import as_series
from bpcore.errors import InputError
from bpcore.numerics.arrays import Ints

_WHOLE_DECIMAL = re.compile(r"(-?\d+)\.0+")
_WITH_UNIT = re.compile(r"(\d+(?:\.\d+)?) ?([^\W\d_]\S*)")
_LONG = re.compile(r"-?\d{16,100}")
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


@dataclass(frozen=True)
class Labels:
    """Sorted labels, and for each row the number of its label, or -1 where it has none."""

    levels: tuple[str, ...]
    codes: Ints


def label_text(value: Any) -> str:
    """0, 0.0 and "0.0" are all "0"; True is "True"."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    if isinstance(value, float | np.floating | Decimal) and float(value).is_integer():
        return str(int(value))
    text = tidy(str(value))
    whole = _WHOLE_DECIMAL.fullmatch(text)
    return whole[1] if whole else text


def distinct(values: pd.Series) -> tuple[Ints, list[Any]]:
    """Each row's number among the distinct values (-1 where missing), and those values."""
    try:
        codes, found = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"Column {quote(values.name)} holds lists or other nested values. "
            "Each cell must be one number, word or date."
        ) from None
    # Through numpy, a float32 keeps its short spelling.
    return codes, list(found.to_numpy() if found.dtype.kind == "f" else found)


def as_labels(values: Any, name: str = "the labels", *, keep_case: bool = False) -> Labels:
    """Spellings that differ only in case or spacing are one label, spelt the commonest way."""
    codes, found = distinct(as_series(values, name))
    texts = [label_text(value) for value in found]
    keys = texts if keep_case else [_spelling(text) for text in texts]
    absent = MISSING_WORDS if "+" in texts else MISSING_WORDS | {"-"}
    counts = np.bincount(codes + 1, minlength=len(texts) + 1)[1:]
    spelling: dict[str, str] = {}
    for k in sorted(range(len(texts)), key=lambda k: (-counts[k], texts[k])):
        if texts[k].casefold() not in absent:
            spelling.setdefault(keys[k], texts[k])
    order = sort_labels(spelling)
    number = {key: k for k, key in enumerate(order)}
    recode = np.array([*(number.get(key, -1) for key in keys), -1], dtype=np.intp)
    return Labels(tuple(spelling[key] for key in order), recode[codes])


def _spelling(text: str) -> str:
    """ "10mg" and "10 MG" are one label."""
    found = _WITH_UNIT.fullmatch(text := fold(text))
    return f"{found[1]} {found[2]}" if found else text


def sort_labels(labels: Iterable[str]) -> list[str]:
    """By value where all are numbers, as `numpy.unique` has them, and else as text. Amounts in one
    unit, such as "5 mg" and "10 mg", come first and by value."""
    ordered = sorted(labels)
    try:
        return sorted(ordered, key=float)
    except ValueError:
        amounts = {one: found for one in ordered if (found := _WITH_UNIT.fullmatch(one))}
    if len(amounts) < 2 or len({fold(found[2]) for found in amounts.values()}) != 1:
        return ordered
    return sorted(ordered, key=lambda one: float(amounts[one][1]) if one in amounts else np.inf)


def _value(text: str) -> float | None:
    # A float would take neighbouring long identifiers for one.
    if _LONG.fullmatch(text):
        return int(text)
    try:
        return float(text)
    except ValueError:
        return _TRUTH.get(text.casefold())


def match_labels(values: Any, labels: Sequence[str]) -> Ints:
    """Each value's position among `labels`; -1 where it is missing or not one of them.

    The exact spelling wins, then any case or spacing, then the same value (1, "01", True, "yes").
    """
    readings: tuple[Callable[[str], Any], ...] = (str, fold, _spelling, _value)
    lookups: list[dict[Any, int]] = [{} for _ in readings]
    for reading, lookup in zip(readings, lookups, strict=True):
        for position, label in enumerate(labels):
            key = reading(label)
            lookup[key] = -1 if key in lookup or key is None else position

    def position_of(text: str) -> int:
        for reading, lookup in zip(readings, lookups, strict=True):
            if (key := reading(text)) in lookup:
                return lookup[key]
        return -1

    codes, found = distinct(as_series(values, "the labels"))
    return np.array([*(position_of(label_text(v)) for v in found), -1], dtype=np.intp)[codes]
