"""A home that release f6c2ffc left at /srv/clinic/.bp, unpacked somewhere else."""

import json
import tarfile
from pathlib import Path

import mlflow
import pandas as pd
import pytest

from benchmarks.in_process import open_inbox
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.registry import Registry
from tests.clinic import visits
from tests.release.recorded import assert_as_recorded, read

FOLDER = Path(__file__).with_name("home")
# What stands under these depends on what a fit happens to find.
FOUND = {"most_missed", "extrapolated", "comparison"}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    with tarfile.open(FOLDER / "clinic.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setenv("BP_HOME", str(tmp_path / ".bp"))


def recorded(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def key_paths(value, path=""):
    if not isinstance(value, dict):
        return {path}
    below = (key_paths(value[key], f"{path}/{key}") for key in value if key not in FOUND)
    return {path}.union(*below, (f"{path}/{key}" for key in value))


def test_every_version_predicts_what_it_did(bp, tmp_path):
    connect()
    for version in (1, 2):
        table = mlflow.pyfunc.load_model(f"models:/clinic/{version}").predict(
            read(FOLDER / "new.csv")
        )
        assert_as_recorded(table, FOLDER / f"served-{version}.csv")
    bp("predict", FOLDER / "new.csv", "--model", "clinic", "--output", "scored.csv")
    assert_as_recorded(read(tmp_path / "scored.csv"), FOLDER / "scored.csv")


def test_status_says_what_it_did(bp):
    then, now = recorded("status"), bp("status", "clinic", "--json").json
    assert set(then) <= set(now)
    assert now["studies"][0].items() >= then["studies"][0].items()


def test_the_monitor_goes_on_from_its_ledger_and_sends_what_waited(bp, tmp_path, monkeypatch):
    then = recorded("monitored")
    with open_inbox() as inbox, monkeypatch.context() as patch:
        patch.setenv("BP_NOTIFY", inbox.url)
        again = bp("monitor", "clinic", FOLDER / "later.csv", "--json").json
    assert (again["new_rows"], again["run_id"], again["checks"]) == (0, then["run_id"], 1)
    for arm, total in then["total"].items():
        assert {key: again["total"][arm][key] for key in total} == pytest.approx(total)
    assert inbox.take() == ["clinic: covariates have drifted"]

    visits(100, 7, first=2000).to_csv(tmp_path / "more.csv", index=False)
    more = bp("monitor", "clinic", "more.csv", "--json").json
    assert (more["new_rows"] > 80, more["checks"], more["alarm"]) == (True, 2, False)
    assert key_paths(then) <= key_paths(more)


def test_retraining_remembers_what_was_decided(bp, tmp_path):
    same = bp("retrain", "clinic.yaml", "--json").json
    assert (same["trained"], same["champion_version"]) == (False, 1)
    study = (tmp_path / "clinic.yaml").read_text().replace("[age, site]", "[site]")
    (tmp_path / "clinic.yaml").write_text(f"{study}\nkernel: linear")
    assert "version 2 was rejected" in bp("retrain", "clinic.yaml", "--json").json["reason"]


@pytest.mark.slow
def test_a_challenger_meets_the_old_champion_and_its_result_has_every_key(bp, tmp_path):
    pinned = bp("pin", "clinic", "--json").json
    assert pinned.items() >= {"name": "clinic", "champion_version": 1, "pinned": True}.items()
    assert not bp("unpin", "clinic", "--json").json["pinned"]
    pd.read_csv(FOLDER / "later.csv", keep_default_na=False).to_csv(
        tmp_path / "visits.csv", index=False
    )
    result = bp("retrain", "clinic.yaml", "--json").json
    # Every row has kept its side of the split, so none of the test rows has trained the champion.
    assert (result["model_version"], result["judged"]["rows"]) == (3, result["rows"]["test"])
    assert result["drift"]["new_rows"] == recorded("monitored")["new_rows"]

    registry = Registry(connect(), "clinic")
    then = json.loads(registry.run_of(registry.versions()[1]).read_file("result.json"))
    assert key_paths(then) - key_paths(result) == set()
    pruned = bp("prune", "--runs", "--older-than", 0, "--name", "clinic", "--yes", "--json").json
    assert {"removed", "kept", "bytes_freed", "runs", "deleted"} <= set(pruned)
