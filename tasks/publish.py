"""After the stages: the model, the metrics, the report and the result, all logged to the run."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bpcore.storage.pyfunc import Usage
from tasks.runtime.home import open_home, write_whole
from tasks.runtime.steps import step
from tasks.store import Entry
from tasks.study.ingestion import roles_of
from tasks.study.schema import Study
from tasks.tracking.models import log_model
from tasks.tracking.registry import MODEL_FOLDER
from tasks.tracking.runs import Run, metric_labels
from tasks.validate import model_file, model_in

RESULT_FORMAT = 1
REPORT_FILE, RESULT_FILE = "report.html", "result.json"
_CONTEST = ("judged", "promoted", "reason", "drift")


@dataclass(frozen=True)
class Stages:
    ingested: Entry
    confounded: Entry
    validated: Entry
    evaluated: Entry
    # For each stage, whether all of it came from the cache.
    reused: dict[str, bool]


@step
def publish(
    run: Run,
    study: Study,
    stages: Stages,
    comparison: pd.DataFrame | None = None,
    decision: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Returns what `bp run --json` prints, short of the model's place in the registry."""
    roles, result = roles_of(stages.ingested), _result(run, study, stages)
    usage = Usage(
        study.safe_range,
        roles.id,
        roles.groups,
        roles.propensity,
        study.read.missing,
        study.risk,
        study.correlation,
    )
    log_model(run, model_file(stages.validated), usage)
    run.log(metrics=arm_metrics("test", result["test"]))
    run.tag("bp.test_fcr", "estimated" if result["fcr_is_estimated"] else "true outcomes")
    if comparison is not None:
        result["comparison"] = comparison.to_dict("records")
    if decision:
        result |= decision | {"warnings": [*result["warnings"], *decision["warnings"]]}

    report, plot = _render(study, stages, result, comparison)
    run.log_file(REPORT_FILE, report)
    run.log_file("bounds.png", plot)
    return result | {"report": keep_report(study.name, run.id, report.encode())}


def keep_report(name: str, run_id: str, content: bytes) -> str:
    """A copy in the home, which opens in a browser wherever MLflow keeps its files."""
    path = open_home().report(name, run_id)
    write_whole(path, content)
    return str(path)


def arm_metrics(prefix: str, arms: dict[str, dict[str, Any]]) -> dict[str, Any]:
    labels = metric_labels(list(arms))
    return {
        f"{prefix}_{name}_{labels[arm]}": value
        for arm, figures in arms.items()
        for name, value in figures.items()
    }


def _result(run: Run, study: Study, stages: Stages) -> dict[str, Any]:
    read, sampled, tested = stages.ingested.facts, stages.confounded.facts, stages.evaluated.facts
    dropped = read["dropped"] | sampled["dropped"]
    return {
        "format": RESULT_FORMAT,
        "name": study.name,
        "description": study.description,
        "run_id": run.id,
        "model_uri": f"runs:/{run.id}/{MODEL_FOLDER}",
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


def _render(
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
