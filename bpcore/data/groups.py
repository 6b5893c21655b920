"""Columns of groups. One of many numbers, such as age, is cut into a few bands."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.data.labels import as_labels, distinct, label_text, match_labels
from bpcore.data.limits import MAX_LEVELS, check_limit
from bpcore.data.names import find_column, listing, quote
from bpcore.data.vectors import as_frame, as_series
from bpcore.errors import InputError
from bpcore.numerics.arrays import Floats, Ints

MISSING_GROUP = "(missing)"
# By judgement: months and the grades of a scale stay apart, and more numbers become quarters.
_MOST_NUMBERS, _BANDS = 12, 4
# The share of the rows that may change bands for the sake of a round cut.
_ROUNDING = 0.06


@stored("grouping")
@dataclass(frozen=True)
class Grouping:
    name: str
    labels: tuple[str, ...]
    # Where numbers were cut: the least value of each band but the first.
    cuts: tuple[float, ...] = ()
    # Whether the labels have an order of their own, as bands and grades do.
    is_ordered: bool = False

    @classmethod
    def fit(cls, values: pd.Series, like: "Grouping | None" = None) -> "Grouping":
        """With the bands of `like`, or none if it has none."""
        name = values.name if isinstance(values.name, str) else "group"
        found = as_labels(values)
        labels, cuts = found.levels, like.cuts if like else ()
        if like is None and len(labels) > _MOST_NUMBERS and values.dtype.kind in "iuf":
            numbers = _numbers(values)
            cuts = _cuts(numbers := numbers[np.isfinite(numbers)])
            labels = _band_labels(cuts, bool((numbers == numbers.round()).all()))
        elif like is not None and cuts:
            labels = like.labels[: len(cuts) + 1]
        if is_graded := isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered:
            places = match_labels(pd.Series(values.cat.categories, dtype=object), labels).tolist()
            order = dict.fromkeys([*places, *range(len(labels))])
            labels = labels if cuts else tuple(labels[place] for place in order if place >= 0)
        check_limit(len(labels), MAX_LEVELS, "groups", "Choose a column with a few categories.")
        labels = (*labels, *[MISSING_GROUP] * bool((found.codes < 0).any()))
        return cls(name, labels, cuts, bool(cuts or is_graded))

    def labelled(self, values: pd.Series) -> pd.Series:
        """Each number as its band's label. Anything else, such as that label, is left as it is."""
        if not self.cuts:
            return values
        numbers = _numbers(values)
        bands = np.array(self.labels, dtype=object)[np.searchsorted(self.cuts, numbers, "right")]
        return values.astype(object).where(np.isnan(numbers), bands)

    def codes(self, values: pd.Series) -> Ints:
        """Each row's place among the labels, or -1."""
        codes = match_labels(values := self.labelled(values), self.labels)
        if MISSING_GROUP in self.labels:
            codes[as_labels(values).codes < 0] = self.labels.index(MISSING_GROUP)
        return codes

    def in_order(self, labels: Iterable[str]) -> list[str]:
        """Bands and grades rise, and other labels stay as they are."""
        places = (
            {label: place for place, label in enumerate(self.labels)} if self.is_ordered else {}
        )
        return sorted(labels, key=lambda label: places.get(label, len(places)))


def group_columns(frame: pd.DataFrame, groups: Any) -> list[pd.Series]:
    """`groups` is one column or several: by name in `frame`, or as their values."""
    names = list(frame.columns)
    if groups is None:
        return []
    if isinstance(groups, str):
        groups = [groups]
    elif not are_names(groups, frame):
        if isinstance(groups, pd.Series) or not pd.api.types.is_list_like(groups):
            return [as_series(groups, "groups")]
        if not isinstance(groups, dict) and np.ndim(groups) < 2:
            return [as_series(groups, "groups")]
        return _once([column for _, column in _named(as_frame(groups)).items()])
    return _once([frame.iloc[:, find_column(name, names, "groups")] for name in groups])


def are_names(groups: Any, frame: pd.DataFrame) -> bool:
    """A list of text is a label a row only if it is as long as the rows, and names no columns."""
    if not isinstance(groups, list | tuple | pd.Index):
        return isinstance(groups, str)
    if not all(isinstance(one, str) for one in groups):
        return False
    is_once = len(set(groups)) == len(groups)
    if len(groups) == len(frame):
        return is_once and len(groups) > 0 and set(groups) <= set(frame.columns)
    return is_once or set(groups) <= set(frame.columns)


def group_notes(groupings: tuple[Grouping, ...]) -> list[str]:
    notes = [
        f"The groups of {quote(one.name)} are bands of its numbers: "
        f"{'; '.join(one.labels[: len(one.cuts) + 1])}. If the numbers are only codes, make the "
        "column categorical."
        for one in groupings
        if one.cuts
    ]
    if len(groupings) > 1:
        notes.append(
            f"The FCR by group, any calibration within groups and the rule go by "
            f"{quote(groupings[0].name)}, the first column of groups. Only average effects are "
            f"given within {listing([one.name for one in groupings[1:]])}."
        )
    return notes


def _named(table: pd.DataFrame) -> pd.DataFrame:
    if table.shape[1] < 2:
        return table
    return table.rename(columns=lambda name: name if isinstance(name, str) else f"group {name}")


def _once(columns: list[pd.Series]) -> list[pd.Series]:
    names = [column.name for column in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The groups name {quote(twice[0])} twice. Give each column once.")
    return columns


def _numbers(values: pd.Series) -> Floats:
    """Through their text, so that a float32 or a cell read as text falls in the same band."""
    codes, found = distinct(values)
    texts = pd.Series([label_text(value) for value in found], dtype=object)
    return np.append(pd.to_numeric(texts, errors="coerce").to_numpy(float), np.nan)[codes]


def _cuts(numbers: Floats) -> tuple[float, ...]:
    """The roundest numbers near the quartiles. Every band holds some rows."""
    ordered, cuts = np.sort(numbers), set()
    above_least = ordered[ordered > ordered[0]]
    for share in np.arange(1, _BANDS) / _BANDS:
        exact = max(np.quantile(ordered, share, method="higher"), above_least[0])
        top = int(np.ceil(np.log10(abs(exact) or 1.0)))
        steps = (size * 10.0**power for power in range(top, top - 12, -1) for size in (1, 0.5))
        rounded = (float(f"{round(exact / step) * step:.13g}") for step in steps)
        rank = ordered.searchsorted(exact)
        near = (
            cut
            for cut in rounded
            if ordered[0] < cut <= ordered[-1]
            and abs(ordered.searchsorted(cut) - rank) <= _ROUNDING * len(ordered)
        )
        cuts.add(next(near, float(exact)) + 0.0)
    by_rank = {int(ordered.searchsorted(cut)): cut for cut in sorted(cuts)}
    return tuple(by_rank.values())


def _band_labels(cuts: tuple[float, ...], whole: bool) -> tuple[str, ...]:
    def between(low: float, high: float) -> str:
        if not whole:
            return f"{label_text(low)} to under {label_text(high)}"
        first, last = int(np.ceil(low)), int(np.ceil(high)) - 1
        return f"exactly {first}" if first == last else f"{first} to {last}"

    inner = map(between, cuts, cuts[1:])
    return f"under {label_text(cuts[0])}", *inner, f"{label_text(cuts[-1])} or more"
