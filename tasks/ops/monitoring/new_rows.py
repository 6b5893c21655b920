"""Read labelled rows as the champion knows them, and tell which have not been counted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bpcore import PotentialOutcomeBounds
from bpcore.data.arms import match_arms
from bpcore.data.encoder import Encoder
from bpcore.data.outcomes import outcome_numbers
from tasks.io.study.drawing.census import Basis
from tasks.io.study.drawing.draw import draw, earlier_draw, is_large
from tasks.io.study.drawing.selection import Earlier
from tasks.io.study.labelled_rows import labelled_rows, reading_for
from tasks.io.study.recoding import Recoding
from tasks.io.study.roles import CHANCE, Roles
from tasks.io.study.row_keys import Keys, content_keys, person_keys
from tasks.io.study.schema import Study
from tasks.io.tables import Table, read_table
from tasks.io.tables.fetching import fetch
from tasks.io.tables.formats import naming
from tasks.io.tables.splitting import as_parts
from tasks.ops.tracking.runs import Run
from tasks.ops.tracking.studies import logged_draw, logged_rows

Side = tuple[Roles, PotentialOutcomeBounds]


def read_rows(study: Study, sides: Sequence[Side], champion_run: Run) -> pd.DataFrame:
    """All the rows that have a treatment, or of a large table those that are drawn. They have the
    outcome of every one of `sides`."""
    (roles, model), *further = sides
    assert study.data is not None
    file, reading = fetch(study.data, study.query), reading_for(model, roles, study.read)
    reading["needed"] = list(dict.fromkeys(name for own, _ in sides for name in own.read))
    earlier = logged_draw(champion_run)
    was_partial = earlier is not None and min(earlier["chances"].values()) < 1
    is_drawn = is_large(file, reading["options"], roles.read)
    recoding = Recoding(roles.recode, reading["options"])
    if is_drawn or was_partial:
        parts = recoding.of_parts(as_parts(file, reading["options"], roles.read))
        columns = ("treatment", "outcome", "id", "clusters", "weights")
        named = {role: getattr(roles, role) for role in columns} | {"values": roles.read}
        with naming(parts):
            basis = Basis.among(parts.schema.names, **earlier["basis"] if earlier else named)

    def labelled(table: Table) -> pd.DataFrame:
        rows = labelled_rows(table, roles, model)
        for side in further:
            own = labelled_rows(table, *side)
            rows = rows.assign(**{name: own[name].array for name in side[0].outcome_columns})
        return rows

    def drawn(like: Earlier | None) -> pd.DataFrame:
        seed = earlier["seed"] if earlier else study.seed
        table, found = draw(parts, basis, where=roles.where, seed=seed, like=like, **reading)
        rows = labelled(table)
        return rows.assign(**{CHANCE: found.chance.loc[rows.index]})

    if earlier and was_partial:
        # The champion knows only the old rows that it drew. Drawn alike, those are the only old
        # ones here, and the others cannot pass for new.
        rows, old = drawn(earlier_draw(earlier)), logged_rows(champion_run)
        known = np.isin(outcome_keys(rows, roles, model), outcome_keys(old, roles, model))
        if known.any():
            return rows
    if is_drawn:
        return drawn(None)
    table = read_table(recoding.of_file(file, reading["needed"]), where=roles.where, **reading)
    return labelled(table)


def outcome_keys(
    rows: pd.DataFrame, roles: Roles, model: PotentialOutcomeBounds, further: Sequence[Roles] = ()
) -> Keys:
    """A key for each row that stays the same in any file, and changes when its outcome does."""
    values = _what_tells_apart(rows, roles, model)
    for number, own in enumerate(further):
        values[f"outcome {number}"] = outcome_numbers(rows[own.outcome])
    return content_keys(values, list(values.columns))


def can_tell_apart(rows: pd.DataFrame, roles: Roles, model: PotentialOutcomeBounds) -> bool:
    """Whether a new row is unlikely to equal an old one by chance."""
    if roles.id:
        return True
    labelled = rows[rows[roles.outcome].notna()]
    return bool(_what_tells_apart(labelled, roles, model).duplicated().mean() < 0.01)


def people_keys(rows: pd.DataFrame, roles: Roles, outcomes: Keys) -> Keys:
    """A row with no identifier is a person of its own."""
    if roles.id is None:
        return outcomes
    return np.where(rows[roles.id].isna(), outcomes, person_keys(rows[roles.id]))


def _what_tells_apart(
    rows: pd.DataFrame, roles: Roles, model: PotentialOutcomeBounds
) -> pd.DataFrame:
    had = match_arms(rows[roles.treatment], model.arms_, model.model_.profile.doses)
    values: dict[str, np.ndarray] = {
        "arm": had.codes if had.dose is None else had.dose,
        "outcome": outcome_numbers(rows[roles.outcome]),
    }
    named = np.zeros(len(rows), bool)
    if roles.id:
        named = rows[roles.id].notna().to_numpy()
        values["id"] = person_keys(rows[roles.id]).astype(str)
    # As the model reads them, so that their spelling in the file does not matter.
    for number, covariate in enumerate(model.model_.profile.encoder.covariates):
        matrix = Encoder((covariate,)).transform(rows).matrix
        folded = matrix @ np.sqrt(np.arange(1, matrix.shape[1] + 1))
        values[f"covariate {number}"] = np.where(named, 0, folded)
    return pd.DataFrame(values)
