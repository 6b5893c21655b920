"""Gated retraining: the champion changes only for a challenger that has earned it."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from bpcore.errors import FCRNotMetError
from flows.stages import as_study, run_stages
from tasks.io.store import Entry, open_store
from tasks.io.strict_json import to_json
from tasks.io.study.ingestion import roles_of
from tasks.io.study.schema import Study
from tasks.ops.messages.failures import AlarmError, kill_told
from tasks.ops.messages.notices import Notices, Problem
from tasks.ops.publish import RESULT_FILE, publish
from tasks.ops.retraining import record, telling
from tasks.ops.retraining.arrivals import arrival_warnings, with_arrivals
from tasks.ops.retraining.contest import judge
from tasks.ops.retraining.freshness import Freshness
from tasks.ops.retraining.gate import Verdict, decide, held_back
from tasks.ops.retraining.holds import Hold, find_holds
from tasks.ops.retraining.succession import (
    changed_aims,
    intact_run,
    succeeding_the_champion,
    uncontested,
)
from tasks.ops.runtime.faults import RunError
from tasks.ops.runtime.progress import announce
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.discretion import flow
from tasks.ops.tracking.flow_run import tracked_flow, waited_behind
from tasks.ops.tracking.flow_summary import describe, ended_as, summarise
from tasks.ops.tracking.layout import VERDICT
from tasks.ops.tracking.registry import (
    FINGERPRINT,
    HELD,
    PINNED,
    REJECTED,
    REPLACED,
    Registry,
    Version,
)
from tasks.ops.tracking.runs import Run, start_run
from tasks.ops.tracking.titles import run_name
from tasks.stages.ingest import ingest


class NoFitModelError(AlarmError):
    """Neither model meets the required FCR. `details` is the run's result all the same."""


class _OvertakenError(RunError):
    """A rollback, a pin or an edit in MLflow came between the contest and its verdict."""


@dataclass(frozen=True)
class _Incumbent:
    version: Version | None
    # Its run, where the challenger is to be judged against it; or else why it is not.
    run: Run | None
    excuse: str | None = None


@flow(name="retrain")
def retrain_study(study: str | Study) -> dict[str, Any]:
    """Train a challenger on the study's current data, and promote it if it passes the gate."""
    with tracked_flow(watched=True):
        state, result = retrain_alone(as_study(study))
    return ended_as(state, result)


def retrain_alone(study: Study, *, erasing: bool = False) -> tuple[str, dict[str, Any]]:
    """The state's name, and the result. With `erasing`, the champion has to go however good."""
    registry, notices = Registry(connect(), study.name), Notices(study.name, "retrain")
    with registry.sole_access(), kill_told(notices):
        try:
            try:
                state, result = _retrain(study, registry, notices, erasing)
            except _OvertakenError:
                announce("The champion has changed meanwhile, so the challenger is judged again")
                state, result = _retrain(study, registry, notices, erasing)
        except NoFitModelError as error:
            registry.note_check("retrain", "Failed", str(error))
            raise
        registry.note_check("retrain", state, result["reason"])
    return state, result


def _retrain(
    written: Study, registry: Registry, notices: Notices, erasing: bool
) -> tuple[str, dict[str, Any]]:
    champion = registry.champion()
    champion_run = intact_run(registry, champion)
    incumbent = _Incumbent(champion, champion_run)
    if champion and (erasing or not champion_run):
        why = "holds a person who is to be forgotten" if erasing else "has lost its files"
        incumbent = _Incumbent(champion, None, f"the champion, version {champion.number}, {why}")
    study, also = succeeding_the_champion(written)
    announce("Reading the data")
    ingested = ingest(open_store(), study, also)
    queued = erasing or waited_behind(registry.note("last_retrain"))
    seen = Freshness.of(ingested, registry.note("data"), queued=queued)
    holds = find_holds(registry, champion, champion_run, study, ingested, seen)
    if erasing and champion and PINNED not in champion.tags:
        # What a rollback would keep is the very model that has to go.
        holds = [hold for hold in holds if hold.problem != Problem.HELD]
    if champion and seen.loss() and all(hold.problem != Problem.SHRANK for hold in holds):
        # It is another data set, so tomorrow's export is not measured against the old one's size.
        seen = replace(seen, rows=seen.rows[-1:])
    registry.set_note("data", asdict(seen))
    warnings = telling.tell_of_data(notices, seen, holds)

    fingerprint = record.fingerprint(written, ingested)
    reason = None
    if champion and incumbent.run:
        reason = record.already_decided(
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

    ingested = with_arrivals(open_store(), registry, ingested, seen.since)
    used = set(roles_of(ingested).covariates)
    dropped = [name for leak in seen.leaks for name in leak if name not in used]
    with start_run(study.name, run_name(study), "retrain") as run:
        result = _challenge(run, study, ingested, incumbent, holds, warnings, dropped, fingerprint)
    # Again, since the first retraining of a study has no registered model to note it on.
    registry.set_note("data", asdict(seen))
    return "Promoted" if result["promoted"] else "Held" if result["held"] else "Rejected", result


def _challenge(
    run: Run,
    study: Study,
    ingested: Entry,
    incumbent: _Incumbent,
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
    champion = incumbent.version
    barred = [*study.exclude, *dropped_leaks]
    judged = judge(stages, incumbent.run, barred, changed_aims(study, incumbent.run))
    if incumbent.excuse:
        verdict = uncontested(judged.contest, study.fcr, incumbent.excuse)
    else:
        verdict = decide(judged.contest, study.fcr)
    if holds:
        verdict = held_back(verdict, holds[0].reason)
    if champion:
        warnings = warnings + telling.tell_of_drift(notices, champion.number, judged.drift)
        warnings += [] if verdict.promoted else telling.monitors_alarm(notices)

    changes = (own.appraisal.since for own in stages.outcomes.values() or [stages])
    warnings = warnings + arrival_warnings(ingested, next(filter(None, changes), None))
    told = replace(judged, warnings=(*warnings, *judged.warnings))
    result = publish(run, study, stages, decision=record.log_decision(run, told, verdict))
    result |= {"model_version": None, "champion_version": champion and champion.number}
    sides = {side: result["judged"][side] for side in ("champion", "challenger")}
    run.describe(describe(verdict.reason, result["warnings"], sides, result["finding"]))
    run.log_file(RESULT_FILE, to_json(result))
    summarise(run, verdict.reason, result["warnings"], sides, result["finding"])
    if not verdict.alarm:
        with registry.steady():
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
    if registry.champion() != champion:
        raise _OvertakenError(
            "The champion changed during this retraining, and is left alone. Run again."
        )
    tags = {FINGERPRINT: fingerprint}
    if not verdict.promoted:
        tags[VERDICT] = HELD if verdict.held else REJECTED
    elif champion:
        tags[REPLACED] = str(champion.number)
    result["model_version"] = number = registry.register(run, tags).number
    if verdict.promoted:
        result["champion_version"] = number
    run.log_file(RESULT_FILE, to_json(result))
    run.finish()
    if verdict.promoted:
        registry.crown(number, verdict.reason)
