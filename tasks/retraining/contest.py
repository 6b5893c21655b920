"""Find the rows that neither model has trained on, and try both models on them."""

import json
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bpcore import PotentialOutcomeBounds
from bpcore.errors import InputError
from bpcore.inputs.labels import match_labels
from bpcore.inputs.names import listing, locate
from tasks.evaluate import evaluate_rows
from tasks.publish import RESULT_FILE, Stages
from tasks.retraining.drift import covariate_drift
from tasks.retraining.gate import Contest, stricter_promises
from tasks.runtime.steps import step
from tasks.study.ingestion import roles_of
from tasks.study.roles import KEY, ROW, Roles
from tasks.tracking.models import load_model
from tasks.tracking.registry import MODEL_FOLDER
from tasks.tracking.runs import Run
from tasks.tracking.studies import logged_roles, logged_table
from tasks.validate import model_in

_FEWEST_NEW_ROWS = 30


@dataclass(frozen=True)
class Judged:
    contest: Contest
    trace: pd.DataFrame
    drift: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@step
def judge(stages: Stages, champion_run: Run | None) -> Judged:
    roles, test = roles_of(stages.ingested), stages.ingested.table("test")
    if champion_run is None:
        arms = stages.evaluated.state("evaluation").arms
        return Judged(Contest(len(test), arms, None), roles.trace(test))

    challenger = model_in(stages.validated)
    champion = load_model(f"runs:/{champion_run.id}/{MODEL_FOLDER}").model
    current = pd.concat([stages.ingested.table("train"), test]).sort_values(ROW, kind="stable")
    old_roles = logged_roles(champion_run)
    as_champion = _as_the_champion_saw(current, old_roles, roles, champion, challenger)

    # The champion may have had another seed, split or set of covariates. So its own record of
    # its training rows decides, with today's rows keyed as it would have keyed them.
    trained_on = logged_table(champion_run, "confound", "train")
    keys = pd.Series(old_roles.keys(as_champion))
    seen = keys.isin(trained_on[KEY]).to_numpy()
    fair = current[ROW].isin(test[ROW]).to_numpy() & ~seen
    sides = [(challenger, roles, current[fair]), (champion, old_roles, as_champion[fair])]
    contest = _contest(*sides) if fair.any() else Contest(0, {}, {})

    earlier = pd.concat([logged_table(champion_run, "ingest", s)[KEY] for s in ("train", "test")])
    new = ~keys.isin(earlier).to_numpy()
    recent = as_champion[new] if new.sum() >= _FEWEST_NEW_ROWS else as_champion
    before = logged_table(champion_run, "ingest", "train")
    tested_then = json.loads(champion_run.read_file(RESULT_FILE))["test"]
    drift = {
        "new_rows": int(new.sum()),
        "covariates": covariate_drift(champion.model_.profile.encoder, before, recent),
        "champion_fcr": {
            arm: {"then": tested_then[arm]["fcr"], "now": now.fcr}
            for arm, now in (contest.champion or {}).items()
        },
    }
    warnings = []
    if old_roles.id is None and seen.sum() < len(trained_on) / 2:
        warnings.append(
            "Most of the champion's training rows are no longer in the file as they were. If they "
            "were edited rather than replaced, it may be judged on people it has seen: give `id`."
        )
    return Judged(contest, roles.trace(current[fair]), drift, tuple(warnings))


def _as_the_champion_saw(
    rows: pd.DataFrame,
    old: Roles,
    new: Roles,
    champion: PotentialOutcomeBounds,
    challenger: PotentialOutcomeBounds,
) -> pd.DataFrame:
    """Today's rows under the champion's column names and arm labels."""
    way_out = "Give the study a new `name` to start a new line of models."
    names = list(rows.columns)
    found = dict(zip(old.observed, locate(old.observed, names), strict=True))
    if absent := [name for name, position in found.items() if position is None]:
        raise InputError(f"The champion needs {listing(absent)}, which the data lacks. {way_out}")
    real = {name: names[position] for name, position in found.items() if position is not None}
    if (real[old.outcome], real[old.treatment]) != (new.outcome, new.treatment):
        raise InputError(f"The champion is for another outcome or treatment. {way_out}")
    if sorted(match_labels(pd.Series(challenger.arms_), champion.arms_)) != list(
        range(len(champion.arms_))
    ):
        raise InputError(
            f"The champion's arms are {listing(champion.arms_)}, and the data's are now "
            f"{listing(challenger.arms_)}. {way_out}"
        )
    renamed = rows.assign(**{name: rows[column] for name, column in real.items()})
    arm = match_labels(rows[new.treatment], champion.arms_)
    return renamed.assign(**{old.treatment: pd.Index(champion.arms_).take(arm).array})


Side = tuple[PotentialOutcomeBounds, Roles, pd.DataFrame]


def _contest(challenging: Side, defending: Side) -> Contest:
    (challenger, roles, rows), (champion, old_roles, old_rows) = challenging, defending
    # The newer propensities weigh both, so that the two FCRs speak of one population.
    weights = roles.known(rows)["propensity"]
    if weights is None:
        weights = challenger.predict_propensity(rows[roles.covariates])
    old_roles = replace(old_roles, potential_outcomes=roles.potential_outcomes)
    ours, theirs = _widths(*challenging), _widths(champion, old_roles, old_rows)
    theirs = theirs[:, match_labels(pd.Series(challenger.arms_), champion.arms_)]
    finite = np.isfinite(ours) & np.isfinite(theirs)
    return Contest(
        rows=len(rows),
        challenger=evaluate_rows(challenger, roles, rows, propensity=weights).arms,
        champion=evaluate_rows(champion, old_roles, old_rows, propensity=weights).arms,
        width_ratio=float(ours[finite].sum() / theirs[finite].sum()) if finite.any() else np.nan,
        stricter=stricter_promises(challenger.get_params(), champion.get_params()),
    )


def _widths(model: PotentialOutcomeBounds, roles: Roles, rows: pd.DataFrame) -> np.ndarray:
    bounds = model.predict_bounds(rows[roles.covariates], **roles.known(rows)).to_numpy()
    return bounds[:, 1::2] - bounds[:, ::2]
