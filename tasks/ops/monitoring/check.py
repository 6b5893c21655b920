"""One check of the champion: count the new outcomes, and weigh the evidence."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bpcore import PotentialOutcomeBounds
from bpcore.data.numbers import as_numbers
from bpcore.data.outcomes import read_sample_weights
from bpcore.errors import InputError
from bpcore.evaluation import JudgedModel
from bpcore.numerics.cores import using_cores
from tasks.io.study.roles import CHANCE, Roles
from tasks.io.study.schema import Study
from tasks.ops.monitoring.evidence import Evidence
from tasks.ops.monitoring.ledger import Ledger
from tasks.ops.monitoring.new_rows import can_tell_apart, outcome_keys, people_keys, read_rows
from tasks.ops.retraining.drift import FEWEST_ROWS, covariate_drift
from tasks.ops.runtime.steps import step
from tasks.ops.tracking.models import model_of
from tasks.ops.tracking.runs import Run
from tasks.ops.tracking.studies import logged_roles, logged_rows, logged_table
from tasks.stages.testing.rows import judge_rows


@dataclass(frozen=True)
class Check:
    ledger: Ledger
    # The figures of this check's new outcomes, for the arms that have some.
    new: dict[str, dict[str, Any]]
    # For each arm, of all checks: `rows`, `fcr` and `evidence`, which raises the alarm at 1.
    total: dict[str, dict[str, Any]]
    new_rows: int
    # New outcomes of people who have been counted before.
    repeated_rows: int
    drift: dict[str, Any]


@step
def check(champion_run: Run, source: Study, ledger: Ledger | None) -> Check:
    """`source` says where the rows are and how to read them."""
    model = model_of(champion_run).model
    roles = replace(logged_roles(champion_run), potential_outcomes={})
    ledger = ledger or _first_ledger(champion_run, roles, model)
    with using_cores(source.n_jobs or -1):
        rows = read_rows(source, roles, model, champion_run)
    outcomes = outcome_keys(rows, roles, model)
    people = people_keys(rows, roles, outcomes)
    if not ledger.rows_differ and np.isin(ledger.old_outcomes, outcomes).mean() < 0.99:
        # Common rows would pass for old ones, and leave only the unusual to be judged.
        raise InputError(
            f"Many of this study's rows are alike, so the new ones in {source.data} cannot be told "
            "from the old. Give the whole file, with the champion's rows in it, or retrain with "
            "an `id`."
        )
    unseen = ~np.isin(outcomes, ledger.old_outcomes)
    fresh = unseen & ~np.isin(people, ledger.counted_people)
    labelled = rows[roles.outcome].notna().to_numpy()
    if roles.weights:
        labelled = labelled & (rows[roles.weights] != 0).to_numpy(bool, na_value=True)
    repeated = int((unseen & labelled & ~fresh).sum())
    judged = _judge(model, roles, rows[fresh]) if (fresh & labelled).any() else None
    if judged is None or not judged.rows.weights.importance.any():
        ledger = replace(ledger, idle=ledger.idle + 1)
        return Check(ledger, {}, _totals(model, ledger), 0, repeated, {})

    counted = judged.rows.weights.importance > 0
    ledger = ledger.counting(judged, people[fresh])
    ledger = replace(ledger, old_outcomes=np.union1d(ledger.old_outcomes, outcomes[fresh][counted]))
    new = {
        label: asdict(judged.result(arm))
        for arm, label in enumerate(model.arms_)
        if judged.known[:, arm].any()
    }
    if ledger.evidence.is_enough and not ledger.alarm:
        ledger = replace(ledger, alarm=_alarm(model, ledger, judged))
    drift = {}
    if counted.sum() >= FEWEST_ROWS:
        before = logged_table(champion_run, "ingest", "train")
        before = before[before[roles.outcome].notna()]
        encoder = model.model_.profile.encoder
        drift["covariates"] = covariate_drift(encoder, before, rows[fresh][counted])
    return Check(ledger, new, _totals(model, ledger), int(counted.sum()), repeated, drift)


def _judge(model: PotentialOutcomeBounds, roles: Roles, rows: pd.DataFrame) -> JudgedModel:
    """Survey weights are scaled within each call, and must be on one scale from night to night."""
    judged = judge_rows(model, roles, rows).guaranteed()
    if not roles.weights and CHANCE not in rows:
        return judged
    given = as_numbers(rows[roles.weights], "the weights") if roles.weights else np.ones(len(rows))
    if CHANCE in rows:
        # An arm's rows count alike whether they come in a large table or a small file.
        stands_for, arm = 1 / rows[CHANCE].to_numpy(), judged.rows.arm
        given = given * stands_for / pd.Series(stands_for).groupby(arm).transform("mean").to_numpy()
    scaled = read_sample_weights(roles.sample_weight(rows), len(rows))
    scale = given / np.where(scaled > 0, scaled, 1)
    return replace(
        judged, rows=judged.rows.with_weights(importance=judged.rows.weights.importance * scale)
    )


def _first_ledger(champion_run: Run, roles: Roles, model: PotentialOutcomeBounds) -> Ledger:
    rows = logged_rows(champion_run)
    tested = _judge(model, roles, logged_table(champion_run, "ingest", "test"))
    return Ledger(
        evidence=Evidence.none(model.fcr, tested),
        old_outcomes=outcome_keys(rows[rows[roles.outcome].notna()], roles, model),
        counted_people=np.zeros(0, np.uint64),
        totals=np.zeros((len(model.arms_), 3)),
        rows_differ=can_tell_apart(rows, roles, model),
    )


def _totals(model: PotentialOutcomeBounds, ledger: Ledger) -> dict[str, dict[str, Any]]:
    evidence = np.exp(np.minimum(ledger.evidence.log_by_arm, 100)).tolist()
    return {
        label: {"rows": int(rows), "fcr": missed / weight if weight else None, "evidence": shown}
        for label, (rows, weight, missed), shown in zip(
            model.arms_, ledger.totals.tolist(), evidence, strict=True
        )
    }


def _alarm(model: PotentialOutcomeBounds, ledger: Ledger, last: JudgedModel) -> str:
    arm = int(ledger.evidence.log_by_arm.argmax())
    rows, weight, missed = ledger.totals[arm]
    lately = last.result(arm)
    figures = f"{missed / weight:.3f} over all {rows:,.0f} new outcomes"
    if 0 < lately.rows < rows:
        figures = f"{lately.fcr:.3f} over the last {lately.rows:,} outcomes, and {figures}"
    return (
        f"misses more than the required {model.fcr:g}. In arm {model.arms_[arm]}, its FCR at the "
        f"alarm was {figures}."
    )
