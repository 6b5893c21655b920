"""Rows from before treatment, whose outcome is a baseline and no outcome at all."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.data.labels import Labels, as_labels
from bpcore.data.meanings.suspicion import Inspected, Suspicion, as_indicator, settles
from bpcore.data.names import flag, quote
from bpcore.data.words import code_and_label, name_words
from bpcore.numerics.arrays import Bools, Floats

_WHEN = (
    r"(a?visit|vis|week|wk|w|day|d|month|mo|m|time ?(point)?|t|v|wave|round|occasion|follow ?up)"
)
_BEFORE_LABEL = re.compile(
    r"(.+ )?(baseline|screening)( .+)?|bl|before( treatment)?|run in|enrol+ment"
    rf"|pre ?(test|treatment|intervention|op\w*|dose)?|{_WHEN} ?0+"
)
_SAYS_AFTER = re.compile(r"(is )?(post|after)( ?(test|treatment|intervention|period|policy))?")
_SAYS_BEFORE = re.compile(r"(is )?(pre|before|baseline)( ?(test|period|flag|visit))?|ablfl")
_COUNTS_TIME = re.compile(rf"{_WHEN}s? ?(n|no|num|number)?")
_MOST_VISITS, _FEWEST_ROWS = 30, 15
# In standard errors: arms that differ at baseline, and a first visit that is unlike the rest.
_DIFFER, _UNLIKE = 2.5, 4.5


@dataclass(frozen=True)
class _Visits:
    name: str
    labels: Labels
    before: Bools
    # Whether words say so, and not the outcomes alone.
    is_named: bool


def baseline_rows(table: Inspected) -> Suspicion | None:
    found = [one for name in table.frame if (one := _visits(table, name))]
    if table.has_events or not found:
        return None
    # One that has words for the later visits makes the plainest advice.
    best = max(found, key=lambda v: (v.is_named, (v.labels.codes >= 0).all(), _is_text(table, v)))
    levels, codes = best.labels.levels, best.labels.codes
    first, later = levels[codes[best.before][0]], np.unique(codes[~best.before])
    last = "" if later[-1] < 0 else max((levels[k] for k in later if k >= 0), key=_time_of)
    seen = (
        f"The rows where {quote(best.name)} is {quote(first)} look like rows from before treatment "
        f"began. Counted as outcomes, they dilute the effect or turn its sign."
    )
    if not best.is_named:
        seen += " The arms compare quite differently there than in a person's other rows."
    if abs(_contrast(table, best.before)[0]) > _DIFFER:
        flags = python = (
            "The arms already differ in them, so it is not enough to leave them out. Copy each "
            f"person's {quote(table.outcome)} from that row into a new column, as their baseline, "
            f"keep only the rows where {quote(best.name)} is {quote(last)}, and use the new column "
            "as a covariate."
        )
    else:
        other = ", or another later visit" * (len(later) > 1)
        flags = f"If so, give {flag('where', f'{best.name}={last}')}{other}."
        python = f"If so, keep only the rows where it is {quote(last)}{other}."
    alike = [
        name
        for name, column in table.frame.items()
        if name != best.name and settles(codes, pd.factorize(column)[0]) > 0.99
    ]
    return Suspicion(
        (best.name, *map(str, alike)), "tells rows from before treatment", seen, flags, python
    )


def _visits(table: Inspected, name: str) -> _Visits | None:
    column, words = table.frame[name], name_words(name)
    if column.iloc[:500].nunique() > _MOST_VISITS:
        return None
    labels, marks = as_labels(column), None
    said = [
        bool(_BEFORE_LABEL.fullmatch(name_words(code_and_label(one)[1]))) for one in labels.levels
    ]
    before = np.array([*said, False])[labels.codes]
    if _SAYS_AFTER.fullmatch(words) or (table.has_repeats and _SAYS_BEFORE.fullmatch(words)):
        marks = as_indicator(column)
    if marks is not None:
        before = marks == (not _SAYS_AFTER.fullmatch(words))
    if not table.has_repeats:
        # "Pre" may be a kind of person, as it is beside "post" for the menopause.
        is_time = marks is not None or re.search(rf"\b({_WHEN}|phase|period|event)\b", words)
        return _Visits(name, labels, before, True) if is_time and _are_enough(before) else None
    values = table.numbers(name)
    if values is not None and _COUNTS_TIME.fullmatch(words):
        before = values <= 0
    is_named = bool(before.any())
    if not is_named and (labels.codes >= 0).all():
        earliest = labels.codes[np.unique(table.person, return_index=True)[1]]
        before = labels.codes == (np.bincount(earliest).argmax() if values is None else 0)
    rows, of_before = np.bincount(table.person), np.bincount(table.person, before)
    has_both = ((of_before > 0) & (of_before < rows)).mean() > 0.6
    # Where the first visit is already one of several treatments in turn, it is no baseline.
    in_turn = settles(table.person, table.arm) < 0.95 and len(np.unique(table.arm[before])) > 1
    if not (has_both and _are_enough(before)) or (in_turn and not any(said)):
        return None
    if not is_named and ((of_before > 1).any() or abs(_change(table, before)) < _UNLIKE):
        return None
    return _Visits(name, labels, before, is_named)


def _are_enough(before: Bools) -> bool:
    return min(before.sum(), (~before).sum()) >= max(_FEWEST_ROWS, len(before) / (2 * _MOST_VISITS))


def _is_text(table: Inspected, visits: _Visits) -> bool:
    return table.numbers(visits.name) is None


def _time_of(label: str) -> float:
    return float(found[0]) if (found := re.search(r"\d+(\.\d+)?", label)) else 0.0


def _by_person(table: Inspected, rows: Bools) -> Floats:
    """Each person's mean outcome in these rows, or NaN."""
    return pd.Series(np.where(rows, table.y, np.nan)).groupby(table.person).mean().to_numpy()


def _contrast(table: Inspected, before: Bools, less: Floats | float = 0.0) -> Floats:
    """For each arm but the control, its z against the control, with the largest first."""
    arm = pd.Series(table.arm).groupby(table.person).max()
    by_arm = pd.Series(_by_person(table, before) - less).groupby(arm).agg(["mean", "sem"])
    means, errors = by_arm.to_numpy().T
    z = np.nan_to_num((means[1:] - means[0]) / (np.hypot(errors[1:], errors[0]) + 1e-12))
    return np.r_[z[np.argsort(-np.abs(z))], 0.0]


def _change(table: Inspected, before: Bools) -> float:
    return float(_contrast(table, before, _by_person(table, ~before))[0])
