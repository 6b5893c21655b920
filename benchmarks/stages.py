"""A study's six stages, called as plain functions, with no Prefect or MLflow."""

from tasks.io.store import Store
from tasks.io.study.ingestion import ingest_rows, roles_of
from tasks.present.result import Stages
from tasks.stages.confound import confound
from tasks.stages.evaluate import evaluate
from tasks.stages.propensity import propensity
from tasks.stages.train import prepare, train
from tasks.stages.validate import validate


def run_stages(study, folder):
    store = Store(f"{folder}/store")
    ingested = ingest_rows(store, study)
    roles, confounded = roles_of(ingested), confound.fn(store, study, ingested)
    weighted = propensity.fn(store, study, roles, confounded)
    prepared = prepare.fn(store, study, roles, confounded, weighted)
    numbers = range(len(prepared.facts["candidates"]))
    trained = [train.fn(store, prepared, k, study.n_jobs) for k in numbers]
    validated = validate.fn(store, prepared, trained, study.n_jobs)
    return Stages(
        ingested, confounded, validated, evaluate.fn(store, study, ingested, validated), {}
    )
