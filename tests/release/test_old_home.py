"""A home that the release left at /srv/clinic/.bp, unpacked somewhere else."""

import json
import re
import signal
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path
from pkgutil import resolve_name

import mlflow
import pandas as pd
import pytest

from flows.predict import predict_file
from flows.retrain import retrain_study
from tasks.io.study.files import load_study
from tasks.ops.runtime.services import free_port
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.registry import Registry
from tasks.ops.tracking.runs import open_run
from tasks.ops.tracking.studies import logged_roles, logged_table
from tests.clinic import visits
from tests.release.recorded import assert_as_recorded, read
from tests.servers import BIN, EMBEDDED, background, prefect_client, until

FOLDER = Path(__file__).with_name("home")
STAGE_COLUMNS = {
    "ingest/train": {"patient", "age", "site", "drug", "pressure", "bp_row", "bp_key"},
    "ingest/test": {"patient", "age", "site", "drug", "pressure", "bp_row", "bp_key"},
    "ingest/dropped": {"patient", "pressure", "bp_row"},
    "confound/train": {"patient", "age", "site", "drug", "pressure", "bp_row", "bp_key"},
    "confound/dropped": {"bp_row", "bp_reason"},
    "propensity/weights": {"bp_row", "role", "propensity_None", "weight", "clipped"},
    "train/folds": {"bp_row", "patient", "fold"},
    "validate/candidates": {"fcr", "mean_width", "margin", "passed", "chosen", "failure"},
    "evaluate/predictions": {"bp_row", "lower_None", "upper_None", "recommendation"},
    "evaluate/metrics": {"arm", "fcr", "mean_width"},
    "judge/rows": {"bp_row"},
}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    with tarfile.open(FOLDER / "clinic.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setenv("BP_HOME", str(tmp_path / ".bp"))


def registry():
    return Registry(connect(), "clinic")


def served(uri):
    connect()
    return mlflow.pyfunc.load_model(uri).predict(read(FOLDER / "new.csv"))


def test_every_version_predicts_what_it_did(prefect_api, tmp_path):
    for version in (1, 2, 3):
        assert_as_recorded(served(f"models:/clinic/{version}"), FOLDER / f"served-{version}.csv")
    predict_file(FOLDER / "new.csv", "clinic", tmp_path / "scored.csv")
    assert_as_recorded(read(tmp_path / "scored.csv"), FOLDER / "scored.csv")


def test_the_stage_files_open_whole(tmp_path):
    run = open_run(connect(), registry().champion().run_id)
    tables = {name: logged_table(run, *name.split("/")) for name in STAGE_COLUMNS}
    for name, columns in STAGE_COLUMNS.items():
        assert columns <= set(tables[name]), name
    parts = [tables[f"ingest/{part}"] for part in ("train", "test", "dropped")]
    stored = pd.concat(parts).sort_values("bp_row")
    given = read(tmp_path / "visits.csv")
    assert stored["patient"].tolist() == given["patient"].tolist()
    assert stored["pressure"].tolist() == pytest.approx(given["pressure"].tolist(), nan_ok=True)
    assert logged_roles(run).covariates == ["age", "site"]

    (tmp_path / "logged.yaml").write_bytes(run.read_file("study.yaml"))
    logged = load_study(tmp_path / "logged.yaml", {"data": tmp_path / "visits.csv"})
    assert logged == load_study(tmp_path / "clinic.yaml")


def test_retraining_remembers_what_was_decided(prefect_api, tmp_path):
    same = retrain_study(load_study(tmp_path / "clinic.yaml"))
    assert (same["trained"], same["champion_version"]) == (False, 2)
    assert Path(same["report"]).is_relative_to(tmp_path)
    rejected = retrain_study(load_study(tmp_path / "clinic.yaml", {"covariates": ["site"]}))
    assert not rejected["trained"]
    assert "version 3 was rejected" in rejected["reason"]


@pytest.mark.slow
def test_a_rollback_and_then_a_retraining_against_the_old_champion(bp, tmp_path):
    rolled = bp("rollback", "clinic", "--json").json
    assert (rolled["champion_version"], rolled["replaced_version"]) == (1, 2)
    assert_as_recorded(served("models:/clinic@champion"), FOLDER / "served-1.csv")

    # To displace a sound champion takes more test rows than the recorded files hold.
    more = visits(1600, 5, first=10_000)
    grown = pd.concat([read(tmp_path / "visits.csv"), read(FOLDER / "later.csv"), more])
    grown.to_csv(tmp_path / "visits.csv", index=False)
    result = retrain_study(load_study(tmp_path / "clinic.yaml"))
    assert (result["promoted"], registry().champion().number) == (True, 4), result["reason"]
    assert result["judged"]["width_ratio"] < 0.7
    # Every row has kept its side of the split, so none of the test rows has trained the champion.
    assert result["judged"]["rows"] == result["rows"]["test"]
    assert result["drift"]["new_rows"] == pytest.approx(440 + len(more), abs=10)


def test_each_deployment_names_a_flow_that_takes_its_parameters(tmp_path):
    with closing(sqlite3.connect(tmp_path / ".bp/prefect/prefect.db")) as database:
        query = "SELECT entrypoint, parameters, parameter_openapi_schema FROM deployment"
        deployments = database.execute(query).fetchall()
    assert len(deployments) == 3
    for entrypoint, parameters, schema in deployments:
        flow, then = resolve_name(entrypoint), json.loads(schema)
        assert set(then["properties"]) <= set(flow.parameters.properties)
        assert set(flow.parameters.required) <= set(then["required"])
        if given := json.loads(parameters):
            assert flow.validate_parameters(given).items() >= given.items()


@pytest.mark.slow
def test_serve_takes_up_the_old_deployment_and_runs_it(tmp_path):
    with closing(sqlite3.connect(tmp_path / ".bp/prefect/prefect.db")) as database:
        query = "SELECT id FROM deployment WHERE entrypoint = 'flows.retrain.retrain_study'"
        (deployment,) = database.execute(query).fetchone()
    command = [BIN / "bp", "serve", "clinic.yaml", "--retrain", "--cron", "0 2 * * *"]
    command += ["--timezone", "Europe/London", "--port", free_port(), "--mlflow-port", free_port()]
    with background(command, tmp_path, **EMBEDDED) as serve:
        log = tmp_path / "output.log"
        until(lambda: "Ctrl-C" in log.read_text() or serve.poll() is not None)
        prefect = re.search(r"Prefect +(http://\S+)", log.read_text())[1]
        with prefect_client(f"{prefect}/api") as api:
            run = api.post(f"/deployments/{deployment}/create_flow_run", json={}).json()

            def end():
                state = api.get(f"/flow_runs/{run['id']}").json()["state"]
                return state if state["type"] in ("COMPLETED", "FAILED", "CRASHED") else None

            state = until(end)
        serve.send_signal(signal.SIGTERM)
        serve.wait(120)
    assert state["type"] == "COMPLETED", state
    assert registry().champion().number == 2
