"""What a retraining records, and how the next one knows that it has nothing to do."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

from tasks.publish import REPORT_FILE, RESULT_FILE, arm_metrics, keep_report
from tasks.retraining.contest import Judged
from tasks.retraining.gate import Verdict
from tasks.store import Entry
from tasks.store.parquet import table_to_parquet
from tasks.study.schema import Study
from tasks.tracking.registry import FINGERPRINT, VERDICT, Registry, Version
from tasks.tracking.runs import Run, metric_labels, open_run


def fingerprint(study: Study, ingested: Entry) -> str:
    """The same for the same values and settings, wherever the file is and however it is sorted."""
    # Defaults are left out, so that a key added by a later version changes no fingerprint.
    ignored = {"data", "description", "read", "covariates"}
    settings = study.model_dump(mode="json", exclude=ignored, exclude_defaults=True)
    facts = ingested.facts
    parts = [settings, facts["data_digest"], sorted(facts["roles"]["covariates"])]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def already_decided(registry: Registry, champion: Version, fingerprint: str) -> str | None:
    """Why there is nothing to do, or None. A run that failed has decided nothing."""
    same = "Nothing to do: the data and settings are unchanged since"
    if champion.tags.get(FINGERPRINT) == fingerprint:
        return f"{same} the champion, version {champion.number}, was trained."
    for version in registry.versions():
        is_later = version.number > champion.number
        if is_later and VERDICT in version.tags and version.tags.get(FINGERPRINT) == fingerprint:
            return (
                f"{same} version {version.number} was {version.tags[VERDICT]}. "
                f"Version {champion.number} stays the champion."
            )
    return None


def champion_result(registry: Registry, champion: Version, reason: str) -> dict[str, Any]:
    run = open_run(registry.client, champion.run_id)
    return json.loads(run.read_file(RESULT_FILE)) | {
        "report": keep_report(registry.name, run.id, run.read_file(REPORT_FILE)),
        "model_version": champion.number,
        "champion_version": champion.number,
        "trained": False,
        "promoted": False,
        "reason": reason,
        "judged": None,
        "drift": {},
    }


def log_decision(run: Run, judged: Judged, verdict: Verdict) -> dict[str, Any]:
    """Returns what `bp retrain --json` adds to a run's result."""
    contest = asdict(judged.contest)
    shifts = {name: found["shift"] for name, found in judged.drift.get("covariates", {}).items()}
    run.tag("bp.promoted", verdict.promoted)
    run.tag("bp.reason", verdict.reason)
    run.log(
        metrics=arm_metrics("challenger", contest["challenger"])
        | arm_metrics("champion", contest["champion"] or {})
        | {"width_ratio": contest["width_ratio"]}
    )
    run.log(metrics={f"shift_{m}": shifts[name] for name, m in metric_labels(list(shifts)).items()})
    run.log_file("judge/rows.parquet", bytes(table_to_parquet(judged.trace)))
    return {
        "trained": True,
        "promoted": verdict.promoted,
        "reason": verdict.reason,
        "judged": contest,
        "drift": judged.drift,
    }
