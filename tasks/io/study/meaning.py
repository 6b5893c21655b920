"""What a study's rows and columns seem to mean, and the advice that this overrules."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bpcore.data.cohort import Cohort
from bpcore.data.meanings import Inspected, Suspicion, suspicions
from bpcore.data.names import flag, quote
from bpcore.data.words import name_words
from tasks.io.study.roles import CHANCE, Roles
from tasks.io.tables import Columns
from tasks.io.tables.leaks import leak_warning
from tasks.io.tables.suspects import treatment_warning

_NAMES_COUNTS = re.compile(
    r"counts?|freq(uency)?|(n|no|num|number)( of)?( ?(people|patients|obs|cases|users))?"
    r"|total|people|patients|users"
)
_SURVEYED_ROWS = 5_000
# Where no name says so: the pairs of like rows that chance would give, and a table of counts lacks.
_SURELY_ALIKE = 15


def suspected(frame: pd.DataFrame, roles: Roles, cohort: Cohort) -> list[Suspicion]:
    taken = {*roles.columns, *roles.sources, CHANCE} - {*roles.covariates, roles.dates}
    taken.discard(roles.recipe.get("start"))
    free = frame[[name for name in frame if name not in taken]]
    found = suspicions(Inspected.of(cohort, free, frame[roles.treatment], roles.outcome))
    return [*found, *_counted(frame, roles)]


def overruled(chosen: Columns, found: Sequence[Suspicion], named: bool) -> Columns:
    """Without the advice to exclude a column that is better explained."""
    explained = {name for one in found for name in one.columns}
    leaks = [leak for leak in chosen.leaks if explained.intersection(leak)]
    wrong = {*map(treatment_warning, explained), *(leak_warning(leak, named) for leak in leaks)}
    wrong |= {leak_warning((name,), named) for name in explained}
    return replace(
        chosen,
        leaks=tuple(leak for leak in chosen.leaks if leak not in leaks),
        warnings=tuple(warning for warning in chosen.warnings if warning not in wrong),
    )


def _counted(frame: pd.DataFrame, roles: Roles) -> list[Suspicion]:
    if roles.id or roles.recipe.get("counts"):
        return []
    is_named = {name: bool(_NAMES_COUNTS.fullmatch(name_words(name))) for name in roles.observed}
    shares = (
        frame[one][:_SURVEYED_ROWS].value_counts(normalize=True, dropna=False)
        for one in roles.observed
    )
    ties = dict(zip(roles.observed, (float(share @ share) for share in shares), strict=True))

    def is_table(columns: list[str], fewest: float = 3) -> bool:
        """It has a row for each combination of a few coarse values, and no two alike."""
        by_chance = len(frame) ** 2 / 2 * np.prod([ties[one] for one in columns])
        return by_chance > fewest and frame[columns].duplicated().sum() < by_chance / 10 - 0.3

    candidates = [roles.weights] if roles.weights else roles.covariates
    for name in sorted(candidates, key=lambda name: not is_named[name]):
        column = frame[name]
        if column.dtype.kind not in "iuf" or ties[name] == 1 or (column % 1 != 0).any():
            continue
        cell = [one for one in (*roles.covariates, roles.treatment) if one != name]
        if is_table(cell):
            # So has a designed experiment.
            if is_named[name] or roles.weights:
                return [_summaries(name, roles)]
        elif (roles.weights and is_named[name]) or is_table(
            [*cell, roles.outcome], 3 if is_named[name] or roles.weights else _SURELY_ALIKE
        ):
            return [_counts(name, roles)]
    return []


def _counts(name: str, roles: Roles) -> Suspicion:
    harm, mend = "As a covariate, it leaves each row to count once.", flag("counts", name)
    if roles.weights:
        harm = "As survey weights, they make every interval far too wide."
        mend += " in place of --weights"
    return _counting(name, f"{harm} If so, give {mend}.")


def _summaries(name: str, roles: Roles) -> Suspicion:
    return _counting(
        name,
        f"But each kind of person has one row, so {quote(roles.outcome)} may be their mean or "
        "their number of events, and the bounds would be for such summaries. If it is a number of "
        "events, write two rows for each, with outcomes of 1 and 0 and the count of each. A mean "
        "cannot give bounds for one person: use the people's own rows.",
    )


def _counting(name: str, mend: str) -> Suspicion:
    seen = f"{quote(name)} looks like a count of the people whom each row stands for."
    return Suspicion((name,), "looks like counts of people", seen, mend, "")
