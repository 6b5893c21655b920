"""Rows from before treatment, whose outcome is a baseline and no outcome at all."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.data.labels import Labels, as_labels
from bpcore.data.meanings.suspicion import Inspected, Suspicion, as_indicator, settles
from bpcore.data.names import flag, listing, quote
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
_COUNTS_TIME = re.compile(rf"((study|visit) )?{_WHEN}s? ?(n|no|num|number|since .+|from .+)?|ady")
_BELOW_ZERO = re.compile(rf"{_WHEN} -\d", re.IGNORECASE)
_LAST = re.compile(r"\b(end|final|last|exit|eot|eos)\b")
_DAYS_IN = {
    "h|hrs?|hours?": 1 / 24,
    "w|wks?|weeks?": 7.0,
    "m|mos?|months?": 30.4,
    "y|yrs?|years?": 365.0,
}
_MOST_VISITS, _FEWEST_ROWS = 30, 15
# In standard errors: arms that differ at baseline, and a first visit that is unlike the rest, with
# words that say so and without.
_DIFFER, _BEARS_OUT, _UNLIKE = 2.5, 2.5, 4.5


@dataclass(frozen=True)
class _Visits:
    name: str
    # None where each person has dates or days of their own.
    labels: Labels | None
    before: Bools
    # Whether words say so, and not the outcomes alone.
    is_named: bool


def baseline_rows(table: Inspected) -> Suspicion | None:
    found = [] if table.has_events else [v for name in table.frame if (v := _visits(table, name))]
    if not found:
        return None

    def plainness(one: _Visits) -> tuple[bool, ...]:
        is_whole = one.labels is not None and bool((one.labels.codes >= 0).all())
        return one.labels is not None, one.is_named, is_whole, table.numbers(one.name) is None

    best = max(found, key=plainness)
    name, differ = quote(best.name), abs(_contrast(table, best.before)[0]) > _DIFFER
    if best.labels is None:
        rows, alike = f"Each person's first row by {name} looks like one", []
        flags = python = "keep only each person's last row, or that of the visit in question"
    else:
        codes = best.labels.codes
        first = " or ".join(quote(best.labels.levels[k]) for k in np.unique(codes[best.before]))
        rows = f"The rows where {name} is {first} {'look like' if best.is_named else 'may be'} rows"
        flags, python = _choosing(best.name, best.labels, best.before)
        alike = [
            str(other)
            for other, column in table.frame.items()
            if other != best.name and settles(codes, pd.factorize(column)[0]) > 0.99
        ]
    seen = (
        f"{rows} from before treatment began. Counted as outcomes, such rows dilute the effect or "
        "turn its sign."
    )
    if not best.is_named:
        seen += " The arms compare quite differently there than in the other rows."
    if differ:
        # An effect that grows looks just the same, and to adjust for its start would hide it.
        otherwise = "" if best.is_named else " If they came after treatment, only {}."
        mend = (
            "If they came before treatment, it is not enough to leave them out, since the arms "
            f"already differ in them: copy each person's {quote(table.outcome)} from that row into "
            f"a new column, as their baseline, {python}, and use the new column as a covariate."
        )
        flags, python = (mend + otherwise.format(how) for how in (flags, python))
    else:
        flags, python = f"If so, {flags}.", f"If so, {python}."
    return Suspicion((best.name, *alike), "tells rows from before treatment", seen, flags, python)


def _choosing(name: str, labels: Labels, before: Bools) -> tuple[str, str]:
    """How to keep the last visit, with flags and in Python. Where none is known to be the last,
    the user chooses: to choose by the outcomes would flatter the effect."""
    later = [labels.levels[k] for k in np.unique(labels.codes[~before]) if k >= 0] or [""]
    times = np.array([_time_of(label) for label in later])
    if len(later) > 1 and np.isnan(times).any():
        among = f"the visit in question, of {listing(later)}"
        return (
            f"give {flag('where', f'{name}=VISIT')} with {among}",
            f"keep only the rows where {quote(name)} is {among}",
        )
    last, other = later[times.argmax()], ", or another later visit" * (len(later) > 1)
    return (
        f"give {flag('where', f'{name}={last}')}{other}",
        f"keep only the rows where {quote(name)} is {quote(last)}{other}",
    )


def _visits(table: Inspected, name: str) -> _Visits | None:
    column, words = table.frame[name], name_words(name)
    if column.iloc[:500].nunique() > _MOST_VISITS:
        return _own_days(table, name)
    labels, marks = as_labels(column), None
    said = [
        bool(_BEFORE_LABEL.fullmatch(name_words(code_and_label(one)[1])) or _BELOW_ZERO.match(one))
        for one in labels.levels
    ]
    before = np.array([*said, False])[labels.codes]
    if _SAYS_AFTER.fullmatch(words) or (table.has_repeats and _SAYS_BEFORE.fullmatch(words)):
        marks = as_indicator(column)
    if marks is not None:
        before = marks == (not _SAYS_AFTER.fullmatch(words))
    if not table.has_repeats:
        # "Screening" or "pre" may be a kind of person, so the arms must bear the words out.
        is_time = "menopaus" not in words and _are_enough(before)
        is_unlike = is_time and abs(_interaction(table, before)) > _BEARS_OUT
        return _Visits(name, labels, before, True) if is_unlike else None
    values = table.numbers(name)
    if values is not None and _COUNTS_TIME.fullmatch(words):
        before = values <= 0
    is_named = bool(before.any())
    if not is_named and len(labels.levels) > 1 and (labels.codes >= 0).all():
        before = _likely_first(table, labels)
    if not is_named and (np.bincount(table.person, before) > 1).any():
        return None
    found = _Visits(name, labels, before, is_named)
    return found if _stands_apart(table, found, may_be_in_turn=any(said)) else None


def _likely_first(table: Inspected, labels: Labels) -> Bools:
    """By the labels' numbers, or else where the arms are most alike. Rows come in any order."""
    times = np.array([_time_of(label) for label in labels.levels])
    if np.isnan(times).any():
        times = np.array([abs(_contrast(table, labels.codes == k)[0]) for k in range(len(times))])
        if times.min() > _DIFFER:
            return np.zeros(len(labels.codes), bool)
    return labels.codes == times.argmin()


