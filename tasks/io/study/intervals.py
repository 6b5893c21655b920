"""Follow-up that is cut into intervals, with a row for each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.data.dates import as_days
from bpcore.data.labels import label_text
from bpcore.data.names import listing, quote
from bpcore.data.outcomes import outcome_numbers
from bpcore.data.words import name_words
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats, Ints

_START_NAME = re.compile(r"start|begin|entry|\b(from|t0|time0|time1)\b")
_COUNTER_NAME = re.compile(r"interval|period|enum|group|seq|spell|episode|visit|\b(part|row)\b")
# Were the rows separate spells, each event would fall in a person's longest one at even odds.
_TELLING_EVENTS = 15
_CHANGING_TREATMENT = (
    "These bounds are for a treatment that is settled when the time starts. Give each person the "
    "treatment that was assigned then. Or choose a landmark time: keep the people still followed "
    "at it, take their treatment at it, and count their time from it. Do not mark people as ever "
    "treated, which credits the treatment with the time that they waited for it."
)


@dataclass(frozen=True)
class Spells:
    """The rows in order of person, and within a person of `times`."""

    order: Ints
    # In that order: whether a row is of the same person as the one before.
    later: Bools

    @classmethod
    def of(cls, ids: pd.Series, times: Floats) -> "Spells":
        codes = pd.factorize(ids)[0]
        person = np.where(codes < 0, -1 - np.arange(len(codes)), codes)
        order = np.lexsort((times, person))
        return cls(order, np.append(False, np.diff(person[order]) == 0)[: len(order)])

    @property
    def last(self) -> Bools:
        return ~np.roll(self.later, -1)

    def steps(self, values: Floats, before: Floats | None = None) -> Floats:
        """Each later row's value, less that of `before` in the row before it."""
        earlier = (values if before is None else before)[self.order]
        return (values[self.order] - np.roll(earlier, 1))[self.later]

    def changed(self, column: pd.Series) -> Ints:
        """The rows whose value is not that of the person's first. A blank repeats it."""
        codes = pd.factorize(column)[0][self.order]
        first = codes[~self.later][np.cumsum(~self.later) - 1]
        return self.order[(codes >= 0) & (codes != first)]


@dataclass(frozen=True)
class Timed:
    """A study of times to an event, in which some people have several rows."""

    frame: pd.DataFrame
    id: str
    treatment: str
    outcome: str
    times: Floats
    # 1 for an event, 0 for censoring, NaN for unknown.
    happened: Floats

    def person(self, row: int) -> str:
        return f"{quote(self.id)} {quote(label_text(self.frame[self.id].iloc[row]))}"


@dataclass(frozen=True)
class Intervals:
    # Whether a person's rows are to be joined into one.
    joined: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def one_row_each(frame: pd.DataFrame, id: str, outcome: str, event: str) -> pd.DataFrame:
    """Each person's first row, with the time and the status of their last."""
    spells = Spells.of(frame[id], outcome_numbers(frame[outcome]))
    first, last = spells.order[~spells.later], spells.order[spells.last]
    ends = {name: frame[name].array.take(last) for name in (outcome, event)}
    return frame.iloc[first].assign(**ends).iloc[np.argsort(first)]


def find_intervals(study: Timed, used: Sequence[str]) -> Intervals:
    """`used` are the other columns that the fit reads, which must not change within a person."""
    spells = Spells.of(study.frame[study.id], study.times)
    if spells.later.sum() < 3:
        return Intervals()
    numbers = {
        str(name): as_days(column, "a time")
        if column.dtype.kind == "m"
        else column.to_numpy(float, na_value=np.nan)
        for name, column in study.frame.items()
        if column.dtype.kind in "iufm" and name not in (study.id, study.outcome)
    }
    start = next((name for name in numbers if _is_start(name, numbers[name], study, spells)), None)
    if start is None and not _ends_in_the_event(study, spells):
        doubts = _lengths(study, numbers) or _one_status(study, spells, numbers)
        return Intervals(warnings=(*doubts, *_one_time(study, spells)))

    found = f"Each row is an interval of a person's follow-up, which ends at {quote(study.outcome)}"
    found += f" and starts at {quote(start)}." if start else ", since only the last has an event."
    clocks = [name for name in numbers if name == start or _is_clock(name, numbers[name], spells)]
    gaps = spells.steps(numbers[start], study.times) if start else np.zeros(0)
    obstacle = _obstacle(study, spells, [name for name in used if name not in clocks], gaps)
    if obstacle and start:
        raise InputError(f"{found} {obstacle}")
    if obstacle:
        harm = "As it is, each interval's end counts as a censored person, and times look too long."
        return Intervals(warnings=(f"{found} {harm} {obstacle}",))
    note = (
        f"{found} Only the times change, so the {len(study.frame):,} rows were joined into one for "
        f"each of {(~spells.later).sum():,} people, with the last time and status."
    )
    return Intervals(True, (note,))


def _is_start(name: str, values: Floats, study: Timed, spells: Spells) -> bool:
    if (values <= study.times).mean() < 0.95 or (values < study.times).mean() < 0.5:
        return False
    gaps = spells.steps(values, study.times)
    if _START_NAME.search(name_words(name)):
        return bool((gaps > -1e-9).mean() >= 0.9)
    # Where days are counted inclusively, an interval starts on the day after the last one ends.
    return bool(max(np.isclose(gaps, 0).mean(), np.isclose(gaps, 1).mean()) >= 0.9)


