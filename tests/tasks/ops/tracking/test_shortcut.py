"""What is read before a flow starts must be what the flow, and MLflow itself, would find."""

import json
import shutil
import subprocess
import sys
from dataclasses import asdict, replace
from types import SimpleNamespace

import pytest

from benchmarks.in_process import bp
from bpcore.errors import InputError
from bpcore.storage.pyfunc import Usage
from flows.commands.training import check_study
from tasks.io.store import open_store
from tasks.io.study import ingestion
from tasks.ops.retraining.succession import succeeding_the_champion
from tasks.ops.runtime.home import Home
from tasks.ops.tracking import database
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.layout import CHAMPION, PROMOTED, VERDICT
from tasks.ops.tracking.registry import Registry
from tasks.ops.tracking.runs import start_run
from tasks.ops.tracking.shortcut import served_at_home
from tests.clinic import runs, visits, write_study
from tests.paths import MODEL_FILES
from tests.servers import mlflow_revisions

MODEL = MODEL_FILES / "format_1/linear.bp"


def add_version(tags=None):
    with start_run("clinic", "a run", "study") as run:
        run.log_file("model/data/bounds/model.bp", MODEL.read_bytes())
        run.log_file("model/data/bounds/usage.json", Usage(id=run.id).to_json())
        Registry(run.client, "clinic").register(run, tags or {})
    return run


def test_the_shortcut_serves_what_the_registry_serves(home):
    registry = Registry(client := connect(), "clinic")

    def served():
        found = served_at_home(home, "clinic")
        try:
            version = registry.serving()
        except InputError:
            assert found is None
            return None
        assert (found[0], found[1].usage.id) == (f"models:/clinic/{version.number}", version.run_id)
        return version.number

    assert served() is None
    add_version({VERDICT: "rejected"})
    assert served() is None
    second, _ = add_version(), add_version()
    assert served() == 3
    client.delete_model_version("clinic", "3")
    assert served() == 2
    second.tag(PROMOTED, True)
    assert served() is None
    client.delete_tag(second.id, PROMOTED)
    registry.crown(2)
    add_version()
    assert served() == 2
    client.set_registered_model_alias("clinic", CHAMPION, "1")
    assert served() == 1
    client.delete_model_version("clinic", "1")
    assert served() is None


def test_the_shortcut_leaves_all_that_is_unusual_to_mlflow(home, tmp_path, monkeypatch):
    run = add_version()
    with start_run("clinic", "perhaps abandoned", "study"):
        assert served_at_home(home, "clinic") is None
    assert served_at_home(Home(shutil.copytree(home.root, tmp_path / "copy")), "clinic") is None
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/team.db")
        assert served_at_home(home, "clinic") is None
    assert served_at_home(home, "clinic")
    shutil.rmtree(home.artifacts / run.id)
    assert served_at_home(home, "clinic") is None


def test_only_mlflows_newest_revision_is_up_to_date():
    known = mlflow_revisions()
    assert [found for found in (*known, "future") if database._is_newest(found)] == known[:1]


@pytest.mark.slow
def test_the_shortcut_loads_no_server_library():
    script = "import sys, flows.commands.scoring, tasks.ops.tracking.shortcut; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"mlflow", "prefect", "sqlalchemy"} & set(loaded)


def test_a_retraining_checks_the_rows_as_the_champion_had_them(home, tmp_path, monkeypatch):
    rows = visits(200)
    study = write_study(tmp_path, rows.assign(patient=rows.index // 5 + 100), id=None)
    today = ingestion.roles_of(ingestion.ingest_rows(open_store(), study))
    then = replace(today, id=None, covariates=["patient", "age", "site"], control="drug (5%)")
    add_version().log_file("ingest/columns.json", json.dumps(asdict(then)))
    Registry(connect(), "clinic").crown(1)

    check_study(SimpleNamespace(open_home=lambda: home), study, retraining=True)
    monkeypatch.setattr(ingestion, "load_rows", lambda *_: pytest.fail("Other rows were checked."))
    ingested = ingestion.ingest_rows(open_store(), *succeeding_the_champion(study))
    assert ingestion.roles_of(ingested) == then != today


def test_one_old_run_is_spoken_of_in_the_singular(home):
    add_version()
    add_version()
    assert "remove this run for good" in bp("prune", "--runs", "--older-than", "0").printed


def test_predict_asks_mlflow_where_its_tables_are_not_as_expected(home, tmp_path, monkeypatch):
    add_version()
    monkeypatch.delenv("PREFECT_API_URL")
    flags = (MODEL.with_suffix(".csv"), "--model", "clinic", "--output", tmp_path / "out.csv")
    assert bp("predict", *flags).code == 0
    quickly = (tmp_path / "out.csv").read_text()
    monkeypatch.setattr("tasks.ops.tracking.shortcut._SERVED", "SELECT gone FROM model_versions")
    assert served_at_home(home, "clinic") is None
    assert bp("predict", *flags).result["model_uri"] == "models:/clinic/1"
    assert (tmp_path / "out.csv").read_text() == quickly


def test_a_run_that_cannot_be_purged_is_emptied_and_hidden(home, monkeypatch):
    old, _ = add_version(), add_version()
    monkeypatch.delattr("mlflow.store.tracking.sqlalchemy_store.SqlAlchemyStore._hard_delete_run")
    assert bp("prune", "--runs", "--older-than", "0", "--yes").code == 0
    assert (len(runs()), connect().get_run(old.id).info.lifecycle_stage) == (1, "deleted")
    assert not (home.artifacts / old.id).exists()


@pytest.mark.slow
def test_a_home_opens_where_mlflows_migrations_cannot_be_read(home, monkeypatch):
    add_version()
    monkeypatch.setattr(database, "_is_newest", lambda revision: False)
    assert Registry(connect(), "clinic").serving().number == 1
    assert not list(home.root.glob("mlflow-*"))
