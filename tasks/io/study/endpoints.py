"""Tell several endpoints, stacked in one outcome column, from two eyes or two admissions."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bpcore.data.labels import Labels, as_labels
from bpcore.data.names import flag, listing, quote
from bpcore.data.words import mentions_death, name_words, says_event
from bpcore.numerics.arrays import Floats, Ints

_MOST_ENDPOINTS = 40
_SURELY = re.compile(r"param(cd|eter)?|(.+ )?end ?point( .+)?|\w\wtestcd|variable")
_WITH_TIMES = re.compile(r"paramn|ep|etype|(event|outcome|failure) ?(type|name|kind)|outcome|trans")
_ENDPOINT = re.compile(r"\b(os|pfs|dfs|efs|rfs|dss|ttp|ttf|mace|survival|time to)\b")
# Each is a time of its own, though the later ones are shorter where all end at one death.
_OCCASION = re.compile(
    r"eye|side|later|admi|visit|episode|spell|stay|encounter|period|wave|line|course|cycle|landmark"
    r"|trial|year|month|age"
)


def stacked_warning(
    frame: pd.DataFrame, free: Sequence[str], id: str | None, times: Floats | None
) -> list[str]:
    """`free` columns may name the endpoint. `times` is given where the study has events."""
    person = None if id is None else pd.factorize(frame[id])[0]
    if person is not None and person.max() == len(person) - 1:
        return []
    found: list[tuple[int, int, str, Labels]] = []
    for name in free:
        column, words = frame[name], name_words(name)
        is_named = _SURELY.fullmatch(words) or (times is not None and _WITH_TIMES.fullmatch(words))
        if not (is_named or (times is not None and person is not None)):
            continue
        if column.dtype.kind in "mM" or not 2 <= column.nunique() <= _MOST_ENDPOINTS:
            continue
        labels = as_labels(column)
        if len(labels.levels) < 2:
            continue
        if person is None:
            # With no id, only a row for everyone at each value shows that these are not kinds.
            counts = np.bincount(labels.codes + 1)[1:]
            rank = 0 if words == "paramcd" or np.ptp(counts) == 0 else None
        elif not _each_has_all(person, labels):
            rank = None
        elif is_named:
            rank = 0
        elif 2 * sum(map(_names_endpoint, labels.levels)) >= len(labels.levels):
            rank = 1
        else:
            assert times is not None
            rank = 2 if not _OCCASION.search(words) and _are_nested(person, labels, times) else None
        if rank is not None:
            # Of several columns that say the same, short words are the easiest to choose by.
            length = 99 if labels.levels[0].isdecimal() else max(map(len, labels.levels))
            found.append((rank, length, name, labels))
    if not found:
        return []
    *_, name, labels = min(found, key=lambda one: one[:2])
    flags = " or ".join(flag("where", f"{name}={level}") for level in labels.levels[:6])
    return [
        f"Column {quote(name)} seems to name several endpoints ({listing(labels.levels)}), with a "
        "row for each. They are fitted as repeats of one outcome, so the answers are for none of "
        f"them. Choose one with {flags}."
    ]


def _names_endpoint(level: str) -> bool:
    is_word = not level.isdecimal() and len(level) > 4 and says_event(level)
    return is_word or mentions_death(level) or bool(_ENDPOINT.search(name_words(level)))


def _each_has_all(person: Ints, labels: Labels) -> bool:
    """Whether people with several rows have several of the values, each as often as the others."""
    known = (person >= 0) & (labels.codes >= 0)
    rows = pd.DataFrame({"person": person[known], "value": labels.codes[known]}).value_counts()
    each = rows.groupby(level="person").agg(["size", "sum", "min", "max"])
    each = each[each["sum"] > 1]
    return len(each) >= 10 and ((each["size"] > 1) & (each["min"] == each["max"])).mean() >= 0.9


def _are_nested(person: Ints, labels: Labels, times: Floats) -> bool:
    """Whether one value's time never passes another's, as progression never comes after death."""
    known = (person >= 0) & (labels.codes >= 0)
    wide = pd.Series(times[known]).groupby([person[known], labels.codes[known]]).min().unstack()
    for first in wide:
        gaps = wide.sub(wide[first], axis="index")
        longer, shorter = (gaps > 0).sum(), (gaps < 0).sum()
        if ((longer >= 20) & (shorter <= 0.01 * longer)).any():
            return True
    return False
