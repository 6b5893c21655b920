"""A user's several outcomes: their columns, and what must be kept apart from them."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bpcore.data.limits import MAX_OUTCOMES, check_limit
from bpcore.data.names import find_column, fold, listing, of_outcome, quote
from bpcore.data.vectors import as_frame, as_series, is_numbered
from bpcore.errors import InputError

Columns = dict[str, Any]


def check_names(names: Sequence[str]) -> None:
    check_limit(len(names), MAX_OUTCOMES, "outcomes", "Keep those on which the choice turns.")
    taken = {"effect", *(f"{name}_effect" for name in names)}
    if len(names) > 1 and (clashing := [name for name in names if name in taken]):
        raise InputError(
            f"The outcome {quote(clashing[0])} would share the names of its bounds with those of "
            "an effect. Give its column another name."
        )


def outcome_columns(names: list[str], Y: Any, event: Any) -> tuple[Columns, Columns]:
    """Each outcome's values, and the events of those that are times."""
    check_names(names)
    if not isinstance(Y, Mapping | pd.DataFrame):
        frame = as_frame(Y)
        if frame.shape[1] != len(names):
            raise InputError(
                f"Y has {frame.shape[1]} columns. Give one for each of {listing(names)}."
            )
        Y = {name: frame.iloc[:, k].to_numpy() for k, name in enumerate(names)}
    keys = list(Y)
    columns = {name: Y[keys[find_column(name, keys, "outcome")]] for name in names}
    if not isinstance(event, Mapping | pd.DataFrame | None):
        raise InputError(
            f"Say which outcome each event belongs to, as in event={{{names[-1]!r}: died}}."
        )
    events = {} if event is None else dict(event.items())
    if strange := [name for name in events if name not in names]:
        raise InputError(f"event names {listing(strange)}, but the outcomes are {listing(names)}.")
    return columns, {name: one for name, one in events.items() if one is not None}


def check_apart(X: Any, columns: Columns, events: Columns) -> None:
    """One outcome is not known before treatment, and so cannot be a covariate of another."""
    frame = as_frame(X)
    for role, given in (("the outcome", columns), ("the event of", events)):
        for name, values in given.items():
            values = as_series(values, name).array
            for label, column in frame.items():
                is_named = given is columns and not is_numbered(frame.columns)
                if (is_named and fold(label) == fold(name)) or column.array.equals(values):
                    raise InputError(
                        f"The covariate {quote(label)} is {role} {quote(name)}, which is not "
                        "known before treatment. Leave it out of X."
                    )


def check_arms_only(doses: object) -> None:
    if doses is not None:
        raise InputError(
            "Several outcomes do not combine with doses. Recode the dose into a few arms, or "
            "study one outcome at a time."
        )


def warnings_of_all(said: Mapping[str, Sequence[str]]) -> list[str]:
    """Once where it is said of every outcome, and otherwise with the outcome's name."""
    found = (
        text if all(text in other for other in said.values()) else of_outcome(name, text)
        for name, texts in said.items()
        for text in texts
    )
    return list(dict.fromkeys(found))
