"""What a study's rows are, beyond their columns' roles, and what would mislead a fit of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.data.events import settle_events
from bpcore.data.labels import match_labels
from bpcore.data.meanings import Suspicion
from bpcore.data.names import quote
from bpcore.data.outcomes import called, outcome_numbers, outcomes_as_fitted, read_sample_weights
from bpcore.data.times import check_blank_times
from bpcore.numerics.arrays import Floats
from tasks.io.study.endpoints import stacked_warning
from tasks.io.study.intervals import Intervals, Timed, find_intervals
from tasks.io.study.late_entry import entry_column
from tasks.io.study.mediators import mediator_warning, mediators, named_mediator_warning
from tasks.io.study.roles import CHANCE, Roles
from tasks.io.tables import Columns
from tasks.io.tables.suspects import explained_by_levels, treatment_warning
from tasks.io.tables.where import conditions


@dataclass(frozen=True)
class Layout:
    # Settled on the whole file, so that the training rows cannot read another way.
    event_value: list[str] | None = None
    intervals: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def find_layout(
    chosen: Columns, event: str | None, event_value: Sequence[str] | None, used: Sequence[str]
) -> Layout:
    """`used` are the columns that the fit reads, apart from those in `chosen`."""
    frame, outcome = chosen.frame, chosen.frame[chosen.outcome]
    free = [
        name for name in frame if name not in (chosen.treatment, chosen.outcome, chosen.id, event)
    ]
    if event is None:
        stacked = stacked_warning(frame, free, chosen.id, None)
        return Layout(list(event_value or ()) or None, warnings=tuple(stacked))
    times = outcome_numbers(outcome)
    events = settle_events(frame[event], called("event", frame[event]), times, event_value or None)
    happened, _ = events.coding.read(frame[event])
    # The fit checks this too, but cannot say which other column holds the times.
    check_blank_times(times, happened, called("outcome", outcome), frame[free])
    found = Intervals()
    if chosen.id:
        timed = Timed(frame, chosen.id, chosen.treatment, chosen.outcome, times, happened)
        found = find_intervals(timed, [*chosen.covariates, *used])
    stacked = [] if found != Intervals() else stacked_warning(frame, free, chosen.id, times)
    return Layout(
        list(events.coding.causes),
        found.joined,
        (*found.notes, *events.notes),
        (*stacked, *found.warnings, *events.doubts),
    )


def bias_warnings(
    rows: pd.DataFrame,
    roles: Roles,
    arms: tuple[str, ...],
    horizon: float | None,
    of_columns: Sequence[str],
    suspected: Sequence[Suspicion] = (),
) -> tuple[list[str], dict[str, str]]:
    """The warnings `of_columns`, after those that outrank them; and each suspect's fault."""
    arm = match_labels(roles.arms_of(rows), arms)
    y, event = rows[roles.outcome], rows[roles.event] if roles.event else None
    label, entry = None, None
    found = [*_chosen_by_outcome(rows, roles), *(one.message() for one in suspected)]
    faults = {name: one.fault for one in suspected for name in one.columns}
    if event is not None:
        times = outcome_numbers(y)
        coding = settle_events(event, "the event", times, roles.event_value).coding
        label = coding.label
        taken = (roles.treatment, roles.outcome, roles.event, roles.id, roles.weights, CHANCE)
        free = [
            name
            for name in rows
            if name not in (*taken, *roles.potential_outcomes.values(), *roles.sources)
        ]
        if entry := entry_column(rows, free, times, arm):
            name, warning = entry
            faults[name] = "looks like delayed entry"
            found.append(warning)
            # To leave it out, as that one advises, would only hide the bias.
            of_columns = [text for text in of_columns if text != treatment_warning(name)]
        for name in _giving_away(rows[roles.covariates], coding.read(event)[0]):
            faults[name] = "gives away the event"
            found.append(
                f"Column {quote(name)} all but gives away who had the event, so the answers cannot "
                "be had for a new person. If it was not known before treatment, leave it out with "
                "--exclude."
            )
    covariates = rows[[name for name in roles.covariates if name not in faults]]
    later, named = mediators(covariates, arm)
    faults |= dict.fromkeys(later, "may come after treatment")
    faults |= dict.fromkeys(named, "check that it came before treatment")
    if later:
        # Beside delayed entry, the effect without them would be wrong too.
        outcomes = None if entry else outcomes_as_fitted(y, event, label, horizon)
        weights = read_sample_weights(roles.sample_weight(rows), len(rows))
        found.append(mediator_warning(later, covariates, arm, arms, outcomes, weights))
    if named:
        found.append(named_mediator_warning(named))
    telling = [name for name in roles.covariates if treatment_warning(name) in of_columns]
    return [*found, *of_columns], dict.fromkeys(telling, "gives away the treatment") | faults


def _chosen_by_outcome(rows: pd.DataFrame, roles: Roles) -> list[str]:
    names = list(rows.columns)
    return [
        f"--where chooses rows by {quote(names[position])}, which is how they turned out. The "
        "answers then hold for no new person. Choose only by what was known before treatment."
        for position in conditions(roles.where, names)
        if names[position] in (roles.outcome, roles.event)
    ]


def _giving_away(covariates: pd.DataFrame, happened: Floats) -> list[str]:
    rows = np.flatnonzero(~np.isnan(happened))
    rows = rows[:: len(rows) // 10_000 + 1]
    if min(happened[rows].sum(), (1 - happened[rows]).sum()) < 15:
        return []
    return [
        str(name)
        for name, column in covariates.iloc[rows].items()
        for marks in [(column.isna(), *([column] if column.nunique() <= 20 else []))]
        if any(explained_by_levels(mark, happened[rows]) > 0.9 for mark in marks)
    ]
