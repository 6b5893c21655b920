"""Judge a model of several outcomes on the test rows, and find its rule."""

from collections.abc import Mapping
from dataclasses import asdict

from bpcore.evaluation import JointAdvice, JudgedTogether, Rows, advise_jointly, prediction_of
from bpcore.storage.pyfunc import ServedModel
from tasks.io.store import Entry, Output
from tasks.io.study.ingestion import roles_of
from tasks.stages.testing.rows import judge_rows


def judge_together(served: ServedModel, ingested: Mapping[str, Entry]) -> Output:
    """`ingested` has each outcome's rows, which are the same people in the same order."""
    assert served.joint is not None
    usage = served.usage
    models = {name: one.model for name, one in served.each.items()}
    tested = {
        name: judge_rows(models[name], roles_of(entry), entry.table("test"))
        for name, entry in ingested.items()
    }
    result, advice, states = JudgedTogether.of([*tested.values()]).evaluation(), JointAdvice(), {}
    if policy := served.policy:
        training = {
            name: Rows(**roles_of(entry).given(entry.table("train")))
            .for_a_rule(served.model.arms_)
            .judged(models[name])
            for name, entry in ingested.items()
        }
        advice, states["arms"] = advise_jointly(policy, training, tested)
    scores = prediction_of(served.joint, tested).table(policy, usage.correlation, usage.interval)
    first = next(iter(ingested.values()))
    roles = roles_of(first)
    return Output(
        {"metrics": result.table(), "predictions": roles.traced(scores, first.table("test"))},
        {"evaluation": result, **states},
        asdict(result)
        | {
            "advice": asdict(advice),
            "warnings": served.joint.warnings,
            "correlations": served.joint.correlations(),
            "rows": len(scores),
        },
    )
