"""A further outcome's values, checked as a first one's are and kept beside the study's rows.

They are stored apart from those rows, so that a study which gains an outcome keeps its first three
stages.
"""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from bpcore.data.copies import COPIES
from bpcore.data.names import about_outcome, listing
from bpcore.data.several import check_arms_only, check_names
from bpcore.errors import InputError
from tasks.io.store import Entry, Output
from tasks.io.study.checked import Further, Rows
from tasks.io.study.roles import KEY, ROW, Roles, added_to
from tasks.io.study.row_keys import rows_digest
from tasks.io.study.schema import Study
from tasks.io.study.several import alone
from tasks.io.study.target import TARGET

_OWN_ROLES = "outcome", "event", "event_value", "potential_outcomes", "recipe", "further"


def with_further(study: Study, checked: Callable[[Study], Rows]) -> Rows:
    """`checked` gives the rows of a study of one outcome."""
    first = checked(alone(study))
    if study.also:
        check_arms_only(first.roles.doses)
    further = {}
    for name in study.also:
        with about_outcome(name):
            further[name] = _further(first, checked(alone(study, name)))
    check_names([first.roles.outcome, *(one.roles.outcome for one in further.values())])
    return replace(first, further=further)


def _further(first: Rows, own: Rows) -> Further:
    if first.roles.intervals or own.roles.intervals:
        raise InputError(
            "`also` does not combine with rows that are intervals of follow-up. Give a row for "
            "each person, with each outcome's own time and event."
        )
    roles = replace(first.roles, **{role: getattr(own.roles, role) for role in _OWN_ROLES})
    # Two times may well end in one event, such as death.
    shared = roles.event if roles.event == first.roles.event else None
    if both := [
        name for name in roles.outcome_columns if name in first.roles.read and name != shared
    ]:
        raise InputError(f"{listing(both)} cannot have two roles. Name another column.")
    frame = own.chosen.frame[roles.outcome_columns]
    values = frame[~frame.index.duplicated()].loc[first.usable.index.unique()]
    return Further(
        roles,
        values,
        own.chosen.leaks,
        own.labels,
        tuple(n for n in own.notes if n in first.notes or not n.startswith("Left out on request")),
        (
            *(text for text in first.warnings if COPIES in text),
            *(text for text in own.warnings if COPIES not in text),
        ),
    )


def stored_values(further: Further, first: Rows) -> Output:
    # With the rest of each row, so that two people who swap outcomes count as a change.
    rows = first.usable[first.roles.columns].drop(columns=[*further.values], errors="ignore")
    facts: dict[str, Any] = {
        "roles": asdict(further.roles),
        "data_digest": rows_digest(rows.join(further.values)),
        **{key: getattr(further, key) for key in ("leaks", "labels", "notes", "warnings")},
    }
    return Output({"values": further.values.assign(**{ROW: further.values.index})}, facts=facts)


def further_entries(ingested: Entry) -> dict[str, Entry]:
    """Those of `stored_values`, by the outcome's name in the study."""
    found = ingested.facts.get("also", {})
    return {name: Entry(ingested.store, **entry, reused=True) for name, entry in found.items()}


def beside(rows: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """A stage's rows with this outcome's columns too."""
    own = values.set_index(ROW).loc[rows[ROW]].set_axis(rows.index)
    return rows.assign(**dict(own.items()))


def as_ingested(ingested: Entry, values: Entry) -> Entry:
    """What ingestion would have stored for this outcome alone, with the study's own split."""
    roles = Roles(**values.facts["roles"])

    def build() -> Output:
        own = values.table("values")
        tables = {name: beside(ingested.table(name), own) for name in ("train", "test")}
        tables = {
            name: rows[[*roles.columns, ROW, KEY, *added_to(rows)]] for name, rows in tables.items()
        }
        if TARGET in ingested.files:
            tables[TARGET] = ingested.table(TARGET)
        facts = {
            key: value for key, value in ingested.facts.items() if key not in ("also", "own_leaks")
        }
        return Output(tables, facts=facts | values.facts)

    return ingested.store.cached("ingest", [ingested.content, values.content], build)
