"""What a study of several outcomes found: each one's result, under one finding."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from bpcore.data.several import warnings_of_all
from bpcore.evaluation import JointAdvice, weigh_up
from bpcore.finding.balance import JointFinding, Outcome
from bpcore.finding.summary import missed_warnings
from tasks.io.study.schema import Study
from tasks.io.study.several import alone, outcome_names
from tasks.ops.runtime.home import open_home
from tasks.present.result import Stages, opening_of, result_of

# What only the whole study can say.
_JOINT_KEYS = "conclusion", "finding", "summary", "simple_rule"
_OF_BOUNDS = re.compile("Bounds on a binary outcome|Nearly every outcome")


def as_calibrated(study: Study, stages: Stages) -> dict[str, Study]:
    """Each outcome's own study, at its part of the FCR, by the name of its column."""
    named = zip(outcome_names(study), stages.outcomes.items(), strict=True)
    return {
        column: alone(study, name).model_copy(update=own.validated.facts["part"])
        for name, (column, own) in named
    }


def report_of(study: Study, run_id: str, number: int) -> Path:
    """The copy in the home, for the outcome of this number, from 1."""
    first = open_home().report(study.name, run_id)
    return first if number == 1 else first.with_stem(f"{first.stem}-{number}")


def joint_finding(run_id: str, study: Study, stages: Stages) -> JointFinding:
    assert stages.together is not None
    studies, facts = as_calibrated(study, stages), stages.together.facts
    outcomes = {
        name: Outcome(
            opening_of(studies[name], own),
            own.evaluated.state("evaluation"),
            studies[name].fcr,
            report_of(study, run_id, number).name,
        )
        for number, (name, own) in enumerate(stages.outcomes.items(), 1)
    }
    decisions = {
        name: decision
        for name, one in outcomes.items()
        if studies[name].safe_range and (decision := one.say.found.decision)
    }
    advice = TypeAdapter(JointAdvice).validate_python(facts["advice"])
    balance = weigh_up(advice, decisions) if decisions else None
    tested = stages.together.state("evaluation")
    return JointFinding(outcomes, tested, study.fcr, balance, facts["correlations"])


def joint_result(
    run_id: str, study: Study, stages: Stages, joint: JointFinding, more_warnings: list[str]
) -> dict[str, Any]:
    """The first outcome's keys as they are for one, but the FCR and the advice are of all."""
    assert stages.together is not None
    studies, tested = as_calibrated(study, stages), stages.together.facts
    each = {name: result_of(run_id, studies[name], own) for name, own in stages.outcomes.items()}
    for name, one in each.items():
        if studies[name].risk is not None and joint.outcomes[name].say.found.binary:
            # Its chances decide, so that wide or plain bounds on it mislead nobody.
            one["notes"] += [text for text in one["warnings"] if _OF_BOUNDS.match(text)]
            one["warnings"] = [text for text in one["warnings"] if not _OF_BOUNDS.match(text)]
    missed = missed_warnings(
        joint.say, joint.tested, study.fcr, study.calibration, joint.unflagged_only
    )
    warnings = [
        *missed,
        *joint.over_risk(),
        *tested["warnings"],
        *warnings_of_all({name: one["warnings"] for name, one in each.items()}),
        *more_warnings,
    ]
    notes = warnings_of_all({name: one["notes"] for name, one in each.items()})
    first = next(iter(each.values()))
    if tested["rows"] < first["rows"]["test"]:
        notes.append(
            f"The FCR of all outcomes together is of the {tested['rows']:,} test rows that were "
            "drawn. Only the first outcome's own is of all the test rows."
        )
    finding, balance = joint.conclude(warnings), joint.balance and asdict(joint.balance)
    return first | {
        "required_fcr": study.fcr,
        "data_digest": stages.ingested.facts["data_digest"],
        "leaks": stages.ingested.facts["leaks"],
        "test": tested["arms"],
        "groups": tested["groups"],
        "unflagged_only": joint.unflagged_only,
        "simple_rule": balance["as_asked"]["rule"] if balance else [],
        "labels": {k: v for one in each.values() for k, v in one["labels"].items()},
        "conclusion": asdict(finding),
        "finding": finding.answer,
        "summary": joint.sentences(),
        "notes": notes,
        "warnings": warnings,
        "reused": stages.reused,
        "balance": balance,
        "correlations": tested["correlations"],
        "outcomes": {
            name: {key: value for key, value in one.items() if key not in _JOINT_KEYS}
            | {"report": str(report_of(study, run_id, number))}
            for number, (name, one) in enumerate(each.items(), 1)
        },
    }
