"""A run's report and plot, which a repeated run takes from the store."""

from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from bpcore.finding.balance import JointFinding
from bpcore.finding.conclusion import Finding
from bpcore.finding.fitted import Fitted
from bpcore.finding.labels import Labels
from tasks.io.store import Output
from tasks.io.store.entries import folder_of
from tasks.io.strict_json import to_json
from tasks.io.study.ingestion import roles_of
from tasks.io.study.schema import Study
from tasks.io.tables.places import file_name
from tasks.ops.runtime.clock import readable, timestamp
from tasks.present.result import Stages
from tasks.stages.validate import scorer_in

_CONTEST = ("judged", "promoted", "reason", "drift")
_OF_ONE_RUN = ("run_id", "model_uri", "reused")


def render_run(
    study: Study,
    stages: Stages,
    result: dict[str, Any],
    comparison: pd.DataFrame | None,
    joint: JointFinding | None = None,
) -> tuple[str, bytes]:
    """The report and the plot. A repeated run reuses them, with its own date and run."""
    own = {"Date": readable(timestamp()), "Run": result["run_id"]}
    # These three belong to one run, or link to it.
    if comparison is not None or joint or "judged" in result:
        return _draw(study, stages, result, own, comparison, joint)
    entries = stages.ingested, stages.confounded, stages.validated, stages.evaluated
    shared = {key: value for key, value in result.items() if key not in _OF_ONE_RUN}
    inputs = [[one.content for one in entries], study.model_dump(mode="json"), to_json(shared)]
    inputs += [version("bounded-outcomes"), version("matplotlib")]
    # No text of the user's can hold a digest of itself.
    blanks = {name: f"{folder_of('report', inputs)}/{name}" for name in own}

    def build() -> Output:
        page, plot = _draw(study, stages, result, blanks)
        drawn = {"page": page.encode(), "plot": plot}
        return Output(states={name: np.frombuffer(one, np.uint8) for name, one in drawn.items()})

    entry = stages.evaluated.store.cached("report", inputs, build)
    page = entry.state("page").tobytes().decode()
    for name, blank in blanks.items():
        page = page.replace(blank, escape(own[name]))
    return page, entry.state("plot").tobytes()


def _draw(
    study: Study,
    stages: Stages,
    result: dict[str, Any],
    date_and_run: dict[str, str],
    comparison: pd.DataFrame | None = None,
    joint: JointFinding | None = None,
) -> tuple[str, bytes]:
    from bpcore.finding.report import RunSummary, bounds_plot, render_report

    roles, rows = roles_of(stages.ingested), stages.ingested.table("test")
    read = stages.ingested.facts
    origin = date_and_run | {
        "Data": file_name(study.data) if study.data else f"the built-in source {study.source}",
        "Fingerprint of the rows": result["data_digest"],
    }
    summary = RunSummary(
        name=study.name,
        description=study.description,
        model=Fitted.of(scorer_in(stages.validated)),
        evaluation=stages.evaluated.state("evaluation"),
        X_test=rows[roles.covariates],
        treatment_test=rows[roles.treatment],
        y_test=rows[roles.outcome],
        potential_outcomes=roles.true_outcomes(rows),
        outcome_name=roles.outcome,
        treatment_name=roles.treatment,
        safe_range=study.safe_range,
        dropped=read.get("set_aside", {}) | result["dropped"],
        rows_read=read.get("read"),
        origin=origin,
        labels=Labels(result["labels"]),
        finding=Finding(**result["conclusion"]),
        split_counts=result["rows"],
        notes=tuple(result["notes"]),
        warnings=tuple(result["warnings"]),
        comparison=comparison,
        contest={key: result[key] for key in _CONTEST} if "judged" in result else None,
        risk=study.risk,
        correlation=study.correlation,
        leaks=result["leaks"],
        appraisal=stages.appraisal,
        price_threshold=result.get("price_threshold"),
        joint=joint,
        **roles.known(rows),
        **roles.recorded(rows),
    )
    return render_report(summary), bounds_plot(summary)
