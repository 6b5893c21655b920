"""Outcomes as far as they were seen, and the weights that a user gives to rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.dates import as_days, as_durations
from bpcore.data.events import EventCoding, EventLabel, settle_events
from bpcore.data.figures import figure
from bpcore.data.labels import as_labels
from bpcore.data.names import listing, quote
from bpcore.data.numbers import as_numbers, first_of, parse_numbers
from bpcore.data.times import check_blank_times, check_times, settle_horizon
from bpcore.data.vectors import as_series
from bpcore.data.words import yes_or_no
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats, Ints

# By judgement: the share of events that may fall on the horizon unremarked.
_MANY_TIED = 0.02


@dataclass(frozen=True)
class Outcomes:
    # min(time, horizon) where there is a horizon. NaN where it is missing, or was censored first.
    y: Floats
    # With events: the same, but also for those who were censored.
    followed: Floats | None = None
    horizon: float | None = None
    event_label: EventLabel | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # With events: which kind each row had before the horizon, or -1.
    cause: Ints | None = None

    @property
    def recorded(self) -> Bools:
        return ~np.isnan(self.y if self.followed is None else self.followed)


def called(role: str, column: pd.Series) -> str:
    return f"the {role} {quote(column.name)}" if isinstance(column.name, str) else f"the {role}"


def outcome_numbers(y: Any, mend: str = "Correct it or leave it empty.") -> Floats:
    """Yes is 1 and no is 0. A duration is a number of days, and ordered grades count from 0."""
    column = as_series(y, "the outcome")
    if column.dtype.kind not in "biuf":
        if (durations := as_durations(column)) is not None:
            return as_days(durations, called("outcome", column))
        labels = as_labels(column)
        answers = [yes_or_no(level) for level in labels.levels]
        others = [x for x, answer in zip(labels.levels, answers, strict=True) if answer is None]
        if answers and not others:
            return np.array([*answers, np.nan])[labels.codes]
        if getattr(column.dtype, "ordered", False) and parse_numbers(column).is_word.any():
            return np.where(labels.codes < 0, np.nan, column.cat.codes)
        if 0 < len(others) <= len(answers) - 2:
            raise InputError(
                f"Besides yes and no, {called('outcome', column)} holds {listing(others)}. If that "
                "means no answer, leave it empty or name it with --missing."
            )
    return as_numbers(column, called("outcome", column), mend)


def duration_note(y: pd.Series) -> list[str]:
    if as_durations(y) is None:
        return []
    return [f"The durations in {called('outcome', y)} were read in days."]


def check_ticks(y: pd.Series) -> None:
    """Refuse a box that was only ever ticked or left blank."""
    if y.iloc[:1000].nunique() > 10:
        return
    labels = as_labels(y)
    if len(labels.levels) != 1 or (labels.codes >= 0).all():
        return
    (mark,) = labels.levels
    is_word = parse_numbers(pd.Series([mark])).is_word[0]
    if mark == "1" or (is_word and yes_or_no(mark) != 0):
        yes, no = ("1", "0") if mark == "1" else (mark if yes_or_no(mark) else "yes", "no")
        respell = "" if yes == mark else f", and {quote(yes)} for {quote(mark)}"
        raise InputError(
            f"Every value of {called('outcome', y)} is {quote(mark)}, and "
            f"{(labels.codes < 0).sum():,} rows are blank. A blank counts as unknown, but here it "
            f"may mean no. If so, write {quote(no)} in those cells (fillna in pandas){respell}. "
            "Leave blank only the people whose outcome is not known."
        )


def outcomes_as_fitted(
    y: Any, event: Any, label: EventLabel | None, horizon: float | None
) -> Outcomes:
    """By a horizon and an event label that are already settled."""
    times = outcome_numbers(y)
    if horizon is None:
        return Outcomes(times)
    column = as_series(y, "the outcome")
    check_times(times, column, called("outcome", column))
    return _up_to(uncut_times(times, event, label), horizon)


def uncut_times(times: Floats, event: Any, label: EventLabel | None) -> Outcomes:
    if event is None or label is None:
        return Outcomes(times)
    happened, cause = EventCoding.of(label).read(as_series(event, "the event"))
    # A long time needs no status, but to keep only those would favour the people who lasted.
    followed = np.where(np.isnan(happened), np.nan, times)
    return Outcomes(np.where(happened == 1, times, np.nan), followed, None, label, cause=cause)


def _up_to(found: Outcomes, horizon: float) -> Outcomes:
    """Whoever was followed as far as the horizon has that as their outcome."""
    if found.followed is None or found.cause is None:
        return replace(found, y=np.minimum(found.y, horizon), horizon=horizon)
    return replace(
        found,
        y=np.where(found.followed >= horizon, horizon, found.y),
        followed=np.minimum(found.followed, horizon),
        cause=np.where(found.followed < horizon, found.cause, -1),
        horizon=horizon,
    )


def read_outcomes(
    y: pd.Series, event: pd.Series | None, horizon: float | None, event_value: Any = None
) -> Outcomes:
    """Training rows' outcomes. This settles the events' coding, and `cut_at_horizon` the rest."""
    if event is None:
        if event_value is not None:
            raise InputError(
                "An event value needs the column that holds it. Name that with --event "
                "(event= in Python)."
            )
        check_ticks(y)
        return replace(outcomes_as_fitted(y, None, None, horizon), notes=tuple(duration_note(y)))

    name, times = called("event", event), outcome_numbers(y)
    check_times(times, y, called("outcome", y))
    if set(pd.unique(times[~np.isnan(times)])) == {0, 1}:
        raise InputError(
            f"A yes-or-no outcome does not combine with event, and {called('outcome', y)} holds "
            "only 0 and 1. If it says whether the event came, name it as the event, and the time "
            "until then as the outcome. If there is no such time, leave out event."
        )
    events = settle_events(event, name, times, event_value)
    happened, _ = events.coding.read(event)
    blanks = check_blank_times(times, happened, called("outcome", y))
    known = ~np.isnan(times + happened)
    if not known.any():
        raise InputError(f"No row has both a time and a value of {name}.")
    return replace(
        uncut_times(times, event, events.coding.label),
        horizon=horizon,
        notes=(events.coding.sentence(event[known], name), *events.notes, *duration_note(y)),
        warnings=(*events.doubts, *events.coding.warnings(event, name), *blanks),
    )


def cut_at_horizon(found: Outcomes, arm: Ints, may_see: Bools) -> Outcomes:
    """Times with events, up to the horizon that was given or that the rows `may_see` support."""
    if (times := found.followed) is None:
        return found
    known, happened = found.recorded, ~np.isnan(found.y)
    # A horizon that was given is only checked, and for that every row may speak.
    told = known & may_see if found.horizon is None else known
    horizon = settle_horizon(times[told], happened[told], arm[told], found.horizon)
    early = known & (times < horizon)
    had, censored = int(happened[early].sum()), int((~happened[early]).sum())
    if not had:
        raise InputError(
            f"Nobody had the event before the horizon of {figure(horizon)}. Use a longer horizon."
        )
    chosen = ", chosen as a time that the follow-up supports well" * (found.horizon is None)
    note = (
        f"The outcome is the time up to a horizon of {figure(horizon, 6)}{chosen}. Before then, "
        f"{had:,} rows had the event and {censored:,} were censored. This assumes that, among "
        "people with the same covariates and arm, leaving early says nothing of what would have "
        "come next."
    )
    warning = (
        f"{censored / known.sum():.0%} of rows were censored before the horizon, so the "
        "answers rest heavily on the model of who leaves. A shorter horizon would help."
    )
    # Times in whole visits put a full interval's events there.
    tied = int((happened & (times == horizon)).sum())
    on_the_horizon = (
        f"{tied:,} events fall exactly at the horizon of {figure(horizon, 6)} and count as "
        f"survival, so every risk is of the {had:,} before it. To count them too, take a little "
        "off each event's time, such as half the gap between visits, and keep the horizon."
    )
    return replace(
        _up_to(found, horizon),
        notes=(*found.notes[:1], note, *found.notes[1:]),
        warnings=(
            *found.warnings,
            *[warning] * bool(censored > known.sum() / 2),
            *[on_the_horizon] * (tied > max(1, _MANY_TIED * had)),
        ),
    )


def read_sample_weights(sample_weight: Any, rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(rows)
    column = as_series(sample_weight, "sample_weight")
    name = called("weights", column)
    weights = as_numbers(column, name, "Give each row a weight of 0 or more.")
    if not (weights >= 0).all():
        raise InputError(
            f"Each row needs a weight of 0 or more, but in {name}, "
            f"{first_of(column, ~(weights >= 0))}. Correct it; a weight of 0 leaves the row out."
        )
    if not weights.any():
        raise InputError(f"All of {name} are 0. Give some rows a weight.")
    return weights / weights.max()
