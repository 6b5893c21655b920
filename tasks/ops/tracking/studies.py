"""What a parent run records of its study, and what retraining reads back."""

import json
from dataclasses import asdict
from typing import Any

import pandas as pd
import yaml
from mlflow.entities import Dataset, DatasetInput, InputTag

from bpcore.errors import InputError
from tasks.io.store import Entry
from tasks.io.store.parquet import table_from_parquet
from tasks.io.study.drawing.draw import DRAW_FORMAT
from tasks.io.study.files import study_yaml
from tasks.io.study.further_rows import beside, further_entries
from tasks.io.study.ingestion import roles_of
from tasks.io.study.roles import CHANCE, KEY, ROW, Roles
from tasks.io.study.schema import Study
from tasks.io.tables.places import file_name
from tasks.ops.runtime.code_version import code_version
from tasks.ops.tracking.runs import Run

_ROLES_FILE, _DRAW_FILE = "ingest/columns.json", "ingest/draw.json"
_FURTHER_FILE = "ingest/also.json"
_SIDES = ("train", "test")


def settings_logged(study: Study) -> dict[str, Any]:
    return study.model_dump(mode="json", by_alias=True, exclude={"format", "description"})


def log_study(run: Run, study: Study, ingested: Entry) -> None:
    settings = settings_logged(study)
    settings["covariates"] = roles_of(ingested).covariates
    run.log(settings | {"data_digest": ingested.facts["data_digest"], "code": code_version()})
    run.log_file("study.yaml", study_yaml(study))
    run.log_file(_ROLES_FILE, json.dumps(asdict(roles_of(ingested)), indent=2))
    if draw := ingested.facts.get("draw"):
        run.log_file(_DRAW_FILE, json.dumps(draw, indent=2))
    if further := list(further_entries(ingested).values()):
        run.log_file(_FURTHER_FILE, json.dumps([one.facts["roles"] for one in further], indent=2))
    for number, entry in enumerate(further, 2):
        run.log_file(f"ingest/outcome_{number}.parquet", entry.read("values"))
    _log_data_set(run, study, ingested)


def _log_data_set(run: Run, study: Study, ingested: Entry) -> None:
    place = str(study.data or study.source)
    data_set = Dataset(
        name=file_name(study.data) if study.data else place,
        digest=ingested.facts["data_digest"][:8],
        source_type="local",
        source=json.dumps({"uri": place}),
        profile=json.dumps({"num_rows": sum(ingested.facts["rows"].values())}),
    )
    context = InputTag("mlflow.data.context", "training")
    run.client.log_inputs(run.id, [DatasetInput(data_set, [context])])


def logged_study(run: Run) -> Study:
    return Study.model_validate(yaml.safe_load(run.read_file("study.yaml")))


def logged_rows(run: Run) -> pd.DataFrame:
    """The training and the test rows, in the order of the file."""
    sides = [logged_table(run, "ingest", side) for side in _SIDES]
    return pd.concat(sides).sort_values(ROW, kind="stable")


def logged_roles(run: Run) -> Roles:
    return Roles(**json.loads(run.read_file(_ROLES_FILE)))


def logged_further(run: Run) -> list[Roles]:
    """Of the further outcomes, for a run whose model has some."""
    return [Roles(**one) for one in json.loads(run.read_file(_FURTHER_FILE))]


def with_logged_outcomes(run: Run, rows: pd.DataFrame, outcomes: int) -> pd.DataFrame:
    """Some of the run's rows, with the columns of all its outcomes."""
    for number in range(2, outcomes + 1):
        rows = beside(rows, _stored_table(run, "ingest", f"outcome_{number}"))
    return rows


def logged_draw(run: Run) -> dict[str, Any] | None:
    """How its rows were drawn, or None where it read one file whole."""
    try:
        draw = json.loads(run.read_file(_DRAW_FILE))
    except InputError:
        return None
    if draw["format"] > DRAW_FORMAT:
        raise InputError(
            f"The run's {_DRAW_FILE} has format {draw['format']}, and this version reads up to "
            f"{DRAW_FORMAT}. Upgrade bounded-outcomes."
        )
    return draw


def logged_table(run: Run, stage: str, name: str) -> pd.DataFrame:
    table = _stored_table(run, stage, name)
    if KEY in table and CHANCE not in table and len(table.select_dtypes("datetimetz").columns):
        # Earlier releases keyed an instant by its spelling in the zone in which it came.
        rows = pd.concat([_stored_table(run, "ingest", side) for side in _SIDES]).sort_values(ROW)
        table[KEY] = pd.Series(logged_roles(run).keys(rows), rows[ROW])[table[ROW]].to_numpy()
    return table


def _stored_table(run: Run, stage: str, name: str) -> pd.DataFrame:
    return table_from_parquet(run.read_file(f"{stage}/{name}.parquet"))
