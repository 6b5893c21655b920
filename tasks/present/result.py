"""What a run found, as its JSON and its metrics."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from pydantic import TypeAdapter

from bpcore.evaluation import Appraisal
from bpcore.finding.labels import Labels
from bpcore.finding.opening import Opening
from bpcore.finding.summary import Summary
from tasks.io.store import Entry
from tasks.io.study.ingestion import roles_of
from tasks.io.study.large import NOT_DRAWN
from tasks.io.study.schema import Study
from tasks.ops.tracking.registry import MODEL_FOLDER
from tasks.ops.tracking.runs import metric_labels

RESULT_FORMAT = 1
# What the JSON takes from the appraisal. The rest is only drawn or worded.
_APPRAISED = (
    *("population", "side", "horizon", "gaps", "missing_outcomes", "unflagged_only"),
    *("extrapolated", "average_effect", "group_effect", "decision", "who_gains"),
    *("most_missed", "mean_bounds", "no_covariates", "causes", "sensitivity"),
    *("simple_rule", "drivers", "dose_response", "since", "periods", "backtest"),
    *("baseline", "averaged_rows", "trial", "chance_scores", "budget"),
)


@dataclass(frozen=True)
class Stages:
    ingested: Entry
    confounded: Entry
    validated: Entry
    evaluated: Entry
    # For each stage, whether all of it came from the cache.
    reused: dict[str, bool]
    # With several outcomes: each one's own stages, and stage 6 of all together.
    outcomes: "dict[str, Stages]" = field(default_factory=dict)
    together: Entry | None = None
    # Of one of those outcomes.
    weighted: Entry | None = None

    @cached_property
    def appraisal(self) -> Appraisal:
        return TypeAdapter(Appraisal).validate_python(self.evaluated.facts["appraisal"])


def opening_of(study: Study, stages: Stages) -> Opening:
    read, tested, roles = stages.ingested.facts, stages.evaluated.facts, roles_of(stages.ingested)
    return Opening(
        stages.appraisal,
        roles.outcome,
        roles.treatment,
        study.risk,
        read.get("own_leaks", read["leaks"]),
        tested["estimated"],
        labels=Labels(read["labels"]),
        event_column=roles.event or "event",
    )


def result_of(
    run_id: str, study: Study, stages: Stages, more_warnings: Sequence[str] = ()
) -> dict[str, Any]:
    read, sampled, tested = stages.ingested.facts, stages.confounded.facts, stages.evaluated.facts
    roles, found = roles_of(stages.ingested), stages.appraisal
    opening = opening_of(study, stages)
    summary = Summary.of(
        opening,
        stages.evaluated.state("evaluation"),
        study.fcr,
        study.calibration,
        [*read["warnings"], *tested["warnings"]],
        more_warnings,
    )
    finding, warnings = summary.finding, summary.warnings
    dropped = read["dropped"] | sampled["dropped"]
    if untested := read["rows"]["test"] - tested["rows"]:
        dropped[NOT_DRAWN] += untested
    return {
        "format": RESULT_FORMAT,
        "name": study.name,
        "description": study.description,
        "run_id": run_id,
        "model_uri": f"runs:/{run_id}/{MODEL_FOLDER}",
        "treatment": read["roles"]["treatment"],
        "control": read["control"],
        "doses": roles.doses,
        "leaks": read["leaks"],
        "outcome": read["roles"]["outcome"],
        "covariates": read["roles"]["covariates"],
        "scale": found.scale,
        "required_fcr": study.fcr,
        "seed": study.seed,
        "data_digest": read["data_digest"],
        "rows": {"train": sampled["rows"], "test": tested["rows"]},
        "dropped": {reason: count for reason, count in dropped.items() if count},
        "fcr_is_estimated": tested["estimated"],
        "test": tested["arms"],
        "groups": tested["groups"],
        **{key: tested["appraisal"][key] for key in _APPRAISED},
        "labels": read["labels"],
        "conclusion": asdict(finding),
        "finding": finding.answer,
        "summary": opening.sentences(),
        "notes": [*read["notes"], *tested["notes"]],
        "warnings": warnings,
        "reused": stages.reused,
    }


def arms_as_read(result: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """For a reader: by the arms' labels, and with no width where one side is open."""
    labels, one_sided = Labels(result["labels"]), result["side"] != "both"
    return {
        labels.named_value(result["treatment"], arm) or arm: figures
        | ({"mean_width": None} if one_sided else {})
        for arm, figures in result["test"].items()
    }


def decision_metrics(result: dict[str, Any]) -> dict[str, float]:
    labels, metrics = metric_labels(list(result["test"])), {}
    for arm, effect in result["average_effect"].items():
        for part, name in (("estimate", ""), ("low", "_low"), ("high", "_high")):
            metrics[f"average_effect{name}_{labels[arm]}"] = effect[part]
    if budget := result.get("budget"):
        metrics |= {f"budget_{name}": value for name, value in budget["at_budget"].items()}
        metrics["budget_served"] = sum(budget["served"][0]["given"].values())
        for part, name in (("estimate", ""), ("low", "_low"), ("high", "_high")):
            metrics[f"targeting_lead{name}"] = budget["curve"]["lead"][part]
    if (decision := result["decision"]) is None:
        return metrics
    metrics["in_range_current"] = decision["current"]["estimate"]
    for arm, share in decision["all_on"].items():
        metrics[f"in_range_all_on_{labels[arm]}"] = share["estimate"]
    if recommended := decision["recommended"]:
        metrics |= {
            "in_range_recommended": recommended["in_range"]["estimate"],
            "recommended_share": sum(recommended["given"].values()),
            "recommended_unsafe": recommended["unsafe"]["estimate"],
        }
    if best := decision["best_chance"]:
        metrics["in_range_best_chance"] = best["in_range"]["estimate"]
    return metrics
