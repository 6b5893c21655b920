"""Gated retraining: the champion changes only for a challenger that has earned it."""

from dataclasses import asdict, replace
from typing import Any

from prefect import flow

from bpcore.errors import FCRNotMetError
from flows.study import as_study, run_name, run_stages
from tasks.ingest import ingest
from tasks.messages.failures import AlarmError, kill_told
from tasks.messages.notices import Notices, Problem
from tasks.publish import RESULT_FILE, publish
from tasks.retraining import record, telling
from tasks.retraining.contest import judge
from tasks.retraining.freshness import Freshness
from tasks.retraining.gate import Verdict, decide, held_back
from tasks.retraining.holds import Hold, find_holds
from tasks.retraining.succession import succeeding
from tasks.runtime.faults import RunError
from tasks.store import Entry, open_store
from tasks.strict_json import to_json
from tasks.study.ingestion import roles_of
from tasks.study.schema import Study
from tasks.tracking.connection import connect
from tasks.tracking.flow_run import tracked_flow
from tasks.tracking.flow_summary import describe, ended_as, summarise
from tasks.tracking.layout import VERDICT
from tasks.tracking.registry import (
    FINGERPRINT,
    HELD,
    REJECTED,
    REPLACED,
    Registry,
    Version,
)
from tasks.tracking.runs import Run, start_run


class NoFitModelError(AlarmError):
    """Neither model meets the required FCR. `details` is the run's result all the same."""


@flow(name="retrain")
def retrain_study(study: str | Study) -> dict[str, Any]:
    """Train a challenger on the study's current data, and promote it if it passes the gate."""
    with tracked_flow(watched=True):
        study = as_study(study)
        registry, notices = Registry(connect(), study.name), Notices(study.name, "retrain")
        with registry.sole_access(), kill_told(notices):
            try:
                state, result = _retrain(study, registry, notices)
            except NoFitModelError as error:
                registry.note_check("retrain", "Failed", str(error))
                raise
            registry.note_check("retrain", state, result["reason"])
    return ended_as(state, result)


def _retrain(written: Study, registry: Registry, notices: Notices) -> tuple[str, dict[str, Any]]:
    champion = registry.champion()
    study, also = succeeding(written, registry.run_of(champion) if champion else None)
    ingested = ingest(open_store(), study, also)
    seen = Freshness.of(ingested, registry.note("data"))
    holds = find_holds(registry, champion, study, ingested, seen)
    if champion and seen.loss() and all(hold.problem != Problem.SHRANK for hold in holds):
        # It is another data set, so tomorrow's export is not measured against the old one's size.
        seen = replace(seen, rows=seen.rows[-1:])
    registry.set_note("data", asdict(seen))
    warnings = telling.tell_of_data(notices, seen, holds)

    fingerprint = record.fingerprint(written, ingested)
    reason = champion and record.already_decided(
        registry,
        champion,
        fingerprint,
        first=lambda: record.first_fingerprint(written, ingested),
        still_held=bool(holds),
    )
    if champion and reason:
        warnings += telling.monitors_alarm(notices)
        result = record.champion_result(registry, champion, reason)
        result["warnings"] = list(dict.fromkeys([*warnings, *result["warnings"]]))
        summarise(registry.run_of(champion), reason, warnings, {})
        return "StaleData" if seen.staleness() else "NothingToDo", result

    used = set(roles_of(ingested).covariates)
    dropped = [name for leak in seen.leaks for name in leak if name not in used]
    with start_run(study.name, run_name(study), "retrain") as run:
        result = _challenge(run, study, ingested, champion, holds, warnings, dropped, fingerprint)
    # Again, since the first retraining of a study has no registered model to note it on.
    registry.set_note("data", asdict(seen))
    return "Promoted" if result["promoted"] else "Held" if result["held"] else "Rejected", result


def _challenge(
    run: Run,
    study: Study,
    ingested: Entry,
    champion: Version | None,
    holds: list[Hold],
    warnings: list[str],
    dropped_leaks: list[str],
    fingerprint: str,
) -> dict[str, Any]:
    registry, notices = Registry(run.client, study.name), Notices(study.name, "retrain")
    try:
        stages = run_stages(run, open_store(), study, ingested)
    except FCRNotMetError as error:
        # The refusal itself may describe people, and so stays out of the message.
        refused = "Not promoted: no challenger could be trained."
        notices.report(Problem.FAILED, f"{refused} `bp status {study.name}` says why.", [refused])
        reason = f"{refused} {error}"
        raise NoFitModelError(reason, {"promoted": False, "reason": reason}) from error
    champion_run = registry.run_of(champion) if champion else None
    judged = judge(stages, champion_run, [*study.exclude, *dropped_leaks])
    verdict = decide(judged.contest, study.fcr)
    if holds:
        verdict = held_back(verdict, holds[0].reason)
    if champion:
        warnings = warnings + telling.tell_of_drift(notices, champion.number, judged.drift)
        warnings += [] if verdict.promoted else telling.monitors_alarm(notices)

    told = replace(judged, warnings=(*warnings, *judged.warnings))
    result = publish(run, study, stages, decision=record.log_decision(run, told, verdict))
    result |= {"model_version": None, "champion_version": champion and champion.number}
    sides = {side: result["judged"][side] for side in ("champion", "challenger")}
    run.describe(describe(verdict.reason, result["warnings"], sides))
    run.log_file(RESULT_FILE, to_json(result))
    summarise(run, verdict.reason, result["warnings"], sides)
    if not verdict.alarm:
        _enact(verdict, registry, run, champion, fingerprint, result)
    telling.tell_of_verdict(notices, verdict, judged, holds, result["champion_version"])
    if verdict.alarm:
        raise NoFitModelError(verdict.reason, result)
    return result


def _enact(
    verdict: Verdict,
    registry: Registry,
    run: Run,
    champion: Version | None,
    fingerprint: str,
    result: dict[str, Any],
) -> None:
    """Register the challenger, and put its place in `result`. The alias moves last."""
    tags = {FINGERPRINT: fingerprint}
    if not verdict.promoted:
        tags[VERDICT] = HELD if verdict.held else REJECTED
    elif champion:
        tags[REPLACED] = str(champion.number)
    result["model_version"] = number = registry.register(run, tags, verdict.reason).number
    if verdict.promoted:
        if registry.champion() != champion:
            raise RunError(
                "The champion changed during this retraining, and is left alone. Run again."
            )
        result["champion_version"] = number
    run.log_file(RESULT_FILE, to_json(result))
    run.finish()
    if verdict.promoted:
        registry.crown(number, verdict.reason)