def _own_days(table: Inspected, name: str) -> _Visits | None:
    column = table.frame[name]
    is_time = column.dtype.kind == "M" or (
        column.dtype.kind in "iuf" and _COUNTS_TIME.fullmatch(name_words(name))
    )
    if not (is_time and table.has_repeats):
        return None
    first = (column.groupby(table.person).rank(method="first") == 1).to_numpy()
    found = _Visits(name, None, first, False)
    is_level = _are_enough(first) and abs(_contrast(table, first)[0]) <= _DIFFER
    return found if is_level and _stands_apart(table, found, may_be_in_turn=False) else None


def _stands_apart(table: Inspected, visits: _Visits, may_be_in_turn: bool) -> bool:
    before = visits.before
    rows, of_before = np.bincount(table.person), np.bincount(table.person, before)
    if ((of_before > 0) & (of_before < rows)).mean() <= 0.6 or not _are_enough(before):
        return False
    # Where the first visit is already one of several treatments in turn, it is no baseline.
    in_turn = settles(table.person, table.arm) < 0.95 and len(np.unique(table.arm[before])) > 1
    if in_turn and not may_be_in_turn:
        return False
    return visits.is_named or abs(_change(table, before)) >= _UNLIKE


def _are_enough(before: Bools) -> bool:
    return min(before.sum(), (~before).sum()) >= max(_FEWEST_ROWS, len(before) / (2 * _MOST_VISITS))


def _time_of(label: str) -> float:
    """In days where it has a unit, and NaN where it has no number."""
    if _LAST.search(name_words(label)):
        return np.inf
    if re.fullmatch(r"\d{4}-\d\d-\d\d.*", label):
        return float(label[:10].replace("-", ""))
    if not (number := re.search(r"((?<!\w)-)?\d+(\.\d+)?", label)):
        return np.nan
    words = re.findall(r"[^\W\d_]+", label.lower())
    units = (days for unit, days in _DAYS_IN.items() if any(re.fullmatch(unit, w) for w in words))
    return float(number[0]) * next(units, 1.0)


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


def _interaction(table: Inspected, before: Bools) -> float:
    """The z of a difference in differences, where rows are separate people."""
    cells = pd.Series(table.y).groupby([before, table.arm > 0]).agg(["mean", "sem"]).to_numpy()
    if len(cells) < 4:
        return 0.0
    return float(
        np.nan_to_num(cells[:, 0] @ [1, -1, -1, 1] / (np.linalg.norm(cells[:, 1]) + 1e-12))
    )
