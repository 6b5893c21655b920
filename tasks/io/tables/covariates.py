"""Choose the id and the covariates, where the study leaves them open."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd

from bpcore.data.names import locate, quote
from tasks.io.tables import adam, identifiers, suspects
from tasks.io.tables.identifiers import MANY_VALUES
from tasks.io.tables.reading import Table


@dataclass(frozen=True)
class Precedent:
    """What the champion had. A retraining keeps it, so that no row changes sides."""

    id: str | None
    covariates: tuple[str, ...]
    control: str | None
    # The columns that it read as numbers.
    numbers: tuple[str, ...] = ()


@dataclass(frozen=True)
class Identity:
    id: str | None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def find_id(
    frame: pd.DataFrame,
    free: Sequence[str],
    named: Collection[str],
    excluded: Collection[str],
    precedent: Precedent | None,
) -> Identity:
    """`free` columns have no role yet. Those that the study `named` as covariates stay so."""
    if precedent and precedent.id:
        (position,) = locate([precedent.id], free)
        if position is not None and free[position] not in named:
            note = f"Column {quote(free[position])} is the id, as it was for the champion."
            return Identity(free[position], (note,))
    candidates = [
        name
        for name in free
        if not (name in named or name in excluded) or identifiers.names_people(name, frame[name])
    ]
    id = identifiers.person_column(frame, candidates, free)
    if id is None:
        return Identity(None)
    found = f"Values of {quote(id)} repeat ({frame[id].nunique():,} in {frame[id].count():,} rows)"
    if id in named or precedent:
        why = "it is named as a covariate" if id in named else "the champion's split is kept"
        warning = (
            f"{found}, but it is not the id, since {why}. If it tells people apart, the test "
            f"flatters the bounds: give --id {quote(id)} (`id` in a study file), so that no person "
            "is in both the training and the test rows."
        )
        return Identity(None, warnings=(warning,))
    note = (
        f"{found}, so it was taken as the id: a person's rows stay together, in training or in the "
        "test. If it does not tell people apart, give another --id, or list it in --covariates "
        "with all the others."
    )
    return Identity(id, (note,))


def default_covariates(
    table: Table, free: Sequence[str], precedent: Precedent | None
) -> tuple[list[str], dict[str, str]]:
    """The covariates, and for each other free column what it was left out as."""
    earlier = locate(precedent.covariates, free) if precedent else []
    kept = {free[position] for position in earlier if position is not None}
    left_out: dict[str, str] = {}
    shared = identifiers.studies_and_staff(table.frame)
    standard = adam.not_covariates(table.frame.columns)
    for name in free:
        if name in kept:
            continue
        column = table.frame[name]
        reason = standard.get(name) or suspects.reason_to_leave_out(name, column)
        if name in shared and reason == "an identifier" and not precedent:
            reason = None
        if precedent and identifiers.is_named_as_id(name) and column.nunique() > MANY_VALUES:
            # A site's id that the champion went without would redraw its split.
            reason = reason or "an identifier"
        # Numbers that could not be read look like free text; they are refused, not dropped.
        unread = name in table.problems or suspects.number_with_unit(column)
        if reason and not (unread and reason == "an identifier or free text"):
            left_out[name] = reason
    return [name for name in free if name not in left_out], left_out
