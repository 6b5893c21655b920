"""Outcomes as far as they were seen, and the weights that a user gives to rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.errors import InputError
from bpcore.inputs.events import check_times, event_label, read_events, settle_horizon
from bpcore.inputs.figures import figure
from bpcore.inputs.labels import as_labels
from bpcore.inputs.names import fold, listing, quote
from bpcore.inputs.numbers import as_numbers, first_of
from bpcore.inputs.vectors import as_series
from bpcore.numerics.arrays import Floats, Ints

_YES_OR_NO = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}


@dataclass(frozen=True)
class Outcomes:
    # min(time, horizon) where there is a horizon. NaN where it is missing, or was censored first.
    y: Floats
    # With events: the same, but also for those who were censored.
    followed: Floats | None = None
    horizon: float | None = None
    event_label: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def called(role: str, column: pd.Series) -> str:
    return f"the {role} {quote(column.name)}" if isinstance(column.name, str) else f"the {role}"


def outcome_numbers(y: Any, mend: str = "Correct it or leave it empty.") -> Floats:
    """Yes is 1 and no is 0."""
    column = as_series(y, "the outcome")
    if column.dtype.kind not in "biuf":
        labels = as_labels(column)
        if labels.levels and all(fold(level) in _YES_OR_NO for level in labels.levels):
            codes = [_YES_OR_NO[fold(level)] for level in labels.levels]
            return np.array([*codes, np.nan])[labels.codes]
        if (
            0
            < len(others := [x for x in labels.levels if fold(x) not in _YES_OR_NO])
            <= len(labels.levels) - 2
        ):
            raise InputError(
                f"Besides yes and no, {called('outcome', column)} holds {listing(others)}. If that "
                "means no answer, leave it empty or name it with --missing."
            )
    return as_numbers(column, called("outcome", column), mend)


def outcomes_as_fitted(y: Any, event: Any, label: str | None, horizon: float | None) -> Outcomes:
    """By a horizon and an event label that are already settled."""
    times = outcome_numbers(y)
    if horizon is None:
        return Outcomes(times)
    column = as_series(y, "the outcome")
    check_times(times, column, called("outcome", column))
    capped = np.minimum(times, horizon)
    if event is None or label is None:
        return Outcomes(capped, None, horizon)
    happened = read_events(as_series(event, "the event"), label)
    # A long time needs no status, but to keep only those would favour the people who lasted.
    followed = np.where(np.isnan(happened), np.nan, capped)
    seen = (happened == 1) | (times >= horizon)
    return Outcomes(np.where(seen, followed, np.nan), followed, horizon, label)


def read_outcomes(
    y: pd.Series, event: pd.Series | None, arm: Ints, horizon: float | None
) -> Outcomes:
    """Training rows' outcomes. With events, this settles their label and the horizon."""
    if event is None:
        return outcomes_as_fitted(y, None, None, horizon)
    name, times = called("event", event), outcome_numbers(y)
    check_times(times, y, called("outcome", y))
    label = event_label(event, name)
    happened = read_events(event, label)
    known = ~np.isnan(times + happened)
    if not known.any():
        raise InputError(f"No row has both a time and a value of {name}.")
    settled = settle_horizon(times[known], happened[known] == 1, arm[known], horizon)
    early = known & (times < settled)
    events, censored = int((happened[early] == 1).sum()), int((happened[early] == 0).sum())
    if not events:
        raise InputError(
            f"Nobody had the event before the horizon of {figure(settled)}. Use a longer horizon."
        )
    chosen = ", chosen as a time that the follow-up supports well" if horizon is None else ""
    notes = (
        f"In {name}, {quote(label)} is taken as the event: {int((happened == 1).sum()):,} of "
        f"{int(known.sum()):,} rows had it.",
        f"The outcome is the time up to a horizon of {figure(settled, 6)}{chosen}. Before then, "
        f"{events:,} rows had the event and {censored:,} were censored. This assumes that, among "
        "people with the same covariates and arm, leaving early says nothing of what would have "
        "come next.",
    )
    most_left = censored > known.sum() / 2
    doubts = {
        f"The values of {name} are 1 and 2, and 2 is taken as the event. If it is 1, write them as "
        "'event' and 'censored'.": label == "2",
        f"{censored / known.sum():.0%} of rows were censored before the horizon, so the answers "
        "rest heavily on the model of who leaves. A shorter horizon would help.": most_left,
    }
    found = outcomes_as_fitted(y, event, label, settled)
    return Outcomes(
        found.y,
        found.followed,
        settled,
        label,
        notes,
        tuple(text for text, raised in doubts.items() if raised),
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
