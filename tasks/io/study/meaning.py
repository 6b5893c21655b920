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
    r"counts?|freq(uency)?|(n|no|num|number)( of)?( ?(people|patients|obs|cases))?"
)


def suspected(frame: pd.DataFrame, roles: Roles, cohort: Cohort) -> list[Suspicion]:
    taken = {*roles.columns, *roles.sources, CHANCE} - {*roles.covariates, roles.dates}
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
    """A table of counts has a row for each combination of a few coarse values, and no two alike."""
    named = [name for name in roles.covariates if _NAMES_COUNTS.fullmatch(name_words(name))]
    if (
        roles.id
        or roles.recipe.get("counts")
        or not (name := roles.weights or next(iter(named), None))
    ):
        return []
    if (
        frame[name].dtype.kind not in "iuf"
        or (frame[name] % 1 != 0).any()
        or frame[name].nunique() < 2
    ):
        return []
    cells = frame[
        [one for one in (*roles.covariates, roles.treatment, roles.outcome) if one != name]
    ]
    shares = [cells[one].value_counts(normalize=True, dropna=False).to_numpy() for one in cells]
    by_chance = len(cells) ** 2 / 2 * np.prod([share @ share for share in shares])
    is_table = cells.duplicated().sum() < by_chance / 10 - 0.3
    if not (is_table or (roles.weights and _NAMES_COUNTS.fullmatch(name_words(name)))):
        return []
    if roles.weights:
        harm = "As survey weights, they make every interval far too wide."
        mend = f"give {flag('counts', name)} in place of --weights."
    else:
        harm, mend = (
            "As a covariate, it leaves each row to count once.",
            f"give {flag('counts', name)}.",
        )
    seen = f"{quote(name)} looks like a count of the people whom each row stands for. {harm}"
    return [Suspicion((name,), "looks like counts of people", seen, f"If so, {mend}", "")]
