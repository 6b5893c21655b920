"""What a parent run records of its study, and what retraining reads back."""

import json
from dataclasses import asdict

import pandas as pd

from tasks.store import Entry
from tasks.store.code_version import code_version
from tasks.store.parquet import table_from_parquet
from tasks.study.files import study_yaml
from tasks.study.ingestion import roles_of
from tasks.study.roles import Roles
from tasks.study.schema import Study
from tasks.tracking.runs import Run

_ROLES_FILE = "ingest/columns.json"


def log_study(run: Run, study: Study, ingested: Entry) -> None:
    settings = study.model_dump(mode="json", by_alias=True, exclude={"format", "description"})
    settings["covariates"] = roles_of(ingested).covariates
    run.log(settings | {"data_digest": ingested.facts["data_digest"], "code": code_version()})
    run.log_file("study.yaml", study_yaml(study))
    run.log_file(_ROLES_FILE, json.dumps(asdict(roles_of(ingested)), indent=2))


def logged_roles(run: Run) -> Roles:
    return Roles(**json.loads(run.read_file(_ROLES_FILE)))


def logged_table(run: Run, stage: str, name: str) -> pd.DataFrame:
    return table_from_parquet(run.read_file(f"{stage}/{name}.parquet"))
