"""The labels of a study's columns: the file's own, and over those the study's."""

from typing import Any

import pandas as pd

from bpcore.data.labels import label_text
from bpcore.data.names import locate, nearest, quote
from tasks.io.study.recipe import Recipe
from tasks.io.study.roles import Roles
from tasks.io.study.schema import Study
from tasks.io.tables import Table
from tasks.io.tables.labelled import stored_numbers


def labels_of(
    table: Table, roles: Roles, study: Study
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """With a note for each labelled column that the file lacks."""
    found = {name: dict(table.labels.get(name, {})) for name in roles.columns}
    # What each cell of a labelled column was read as.
    read = {
        name: table.frame[name] for name in table.numbers if table.frame[name].dtype == "category"
    }
    if (name := roles.outcome) in read:
        read[name] = stored_numbers(table, name, [])
        found[name]["values"] = _meanings(table.frame[name], read[name])
    for name, made in (Recipe(**roles.recipe).labels() if roles.recipe else {}).items():
        found[name] |= {key: value for key, value in made.items() if value}
    names, notes = list(table.frame.columns), []
    for (name, given), place in zip(
        study.labels.items(), locate(list(study.labels), names), strict=True
    ):
        if place is None:
            hint = f" Did you mean {quote(guess)}?" if (guess := nearest(name, names)) else ""
            notes.append(f"`labels` names {quote(name)}, which the file lacks.{hint}")
        elif names[place] in found:
            name, own = names[place], given.model_dump(exclude_defaults=True)
            if name in read and given.values:
                # The user knows the file's codes, which the run may have recoded.
                coded = _meanings(read[name], table.numbers[name])
                if set(given.values) <= set(coded):
                    own["values"] = {coded[code]: text for code, text in given.values.items()}
            found[name] |= own
    kept = {name: {k: v for k, v in one.items() if v} for name, one in found.items()}
    return {name: one for name, one in kept.items() if one}, notes


def _meanings(labels: pd.Series, numbers: pd.Series) -> dict[str, str]:
    """The label that goes with each number."""
    first = labels.astype(object).groupby(numbers).first().dropna()
    return {label_text(number): label_text(label) for number, label in first.items()}
