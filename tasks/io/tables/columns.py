"""Give a table's columns their roles, and check what each role needs."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bpcore.data.arms import find_arms
from bpcore.data.labels import as_labels
from bpcore.data.limits import MAX_COVARIATES, check_limit
from bpcore.data.names import find_column, listing, locate, quote
from bpcore.data.numbers import as_numbers, limit_note
from bpcore.data.outcomes import check_ticks, duration_note, outcome_numbers
from bpcore.errors import InputError
from bpcore.numerics.arrays import Floats, Ints
from tasks.io.tables import suspects
from tasks.io.tables.conventions import DetectionLimitError, StrayValueError
from tasks.io.tables.covariates import Identity, Precedent, default_covariates, find_id
from tasks.io.tables.formats import naming
from tasks.io.tables.labelled import stored_numbers
from tasks.io.tables.leaks import Leak, find_leaks, leak_warning
from tasks.io.tables.reading import Table
from tasks.io.tables.stray_codes import check_codes

_SCREENED_ROWS = 10_000
# A word among numbers is an arm ("placebo", 10, 20) once this many rows have it.
_FEWEST_IN_ARM = 5
_MOST_GRADES = 12


@dataclass(frozen=True)
class Columns:
    """Names as the table spells them, and what the user should know of the choice."""

    treatment: str
    outcome: str
    covariates: tuple[str, ...]
    id: str | None
    groups: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    # Each is a few covariates that give away the outcome. Covariates that were named are trusted.
    leaks: tuple[Leak, ...]
    # What each column that was not chosen by default was left out as.
    left_out: Mapping[str, str]
    # The table's rows, with numbers in each column whose role calls for them.
    frame: pd.DataFrame = field(compare=False, repr=False)


def choose_columns(
    table: Table,
    *,
    treatment: str,
    outcome: str,
    covariates: Sequence[str] | None = None,
    id: str | None = None,
    groups: str | None = None,
    exclude: Sequence[str] = (),
    unwanted: Sequence[str] = (),
    precedent: Precedent | None = None,
    doses: str | Sequence[float] = "auto",
) -> Columns:
    """Without `covariates`, every column is one that has no other role and is no identifier.

    `exclude` names columns that have a role elsewhere, and `unwanted` those that the user left out.
    """
    frame, names = table.frame, list(table.frame.columns)

    def find(name: str, role: str) -> str:
        return names[find_column(name, names, role)]

    with naming(table.path) if table.path else nullcontext():
        treatment, outcome = find(treatment, "treatment"), find(outcome, "outcome")
        id = None if id is None else find(id, "identifier")
        groups = None if groups is None else find(groups, "groups")
        roles = [("the treatment", treatment), ("the outcome", outcome), ("the identifier", id)]
        _check_apart([*roles, ("the groups", groups)])
        if frame.empty:
            raise InputError("There are column names but no rows.")
        unused = locate([*unwanted, *exclude], names)
        used = covariates or [name for k, name in enumerate(names) if k not in unused]
        listed = [names[k] for k in locate(used, names) if k is not None]
        check_codes(table, list(dict.fromkeys([treatment, outcome, *listed])), treatment)
        arm = _arms(table, treatment, doses)
        notes: list[str] = []
        if outcome in table.problems:
            raise table.problems[outcome]
        if outcome in table.numbers:
            frame = frame.assign(**{outcome: stored_numbers(table, outcome, notes)})
        y = _outcomes(frame[outcome], table.notes)
        if in_days := duration_note(frame[outcome]):
            frame, notes = frame.assign(**{outcome: y}), notes + in_days

        excluded = [find(name, "list of columns to exclude") for name in unwanted]
        _check_apart([*roles, *(("excluded", name) for name in excluded)])
        named = [find(name, "covariates") for name in covariates or ()]
        chosen = [name for name in dict.fromkeys(named) if name not in excluded]
        _check_apart([*roles, *(("a covariate", name) for name in chosen)])
        taken = {treatment, outcome, id}
        taken |= {names[k] for k in locate(exclude, names) if k is not None}
        free = [name for name in names if name not in taken]
        identity = Identity(id)
        if id is None:
            apart = [name for name in free if name != groups]
            identity = find_id(frame, apart, chosen, excluded, precedent)
        notes += identity.notes
        warnings, id = list(identity.warnings), identity.id
        if id and (split := suspects.rows_apart(frame[id], arm >= 0, ~np.isnan(y))):
            if np.isnan(y[arm >= 0]).all():
                raise InputError(split)
            warnings.append(split)
        left_out: dict[str, str] = {}
        if covariates is None:
            free = [name for name in free if name != id and name not in excluded]
            chosen, left_out = default_covariates(table, free, precedent)
            notes += _choice_notes(chosen, left_out, excluded)
            warnings += suspects.shared_label_warnings(frame, left_out)
        if not chosen:
            raise InputError(
                " ".join(["No column is left to be a covariate.", *notes, "Give --covariates."])
            )
        check_limit(len(chosen), MAX_COVARIATES, "covariates", "Name fewer with --covariates.")
        for name in chosen:
            if isinstance(limit := table.problems.get(name), DetectionLimitError):
                frame = frame.assign(**{name: table.numbers[name]})
                notes.append(limit_note(name, limit.where))
            else:
                _check_covariate(table, name, named=covariates is not None)
    screened, leaks = _screen(frame, table.numbers, chosen, outcome, arm, y)
    return Columns(
        treatment=treatment,
        outcome=outcome,
        covariates=tuple(chosen),
        id=id,
        groups=groups,
        notes=tuple(notes),
        warnings=(
            *warnings,
            *(leak_warning(leak, covariates is not None) for leak in leaks),
            *screened,
        ),
        leaks=tuple(leaks) if covariates is None else (),
        left_out=left_out,
        frame=frame,
    )


def _check_apart(roles: list[tuple[str, str | None]]) -> None:
    first: dict[str, str] = {}
    for role, name in roles:
        if name is not None and first.setdefault(name, role) != role:
            raise InputError(f"Column {quote(name)} cannot be both {first[name]} and {role}.")


def _arms(table: Table, name: str, doses: str | Sequence[float]) -> Ints:
    problem = table.problems.get(name)
    if problem is not None:
        is_stray = isinstance(problem, StrayValueError)
        if not is_stray or table.frame[name].value_counts().min() < _FEWEST_IN_ARM:
            raise problem
    return find_arms(table.frame[name], f"the treatment {quote(name)}", doses=doses).codes


def _outcomes(column: pd.Series, notes: Sequence[str]) -> Floats:
    mend = "Bounds need a number for each person: choose another column, or code this one."
    if column.dtype.kind == "O" and 2 <= len(grades := as_labels(column).levels) <= _MOST_GRADES:
        mend = (
            f"If {listing(grades, _MOST_GRADES)} are grades, give them from the lowest to the "
            "highest, as in --levels LOWEST,NEXT,HIGHEST. Otherwise choose another column."
        )
    how_read = [note for note in notes if note.startswith(f"Column {quote(column.name)}")]
    check_ticks(column)
    return outcome_numbers(column, " ".join([mend, *how_read]))


def _choice_notes(chosen: list[str], left_out: Mapping[str, str], excluded: list[str]) -> list[str]:
    notes = [f"Covariates used ({len(chosen)}): {listing(chosen, 100)}."] if chosen else []
    for reason in dict.fromkeys(left_out.values()):
        found = [name for name in left_out if left_out[name] == reason]
        notes.append(f"Left out as {reason}: {listing(found)}.")
    return [*notes, f"Left out on request: {listing(excluded)}."] if excluded else notes


def _check_covariate(table: Table, name: str, named: bool) -> None:
    column = table.frame[name]
    problem = table.problems.get(name)
    if problem is None and (cell := suspects.number_with_unit(column)):
        problem = InputError(
            f"Column {quote(name)} holds numbers with units, such as {quote(cell)}. Convert them "
            f"to one unit and write the numbers alone, or give --categorical {quote(name)} if "
            "these are categories."
        )
    if problem is not None:
        way_out = f" If it played no part in the choice of treatment, give --exclude {quote(name)}."
        raise InputError(f"{problem}{'' if named else way_out}")
    if column.dtype.kind == "f":
        as_numbers(column, f"column {quote(name)}")


def _screen(
    frame: pd.DataFrame,
    numbers: Mapping[str, pd.Series],
    covariates: list[str],
    outcome: str,
    arm: Ints,
    y: Floats,
) -> tuple[list[str], list[Leak]]:
    usable = np.flatnonzero((arm >= 0) & ~np.isnan(y))
    if len(usable) == 0:
        return [], []
    if len(usable) > _SCREENED_ROWS:
        usable = np.random.default_rng(0).choice(usable, _SCREENED_ROWS, replace=False)
    rows, arm, y = frame[covariates].iloc[usable], arm[usable], y[usable]
    found = [
        suspects.treatment_warning(name)
        for name in covariates
        if suspects.gives_away_treatment(rows[name], arm)
    ]
    measured = {
        name: rows[name].to_numpy(dtype=float, na_value=np.nan)
        for name in covariates
        if rows[name].dtype.kind in "iuf" and rows[name].notna().any()
    }
    found += suspects.missing_code_warnings({outcome: y, **measured})
    codes = {name: numbers[name].iloc[usable] for name in covariates if name in numbers}
    return found, find_leaks(rows, y, arm, codes)
