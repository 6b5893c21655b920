"""Watch the champion on newly labelled rows, without training."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from bpcore.errors import InputError
from tasks.io.study.continuity import with_rows_from
from tasks.io.study.files import load_study
from tasks.ops.messages.failures import AlarmError, kill_told
from tasks.ops.messages.notices import Notices, Problem
from tasks.ops.monitoring.check import Check, check
from tasks.ops.monitoring.series import find_series, ledger_of, log_check
from tasks.ops.retraining.freshness import stale_after
from tasks.ops.retraining.telling import tell_of_drift
from tasks.ops.runtime.progress import announce
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.discretion import flow
from tasks.ops.tracking.flow_run import tracked_flow, waited_behind
from tasks.ops.tracking.flow_summary import describe, ended_as, summarise
from tasks.ops.tracking.names import is_study_file, model_name
from tasks.ops.tracking.registry import Registry
from tasks.ops.tracking.studies import logged_study

RESULT_FORMAT = 1


@flow(name="monitor")
def monitor_champion(
    name: str, file: str | Path | None = None, query: str | None = None
) -> dict[str, Any]:
    """Judge the champion of a model, given by its name or its study file, on the rows in `file`.

    Without `file`, the rows are the study's data. Rows that have been seen before are passed over.
    """
    with tracked_flow(watched=True):
        registry = Registry(connect(), model_name(name))
        notices = Notices(registry.name, "monitor")
        with registry.sole_access(), kill_told(notices):
            state, result = _monitor(registry, notices, name, file, query)
            registry.note_check("monitor", state, result["reason"])
            if result["alarm"]:
                notices.clear(Problem.FAILED)
                raise AlarmError(result["reason"], result)
    return ended_as(state, result)


def _monitor(
    registry: Registry, notices: Notices, target: str, file: str | Path | None, query: str | None
) -> tuple[str, dict[str, Any]]:
    champion = registry.gated_champion()
    champion_run = registry.run_of(champion)
    study = load_study(target) if is_study_file(target) else logged_study(champion_run)
    series = find_series(registry, champion)
    if study.source and file is None:
        raise InputError(f"`{study.name}` makes its own rows. Name a file of labelled rows.")
    announce("Reading the data")
    found = check(champion_run, with_rows_from(study, file, query), ledger_of(series))
    if not found.new_rows and waited_behind(registry.note("last_monitor")):
        found = replace(found, ledger=replace(found.ledger, idle=found.ledger.idle - 1))
    series = log_check(registry, champion, series, found)

    state, reason = _outcome(found, champion.number)
    warnings = tell_of_drift(notices, champion.number, found.drift)
    if study.event or any(one.event for one in study.also.values()):
        warnings.append(
            "Where follow-up is still growing, this check can miss a change or see a false one, as "
            "times arrive in order of size. `bp retrain` looks for one in a way that allows for it."
        )
    if found.repeated_rows:
        warnings.append(
            f"{found.repeated_rows:,} new outcomes were passed over, since each person counts once."
        )
    for problem, stands in {Problem.MISSES: "Alarm", Problem.STALE: "StaleData"}.items():
        if state == stands:
            notices.report(problem, reason, [champion.number if stands == "Alarm" else ""])
        else:
            notices.clear(problem)
    sides = {"the champion, in this check": found.new, "the champion, in all checks": found.total}
    series.describe(describe(reason, warnings, sides))
    summarise(series, reason, warnings, sides)
    outcomes = {
        name: {"required_fcr": one.ledger.evidence.required, "new": one.new, "total": one.total}
        for name, one in found.outcomes.items()
    }
    return state, {
        "format": RESULT_FORMAT,
        "name": registry.name,
        "champion_version": champion.number,
        "run_id": series.id,
        "required_fcr": found.ledger.evidence.required,
        "checks": found.ledger.checks,
        "new_rows": found.new_rows,
        "new": found.new,
        "total": found.total,
        "drift": found.drift,
        "alarm": bool(found.ledger.alarm),
        "reason": reason,
        "warnings": warnings,
    } | ({"outcomes": outcomes} if outcomes else {})


def _outcome(found: Check, version: int) -> tuple[str, str]:
    """The name of the flow run's state, and its reason."""
    if found.ledger.alarm:
        return "Alarm", (
            f"Version {version} {found.ledger.alarm} If the outcome has changed, `bp retrain` "
            "replaces it once enough rows have come in since the change."
        )
    if found.ledger.idle >= stale_after():
        return "StaleData", (
            f"The last {found.ledger.idle} checks found no new person with an outcome, so version "
            f"{version} is not being watched. Check the job that exports the data."
        )
    if not found.new_rows:
        return "NothingNew", "Nothing to do: there is no new person with an outcome."
    return "NoAlarm", (
        f"No alarm: with {found.new_rows:,} new outcomes, version {version} is not shown to miss "
        f"the required FCR of {found.ledger.evidence.required:g}."
    )
