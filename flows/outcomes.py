"""Stages 4 to 6 of a study with several outcomes."""

from collections.abc import Callable

from bpcore.errors import FCRNotMetError
from bpcore.stages import divided, explained_share
from tasks.io.store import Entry, Store
from tasks.io.study.further_rows import further_entries
from tasks.io.study.ingestion import roles_of
from tasks.io.study.schema import Study
from tasks.io.study.several import alone, outcome_names
from tasks.io.study.usage import usage_of
from tasks.ops.tracking.candidates import log_candidates, solver_metrics
from tasks.ops.tracking.runs import Run
from tasks.present.result import Stages
from tasks.stages.evaluate import evaluate, evaluate_together
from tasks.stages.ingest import ingest_further
from tasks.stages.propensity import weigh_further
from tasks.stages.train import prepare, train
from tasks.stages.validate import validate_together


def fit_outcomes(
    run: Run,
    store: Store,
    study: Study,
    shared: tuple[Entry, Entry, Entry],
    done: Callable[..., dict[str, bool]],
) -> Stages:
    """`shared` is what the first three stages stored. `done` logs a stage."""
    ingested, confounded, weighted = shared
    names, values = outcome_names(study), further_entries(ingested)
    part = divided(study.fcr, study.confidence, len(names))
    studies, rows, weights, prepared, trained = {}, {}, {}, {}, {}
    for name in names:
        own = alone(study, name).model_copy(update=part)
        entry = ingest_further(ingested, values[name]) if name in values else ingested
        roles = roles_of(entry)
        studies[column := roles.outcome], rows[column], weights[column] = own, entry, weighted
        with explained_share(column, study.fcr, len(names)):
            if name in values:
                weights[column] = weigh_further(store, own, values[name], confounded, weighted)
            prepared[column] = prepare(store, own, roles, confounded, weights[column])
        numbers = range(len(prepared[column].facts["candidates"]))
        trained[column] = [train(store, prepared[column], k, study.n_jobs) for k in numbers]
    trials, first = [one for each in trained.values() for one in each], next(iter(rows))
    run.log(metrics=solver_metrics(trials))
    detail = f"{len(trials)} candidates for {len(names)} outcomes"
    done("train", *prepared.values(), *trials, detail=detail)

    joint, validated = validate_together(store, study, prepared, trained)
    log_candidates(run, prepared[first], trained[first], joint.table("candidates"))
    done("validate", joint, detail=f"required FCR {study.fcr:g} for any outcome")
    if refusal := joint.facts["refusal"]:
        raise FCRNotMetError(refusal)

    usage = usage_of(study, roles_of(ingested), None, list(rows))
    together = evaluate_together(store, usage, rows, joint, study.n_jobs)
    evaluated = {k: evaluate(store, studies[k], rows[k], validated[k], together) for k in rows}
    detail = f"{together.facts['rows']:,} test rows"
    reused = done("evaluate", together, *evaluated.values(), detail=detail)
    outcomes = {
        k: Stages(rows[k], confounded, validated[k], evaluated[k], reused, weighted=weights[k])
        for k in rows
    }
    return Stages(ingested, confounded, joint, evaluated[first], reused, outcomes, together)
