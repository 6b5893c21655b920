"""What a run found, as its JSON and as its report."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tasks.store import Entry
from tasks.study.ingestion import roles_of
from tasks.study.schema import Study
from tasks.tracking.registry import MODEL_FOLDER
from tasks.validate import model_in

RESULT_FORMAT = 1
_CONTEST = ("judged", "promoted", "reason", "drift")


@dataclass(frozen=True)
class Stages:
    ingested: Entry
    confounded: Entry
    validated: Entry
    evaluated: Entry
    # For each stage, whether all of it came from the cache.
    reused: dict[str, bool]


def result_of(run_id: str, study: Study, stages: Stages) -> dict[str, Any]:
    read, sampled, tested = stages.ingested.facts, stages.confounded.facts, stages.evaluated.facts
    dropped = read["dropped"] | sampled["dropped"]
    return {
        "format": RESULT_FORMAT,
        "name": study.name,
        "description": study.description,
        "run_id": run_id,
        "model_uri": f"runs:/{run_id}/{MODEL_FOLDER}",
        "treatment": read["roles"]["treatment"],
        "control": read["control"],
        "leaks": read["leaks"],
        "outcome": read["roles"]["outcome"],
        "covariates": read["roles"]["covariates"],
        "required_fcr": study.fcr,
        "seed": study.seed,
        "data_digest": read["data_digest"],
        "rows": {"train": sampled["rows"], "test": read["rows"]["test"]},
        "dropped": {reason: count for reason, count in dropped.items() if count},
        "fcr_is_estimated": tested["estimated"],
        "test": tested["arms"],
        "groups": tested["groups"],
        "notes": [*read["notes"], *tested["notes"]],
        "warnings": [*read["warnings"], *tested["warnings"], *_misses(study, tested["arms"])],
        "reused": stages.reused,
    }


def _misses(study: Study, arms: dict[str, dict[str, Any]]) -> list[str]:
    guard = (
        "--calibration cross with --confidence" if study.calibration == "paper" else "--confidence"
    )
    return [
        f"In arm {arm} the test FCR is {found['fcr']:.3f}, above the required {study.fcr:g} by "
        f"more than the test's sampling error. One fit's FCR varies by chance; {guard} guards "
        "against that."
        for arm, found in arms.items()
        if found["fcr_low"] > study.fcr
    ]


def render_run(
    study: Study, stages: Stages, result: dict[str, Any], comparison: pd.DataFrame | None
) -> tuple[str, bytes]:
    from tasks.report import RunSummary, bounds_plot, render_report

    roles, rows = roles_of(stages.ingested), stages.ingested.table("test")
    summary = RunSummary(
        name=study.name,
        description=study.description,
        model=model_in(stages.validated),
        evaluation=stages.evaluated.state("evaluation"),
        X_test=rows[roles.covariates],
        treatment_test=rows[roles.treatment],
        y_test=rows[roles.outcome],
        potential_outcomes=roles.true_outcomes(rows),
        outcome_name=roles.outcome,
        treatment_name=roles.treatment,
        safe_range=study.safe_range,
        dropped=result["dropped"],
        split_counts=result["rows"],
        notes=tuple(result["notes"]),
        warnings=tuple(result["warnings"]),
        comparison=comparison,
        contest={key: result[key] for key in _CONTEST} if "judged" in result else None,
        **roles.known(rows),
    )
    return render_report(summary), bounds_plot(summary)
