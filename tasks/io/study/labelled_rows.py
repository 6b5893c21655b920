"""Type rows that have outcomes as a fitted model knows them, however few they are."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bpcore.data.arms import match_arms
from bpcore.data.names import listing, locate, quote
from bpcore.data.outcomes import outcome_numbers
from bpcore.errors import InputError
from tasks.io.study.recipe import Recipe
from tasks.io.study.roles import Roles
from tasks.io.study.schema import Read
from tasks.io.tables import ReadOptions, Table
from tasks.io.tables.conventions import DetectionLimitError
from tasks.io.tables.formats import naming
from tasks.io.tables.labelled import stored_numbers

if TYPE_CHECKING:
    from bpcore import PotentialOutcomeBounds


def reading_for(model: "PotentialOutcomeBounds", roles: Roles, read: Read) -> dict[str, Any]:
    """The arguments of `read_table`."""
    covariates = model.model_.profile.encoder.covariates
    # A few rows cannot show that a column of numbers holds categories.
    categories = tuple(one.name for one in covariates if one.kind == "category")
    return {
        "options": replace(ReadOptions(**dict(read)), categorical=categories),
        "text_columns": [roles.id] if roles.id else [],
        "needed": roles.read,
        "for_model": True,
    }


def labelled_rows(table: Table, roles: Roles, model: "PotentialOutcomeBounds") -> pd.DataFrame:
    """The rows that have a treatment. Unlike a study's, they may be all of one arm."""
    if roles.recipe:
        with naming(table.path or "the rows"):
            table = Recipe(**roles.recipe).apply(table)
    wanted = list(dict.fromkeys([*roles.observed, *roles.potential_outcomes.values()]))
    found = table.frame.columns[locate(wanted, list(table.frame.columns))]
    rows = table.frame[found].set_axis(wanted, axis="columns")
    try:
        for role, name in zip(wanted, found, strict=True):
            problem = table.problems.get(name)
            if role in roles.covariates and isinstance(problem, DetectionLimitError):
                rows[role] = table.numbers[name]
            elif problem:
                raise problem
            elif role == roles.outcome and name in table.numbers:
                rows[role] = stored_numbers(table, name, [])
        rows = roles.joined(rows)
        rows = rows[rows[roles.treatment].notna()]
        had = match_arms(rows[roles.treatment], model.arms_, model.model_.profile.doses)
        if (had.codes < 0).any():
            strange = rows[roles.treatment][had.codes < 0]
            raise InputError(
                f"Row {strange.index[0]} has the treatment {quote(strange.iloc[0])}, but the "
                f"champion's arms are {listing(model.arms_)}. Correct it, or leave such rows out."
            )
        outcome = outcome_numbers(rows[roles.outcome])
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from error
    arms = had.as_had
    return rows.assign(**{roles.treatment: arms, roles.outcome: outcome})
