"""The reasons for which even a challenger that passes the gate is not promoted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException

from bpcore.data.names import listing
from bpcore.errors import InputError
from tasks.io.store import Entry
from tasks.io.study.ingestion import roles_of
from tasks.io.study.row_keys import Keys, content_keys
from tasks.io.study.schema import Study
from tasks.ops.messages.notices import Problem
from tasks.ops.retraining.freshness import EXPORTS_REMEMBERED, Freshness
from tasks.ops.retraining.record import settings_of
from tasks.ops.runtime.faults import may_pass
from tasks.ops.tracking.layout import VERDICT
from tasks.ops.tracking.registry import PINNED, ROLLED_BACK, UNDID, Registry, Version
from tasks.ops.tracking.runs import Run, open_run
from tasks.ops.tracking.studies import logged_roles, logged_rows, logged_study

# A rollback holds until this share of the rows was unknown to the model that was rolled back.
NEW_SHARE = 0.2
# A smaller file is another data set, and not a part of the old one, when the rows that it has in
# common with the champion's are under this share of both.
_IN_COMMON = 0.1


@dataclass(frozen=True)
class Hold:
    problem: Problem
    # Why, and the way out, to follow "Not promoted:".
    reason: str


def find_holds(
    registry: Registry,
    champion: Version | None,
    champion_run: Run | None,
    study: Study,
    ingested: Entry,
    seen: Freshness,
) -> list[Hold]:
    holds = []
    if leaks := ingested.facts["leaks"]:
        columns = listing(list(dict.fromkeys(name for leak in leaks for name in leak)))
        reason = (
            f"the outcome can be worked out from {columns}"
            ". Leave out what was not known before treatment with `exclude` in the study file, or "
            "name the columns to use in `covariates`."
        )
        holds.append(Hold(Problem.LEAK, reason))
    if champion is None:
        return holds
    if (loss := seen.loss()) and not (
        champion_run and _is_another_data_set(ingested, champion_run)
    ):
        reason = (
            f"{loss}, so the file may be cut short. Check the export. A smaller one is accepted "
            f"once it has changed {EXPORTS_REMEMBERED} more times, or at once if you choose its "
            f"version with `bp rollback {study.name} --to VERSION`."
        )
        holds.append(Hold(Problem.SHRANK, reason))
    if PINNED in champion.tags:
        reason = (
            f"version {champion.number} is pinned. `bp unpin {study.name}` lets it be replaced."
        )
        holds.append(Hold(Problem.HELD, reason))
    elif undone := _rollback(registry, champion, study, ingested):
        holds.append(Hold(Problem.HELD, undone))
    return holds


def _rollback(registry: Registry, champion: Version, study: Study, ingested: Entry) -> str | None:
    # The champion's own tag outlives a version that is deleted; release 5419554 did not write it.
    runs = champion.tags.get(UNDID, "").split() + [
        version.run_id
        for version in registry.versions()
        if version.number > champion.number and version.tags.get(VERDICT) == ROLLED_BACK
    ]
    settings = _model_settings(study, roles_of(ingested).covariates)
    for run_id in dict.fromkeys(runs):
        try:
            run = open_run(registry.client, run_id)
            if _model_settings(logged_study(run), logged_roles(run).covariates) != settings:
                continue
            share = _new_share(ingested, run)
        except (MlflowException, InputError) as error:
            if may_pass(error):
                raise
            # Its run or its files have been removed, and with them all that says what it was.
            continue
        if share < NEW_SHARE:
            return (
                f"a model with these settings was rolled back, and only {share:.1%} of the rows "
                f"are new since it. The rollback holds until {NEW_SHARE:.0%} are, or the settings "
                "change."
            )
    return None


def _model_settings(study: Study, covariates: list[str]) -> object:
    """The keys that only put questions to a model do not make it another one."""
    questions = dict.fromkeys(["safe_range", "risk", "correlation", "interval"])
    settings: dict[str, Any] = settings_of(study) | questions | {"covariates": sorted(covariates)}
    also = {
        name: keys | questions | {"worth": None} for name, keys in settings.get("also", {}).items()
    }
    return settings | {"also": also}


def _is_another_data_set(ingested: Entry, earlier: Run) -> bool:
    """Once the data has grown tenfold, nearly all of a cut file is new to an old champion too."""
    now, then = _keys(ingested, earlier)
    return bool(np.isin(now, then).sum() < _IN_COMMON * min(len(now), len(then)))


def _new_share(ingested: Entry, earlier: Run) -> float:
    return float(np.mean(~np.isin(*_keys(ingested, earlier))))


def _keys(ingested: Entry, earlier: Run) -> tuple[Keys, Keys]:
    """Of today's rows with an outcome, and the run's. By value, so a corrected row is new too."""
    now, then = pd.concat([ingested.table("train"), ingested.table("test")]), logged_rows(earlier)
    now = now.dropna(subset=roles_of(ingested).outcome)
    columns = [name for name in roles_of(ingested).observed if name in then]
    return content_keys(now, columns), content_keys(then, columns)