def _ends_in_the_event(study: Timed, spells: Spells) -> bool:
    had = study.happened[spells.order] == 1
    at_end, before = (had & spells.last & spells.later).sum(), (had & ~spells.last).sum()
    rising = (spells.steps(study.times) > 0).mean() > 0.98
    return bool(rising and at_end >= _TELLING_EVENTS and before <= 0.02 * at_end)


def _repeats_final_status(study: Timed, spells: Spells) -> bool:
    """Recurring events would differ between a person's rows, or leave the censored with one."""
    later = study.happened[spells.order][spells.later]
    has_both = min((later == 0).sum(), (later == 1).sum()) >= _TELLING_EVENTS
    return bool(has_both and (spells.steps(study.happened) == 0).all())


def _is_clock(name: str, values: Floats, spells: Spells) -> bool:
    """As the interval's number is: the same in everyone's first row, and then always rising."""
    # With two rows a person, so is a status that is switched on.
    if len(np.unique(values)) < 3 and not _COUNTER_NAME.search(name_words(name)):
        return False
    firsts = values[spells.order[~spells.later]]
    return bool(np.ptp(firsts) == 0 and (spells.steps(values) > 0).all())


def _obstacle(study: Timed, spells: Spells, used: list[str], gaps: Floats) -> str | None:
    """Why a person's intervals cannot be joined, with the mend."""
    frame = study.frame
    if len(rows := spells.changed(frame[study.treatment])):
        return (
            f"The treatment {quote(study.treatment)} changes with time, as for "
            f"{study.person(rows[0])} on row {frame.index[rows[0]]}. {_CHANGING_TREATMENT}"
        )
    rows = spells.order[(study.happened[spells.order] == 1) & ~spells.last]
    if len(rows) and not _repeats_final_status(study, spells):
        return (
            f"Rows go on after an event, as for {study.person(rows[0])} after row "
            f"{frame.index[rows[0]]}. If they only repeat how the person ended, keep that status "
            "in the last row, and mark the earlier ones as censored. If the event really came in "
            "that row, keep each person's rows up to their first event."
        )
    if changing := [name for name in used if len(spells.changed(frame[name]))]:
        row = spells.changed(frame[changing[0]])[0]
        return (
            f"The values of {listing(changing)} change with time, as for {study.person(row)} on "
            f"row {frame.index[row]}, and a later value may follow from the treatment. Keep each "
            "person's first value, and blank the later ones. Use --exclude only for a column that "
            "played no part in the choice of treatment."
        )
    if len(rows := spells.order[spells.later][gaps > 1 + 1e-9]):
        return (
            f"There are gaps between them, as for {study.person(rows[0])} before row "
            f"{frame.index[rows[0]]}. If an event in a gap would have been recorded, start each "
            "interval where the last one ends. Otherwise keep the rows up to a person's first gap."
        )
    return None


def _lengths(study: Timed, numbers: dict[str, Floats]) -> list[str]:
    """A warning, where the outcome is each interval's length and not its end."""
    for name, values in numbers.items():
        if not _START_NAME.search(name_words(name)):
            continue
        spells = Spells.of(study.frame[study.id], values)
        from_zero = (values[spells.order[~spells.later]] == 0).mean() > 0.9
        touching = np.isclose(spells.steps(values, values + study.times), 0).mean() > 0.9
        if from_zero and touching and not (study.happened[spells.order[~spells.last]] == 1).any():
            return [
                f"Each row is an interval of a person's follow-up, which starts at {quote(name)}, "
                f"and {quote(study.outcome)} is only its length. Each interval then counts as a "
                "person. Give --outcome the time at which it ends, which is the sum of the two."
            ]
    return []


def _one_status(study: Timed, spells: Spells, numbers: dict[str, Floats]) -> list[str]:
    """A warning, where those who were followed longer have more rows, all with one status."""
    steps, ends = spells.steps(study.times), study.times[spells.order[spells.last]]
    if not _repeats_final_status(study, spells) or (steps > 0).mean() <= 0.98:
        return []
    # A time that is counted afresh from each visit falls as the visit's day rises.
    if any(np.isclose(spells.steps(values), -steps).mean() > 0.9 for values in numbers.values()):
        return []
    counts = pd.Series(np.bincount(np.cumsum(~spells.later) - 1))
    if counts.nunique() < 2 or not counts.rank().corr(pd.Series(ends).rank()) > 0.5:
        return []
    return [
        "Each row may be an interval of a person's follow-up that repeats how they ended, since "
        f"their status never changes as {quote(study.outcome)} rises. One event then counts many "
        "times, and too early. If so, keep the status in each person's last row, and mark the "
        "earlier ones as censored."
    ]


def _one_time(study: Timed, spells: Spells) -> list[str]:
    """A warning, where each visit repeats the person's one time, and the treatment changes."""
    rows = spells.changed(study.frame[study.treatment])
    with_event = study.happened[spells.order][spells.later] == 1
    if not len(rows) or with_event.sum() < _TELLING_EVENTS:
        return []
    if (spells.steps(study.times)[with_event] == 0).mean() < 0.98:
        return []
    return [
        f"A person's rows all have one {quote(study.outcome)}, but the treatment "
        f"{quote(study.treatment)} changes between them, as for {study.person(rows[0])}. "
        f"{_CHANGING_TREATMENT}"
    ]
