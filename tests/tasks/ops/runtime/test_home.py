import shutil
import sqlite3
import threading
from contextlib import closing

import mlflow
import pytest

from flows.retrain import retrain_study
from tasks.ops.runtime.faults import RunError
from tasks.ops.tracking import database
from tasks.ops.tracking.abandoned import owner_tags
from tasks.ops.tracking.connection import connect
from tests.clinic import bounds_of, visits, write_study

NEW = visits(20, 9)


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.usefixtures("prefect_api", "short_search", "no_report", "no_child_runs")
@pytest.mark.slow
def test_a_home_works_wherever_it_is_put(home, tmp_path, monkeypatch):
    first = retrain_study(write_study(tmp_path, visits(), covariates=["site"]))
    bounds = bounds_of("clinic", NEW)
    own_place = (tmp_path / "theirs" / "artifacts").as_uri()
    connect().create_run(theirs := connect().create_experiment("other work", own_place))

    # Without its files, as release 5419554 left the runs that it made after a move.
    copy, before = tmp_path / "a copy, é #1", files_in(home.root)
    shutil.copytree(home.root, copy, ignore=shutil.ignore_patterns(first["run_id"]))
    monkeypatch.setenv("BP_HOME", str(copy))
    assert bounds_of("clinic", NEW).equals(bounds)
    assert retrain_study(write_study(tmp_path, covariates=["site", "age"]))["trained"]
    assert files_in(home.root) == before

    shutil.rmtree(home.root)
    monkeypatch.setenv("BP_HOME", str(copy.rename(tmp_path / "moved")))
    assert bounds_of(first["model_uri"], NEW).equals(bounds)
    assert len(mlflow.pyfunc.load_model("models:/clinic/1").predict(NEW)) == len(NEW)
    assert retrain_study(write_study(tmp_path))["report"].startswith(str(tmp_path / "moved"))
    assert not home.root.exists() and not copy.exists()
    assert connect().get_experiment(theirs).artifact_location == own_place


def test_a_process_does_not_wait_for_its_own_lock_in_a_home_that_has_moved(tmp_path, monkeypatch):
    monkeypatch.setenv("BP_HOME", str(first := tmp_path / "first"))
    owner_tags()
    monkeypatch.setenv("BP_HOME", str(first.rename(tmp_path / "moved")))
    (again := threading.Thread(target=owner_tags, daemon=True)).start()
    again.join(timeout=30)
    assert not again.is_alive()


@pytest.mark.slow
def test_a_home_of_an_earlier_mlflow_is_upgraded_and_of_a_later_one_refused(home):
    from alembic.command import downgrade
    from mlflow.store.db.utils import _get_alembic_config

    from tests.servers import mlflow_revisions

    experiment = connect().create_experiment("clinic")
    newest, earlier = mlflow_revisions()[:2]
    downgrade(_get_alembic_config(f"sqlite:///{home.mlflow_database}"), earlier)
    assert connect().get_experiment(experiment).name == "clinic"
    (kept,) = home.root.glob("mlflow-before-upgrade-*")
    assert (database._revision(kept), database._revision(home.mlflow_database)) == (earlier, newest)

    with closing(sqlite3.connect(home.mlflow_database)) as opened, opened:
        opened.execute("UPDATE alembic_version SET version_num = 'future'")
    with pytest.raises(RunError, match="a later MLflow"):
        connect()
