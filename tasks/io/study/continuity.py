"""Keep, in a retraining, what was told from the file when the champion was trained."""

from collections.abc import Sequence
from pathlib import Path

from tasks.io.study.roles import Roles
from tasks.io.study.schema import Study
from tasks.io.tables import Precedent
from tasks.io.tables.places import as_place


def as_champion_had_it(
    study: Study,
    champion_roles: Roles,
    champion_control: str | None,
    numeric_covariates: Sequence[str] = (),
) -> Study:
    """The study with the champion's id, covariates and control, wherever it names none itself.

    The id, or without one the covariates, decide which rows are held out, so the split is the
    champion's too. No key of the study changes: its file and its fingerprint stay as they were.
    """
    continued = study.model_copy()
    numbers = (champion_roles.outcome, *numeric_covariates)
    continued._precedent = Precedent(
        champion_roles.id, tuple(champion_roles.covariates), champion_control, numbers
    )
    return continued


def with_rows_from(study: Study, file: str | Path | None, query: str | None) -> Study:
    """The study's own query goes only with its own data."""
    place = study.data if file is None else as_place(file, Path.cwd())
    return study.model_copy(
        update={"data": place, "query": query or (study.query if place == study.data else None)}
    )
