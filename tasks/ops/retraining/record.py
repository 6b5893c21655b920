"""What a retraining records, and how the next one knows that it has nothing to do."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from typing import Any

import pandas as pd

from tasks.io.store import Entry
from tasks.io.store.parquet import table_to_parquet
from tasks.io.study.ingestion import roles_of
from tasks.io.study.row_keys import rows_digest
from tasks.io.study.schema import Study
from tasks.ops.publish import REPORT_FILE, RESULT_FILE, arm_metrics, keep_report
from tasks.ops.retraining.contest import Judged
from tasks.ops.retraining.gate import Verdict
from tasks.ops.tracking.layout import PROMOTED, VERDICT
from tasks.ops.tracking.registry import FINGERPRINT, FORMAT, HELD, Registry, Version
from tasks.ops.tracking.runs import Run, metric_labels


def settings_of(study: Study) -> dict[str, Any]:
    """All but the keys that only say how to come by the rows and the covariates."""
    # Defaults are left out, so that a key added by a later version changes no fingerprint.
    ignored = {"data", "query", "description", "read", "covariates", "exclude", "n_jobs", "target"}
    return study.model_dump(mode="json", exclude=ignored, exclude_defaults=True)


def fingerprint(study: Study, ingested: Entry, digest: str | None = None) -> str:
    """The same for the same values and settings, wherever the file is and however it is sorted."""
    facts = ingested.facts
    digest = digest or facts["data_digest"]
    parts = [settings_of(study), digest, sorted(facts["roles"]["covariates"])]
    parts += [facts[key] for key in ("target_digest",) if key in facts]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def first_fingerprint(study: Study, ingested: Entry) -> str:
    """As release 5419554 took it, which left out the rows that have no outcome."""
    roles, rows = roles_of(ingested), pd.concat(map(ingested.table, ("train", "test")))
    return fingerprint(
        study, ingested, rows_digest(rows[roles.columns].dropna(subset=roles.outcome))
    )


def already_decided(
    registry: Registry,
    champion: Version,
    fingerprint: str,
    *,
    first: Callable[[], str] | None = None,
    still_held: bool = False,
) -> str | None:
    """Why there is nothing to do, or None. A run that failed has decided nothing.

    `first` gives the fingerprint to compare with versions that have no format tag.
    """
    of_first_release = cache(first) if first else lambda: fingerprint

    def is_same(version: Version) -> bool:
        today = fingerprint if FORMAT in version.tags else of_first_release()
        return version.tags.get(FINGERPRINT) == today

    same = "Nothing to do: the data and settings are unchanged since"
    if is_same(champion):
        return f"{same} the champion, version {champion.number}, was trained."
    for version in registry.versions():
        verdict = version.tags.get(VERDICT)
        stands = verdict and (verdict != HELD or still_held) and version.number > champion.number
        if stands and is_same(version):
            return (
                f"{same} version {version.number} was {verdict}. "
                f"Version {champion.number} stays the champion."
            )
    return None


def champion_result(registry: Registry, champion: Version, reason: str) -> dict[str, Any]:
    run = registry.run_of(champion)
    return json.loads(run.read_file(RESULT_FILE)) | {
        "report": keep_report(registry.name, run.id, run.read_file(REPORT_FILE)),
        "model_version": champion.number,
        "champion_version": champion.number,
        "trained": False,
        "promoted": False,
        "reason": reason,
        "held": False,
        "judged": None,
        "drift": {},
    }


def log_decision(run: Run, judged: Judged, verdict: Verdict) -> dict[str, Any]:
    """Returns what `bp retrain --json` adds to a run's result."""
    contest = asdict(judged.contest)
    shifts = {name: found["shift"] for name, found in judged.drift.get("covariates", {}).items()}
    run.tag(PROMOTED, verdict.promoted)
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
        "held": verdict.held,
        "drift": judged.drift,
        "warnings": list(judged.warnings),
    }
