"""Gated retraining: the champion changes only for a challenger that has earned it."""

from typing import Any

from prefect import flow, get_run_logger

from bpcore.errors import FCRNotMetError
from flows.study import as_study, run_name, run_stages
from tasks.ingest import ingest
from tasks.publish import RESULT_FILE, publish
from tasks.retraining import record
from tasks.retraining.contest import judge
from tasks.retraining.gate import Verdict, decide
from tasks.runtime.faults import RunError
from tasks.store import open_store
from tasks.strict_json import to_json
from tasks.study.schema import Study
from tasks.tracking.connection import connect
from tasks.tracking.flow_run import tracked_flow
from tasks.tracking.registry import FINGERPRINT, REJECTED, REPLACED, VERDICT, Registry, Version
from tasks.tracking.runs import Run, open_run, start_run
from tasks.tracking.studies import logged_roles


class NoFitModelError(FCRNotMetError):
    """Neither model meets the required FCR. `details` is the run's result all the same."""

    def __init__(self, reason: str, details: dict[str, Any]) -> None:
        super().__init__(reason)
        self.details = details


@flow(name="retrain")
def retrain_study(study: str | Study) -> dict[str, Any]:
    """Train a challenger on the study's current data, and promote it if it passes the gate."""
    with tracked_flow():
        study = as_study(study)
        registry = Registry(connect(), study.name)
        with registry.sole_access():
            return _retrain(study, registry)


def _retrain(study: Study, registry: Registry) -> dict[str, Any]:
    store, champion = open_store(), registry.champion()
    champion_run = open_run(registry.client, champion.run_id) if champion else None
    ingested = ingest(store, study, logged_roles(champion_run).observed if champion_run else ())
    fingerprint = record.fingerprint(study, ingested)
    if champion and (reason := record.already_decided(registry, champion, fingerprint)):
        get_run_logger().info("%s", reason)
        return record.champion_result(registry, champion, reason)

    with start_run(study.name, run_name(study), "retrain") as run:
        try:
            stages = run_stages(run, store, study, ingested)
        except FCRNotMetError as error:
            reason = f"Not promoted: no challenger could be trained. {error}"
            raise NoFitModelError(reason, {"promoted": False, "reason": reason}) from error
        judged = judge(stages, champion_run)
        verdict = decide(judged.contest, study.fcr)
        result = publish(run, study, stages) | record.log_decision(run, judged, verdict)
        result["warnings"] += judged.warnings
        result |= {"model_version": None, "champion_version": champion and champion.number}
        run.log_file(RESULT_FILE, to_json(result))
        if verdict.alarm:
            raise NoFitModelError(verdict.reason, result)
        get_run_logger().info("%s", verdict.reason)
        return result | _enact(verdict, registry, run, champion, fingerprint)


def _enact(
    verdict: Verdict, registry: Registry, run: Run, champion: Version | None, fingerprint: str
) -> dict[str, int]:
    """The alias moves last, in one write, so that no failure before it can move the champion."""
    tags = {FINGERPRINT: fingerprint}
    if not verdict.promoted:
        return {"model_version": registry.register(run, tags | {VERDICT: REJECTED}).number}
    if champion:
        tags[REPLACED] = str(champion.number)
    version = registry.register(run, tags)
    run.finish()
    if registry.champion() != champion:
        raise RunError("The champion changed during this retraining, and is left alone. Run again.")
    registry.crown(version.number)
    return {"model_version": version.number, "champion_version": version.number}
