"""After the stages: the model, the metrics, the report and the result, all logged to the run."""

from pathlib import Path
from typing import Any

import pandas as pd

from bpcore.finding.balance import JointFinding
from tasks.io.strict_json import to_json
from tasks.io.study.ingestion import roles_of
from tasks.io.study.schema import Study
from tasks.io.study.usage import usage_of
from tasks.io.tables.leaks import is_leak_warning
from tasks.ops.runtime.home import open_home, write_whole
from tasks.ops.runtime.steps import step
from tasks.ops.scoring.price import threshold_of
from tasks.ops.tracking.layout import LEAK
from tasks.ops.tracking.models import log_model
from tasks.ops.tracking.runs import Run, metric_labels
from tasks.ops.tracking.studies import settings_logged
from tasks.present.outcomes import as_calibrated, joint_finding, joint_result
from tasks.present.report import render_run
from tasks.present.result import Stages, decision_metrics, result_of
from tasks.stages.validate import model_file

REPORT_FILE, RESULT_FILE = "report.html", "result.json"


@step
def publish(
    run: Run,
    study: Study,
    stages: Stages,
    comparison: pd.DataFrame | None = None,
    decision: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Returns what `bp run --json` prints, short of the model's place in the registry."""
    roles = roles_of(stages.ingested)
    threshold, unspent = threshold_of(study, stages.ingested, stages.validated)
    warnings = [*(decision["warnings"] if decision else ()), *unspent]
    if joint := joint_finding(run.id, study, stages) if study.also else None:
        result = joint_result(run.id, study, stages, joint, warnings)
    else:
        result = result_of(run.id, study, stages, warnings)
    if threshold:
        result["price_threshold"] = threshold.price
    usage = usage_of(study, roles, threshold, list(stages.outcomes))
    model_id = log_model(run, study.name, model_file(stages.validated), usage)
    run.log(metrics=_metrics(result), model_id=model_id)
    if any(map(is_leak_warning, result["warnings"])):
        run.tag(LEAK, True)
    run.tag("bp.scale", result["scale"])
    run.tag("bp.test_fcr", "estimated" if result["fcr_is_estimated"] else "true outcomes")
    if comparison is not None:
        result["comparison"] = comparison.to_dict("records")
    if decision:
        result |= decision | {"warnings": result["warnings"]}

    if joint:
        report, plot = _publish_outcomes(run, study, stages, result, comparison, joint)
    else:
        report, plot = render_run(study, stages, result, comparison)
    run.log_file(REPORT_FILE, report)
    run.log_file("bounds.png", plot)
    return result | {"report": keep_report(study.name, run.id, report.encode())}


def _publish_outcomes(
    run: Run,
    study: Study,
    stages: Stages,
    result: dict[str, Any],
    comparison: pd.DataFrame | None,
    joint: JointFinding,
) -> tuple[str, bytes]:
    """A nested run and a report for each. Returns the first's, which is the study's too."""
    rendered: list[tuple[str, bytes]] = []
    studies = as_calibrated(study, stages)
    for name, own in stages.outcomes.items():
        found, is_first = result["outcomes"][name], not rendered
        with run.child(name, "outcome") as child:
            found["run_id"] = child.id
            child.log(settings_logged(studies[name]), _metrics(found))
            assert own.weighted is not None
            stored = {"propensity": own.weighted, "validate": own.validated}
            for stage, entry in (stored | {"evaluate": own.evaluated}).items():
                child.log_entry(stage, entry)
            child.log_file(RESULT_FILE, to_json(found))
            shown = result | {key: found[key] for key in ("rows", "dropped")}
            report, plot = render_run(
                studies[name], own, shown, comparison if is_first else None, joint
            )
            child.log_file(REPORT_FILE, report)
            child.log_file("bounds.png", plot)
        write_whole(Path(found["report"]), report.encode())
        rendered.append((report, plot))
    return rendered[0]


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


def _metrics(result: dict[str, Any]) -> dict[str, Any]:
    """The Models tab tends to list them as they were logged, so those to compare come first."""
    arms = result["test"]
    first = {
        arm: {name: figures[name] for name in ("fcr", "mean_width") if name in figures}
        for arm, figures in arms.items()
    }
    scores = {arm: result["chance_scores"].get(arm, {}) for arm in arms}
    leading = arm_metrics("test", first) | arm_metrics("test", scores)
    return leading | decision_metrics(result) | arm_metrics("test", arms)
