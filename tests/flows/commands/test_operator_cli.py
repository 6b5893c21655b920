"""What an operator does and is told, through the commands."""

import json
import os
from uuid import UUID

import pandas as pd
import pytest
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter, ArtifactFilterFlowRunId

from benchmarks.in_process import bp
from flows.study import run_study
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.runs import open_run
from tests.clinic import runs, visits, write_study

pytestmark = pytest.mark.usefixtures("prefect_api", "home", "short_search", "no_child_runs")
PROMOTED = "clinic: a new champion was promoted"


@pytest.fixture(autouse=True)
def _in_the_studys_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def succeed(*arguments):
    ended = bp(*arguments)
    assert ended.code == 0, ended.printed
    return ended.result


def retrain():
    return succeed("retrain", "clinic.yaml")


def status():
    return succeed("status", "clinic")["studies"][0]


def in_prefect(run_id):
    flow_run = UUID(connect().get_run(run_id).data.tags["prefect.flow_run_id"])
    with get_client(sync_client=True) as client:
        own = ArtifactFilter(flow_run_id=ArtifactFilterFlowRunId(any_=[flow_run]))
        return client.read_flow_run(flow_run), client.read_artifacts(artifact_filter=own)


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_a_pin_and_a_rollback_hold_and_a_deleted_champion_has_no_stand_in(tmp_path, inbox, home):
    rows = visits(1200)
    write_study(tmp_path, rows, covariates=["site"])
    retrain()
    assert succeed("pin", "clinic")["pinned"]
    write_study(tmp_path)
    held = retrain()
    assert (held["promoted"], held["held"], held["champion_version"]) == (False, True, 1)
    assert "is pinned" in held["reason"] and "would be promoted" in held["reason"]
    assert (retrain()["trained"], bp("rollback", "clinic", "--to", 2).code) == (False, 2)
    assert inbox.take() == [PROMOTED, "clinic: a promotion is held"]

    succeed("unpin", "clinic.yaml")
    promoted = retrain()
    stored = json.loads(open_run(connect(), promoted["run_id"]).read_file("result.json"))
    assert (stored["model_version"], stored["champion_version"]) == (3, 3)
    assert inbox.take() == [PROMOTED]

    succeed("rollback", "clinic")
    connect().delete_model_version("clinic", "3")
    write_study(tmp_path, pd.concat([rows, visits(1, 1, first=1200)]))
    assert "was rolled back, and only 0.1% of the rows are new" in retrain()["reason"]
    assert [reign["version"] for reign in status()["history"]] == [1, 1]
    assert "in place of version 3" in status()["reason"]
    write_study(tmp_path, pd.concat([rows, visits(320, 1, first=1200)]))
    last = retrain()
    assert last["promoted"]

    listed = succeed("prune", "--runs", "--older-than", 0)
    assert [run["versions"] for run in listed["runs"]] == [[2]]
    assert (home.artifacts / held["run_id"]).exists() and any(home.store.rglob("*.parquet"))
    assert succeed("prune", "--runs")["runs"] == []
    succeed("prune", "--runs", "--older-than", 0, "--yes")
    assert not (home.artifacts / held["run_id"]).exists() and not os.path.exists(held["report"])
    assert len(runs()) == len(list(home.artifacts.glob("models/*"))) == 4
    assert not retrain()["trained"]

    first = connect().get_model_version("clinic", "1").run_id
    (home.artifacts / first / "artifacts/model/data/bounds/model.bp").unlink()
    refused = bp("rollback", "clinic")
    assert (refused.code, status()["champion_version"]) == (2, last["model_version"])
    assert "files are gone" in refused.result["error"]

    run_study("clinic.yaml", fcr=0.4)
    connect().delete_model_version("clinic", str(last["model_version"]))
    for _ in range(2):
        refused = bp("predict", "visits.csv", "--model", "clinic")
        assert (refused.code, "has had a champion" in refused.result["error"]) == (2, True)
        # As release 5419554 left it.
        connect().delete_registered_model_tag("clinic", "bp.had_champion")
    assert status()["champion_deleted"]


@pytest.mark.slow
def test_a_decision_explains_itself_in_both_uis_and_the_report(tmp_path, monkeypatch):
    rows = visits().replace({"drug (5%)": "<b>|drug"})
    with monkeypatch.context() as patch:
        patch.setattr("tasks.ops.publish.render_run", lambda *_: ("", b""))
        write_study(tmp_path, rows)
        first = retrain()
    write_study(tmp_path, covariates=["site"])
    second = retrain()

    (one, _), (other, (summary,)) = in_prefect(first["run_id"]), in_prefect(second["run_id"])
    assert (one.state_name, other.state_name) == ("Promoted", "Rejected")
    assert other.name.startswith(f"clinic retrain {other.start_time:%Y-%m}")
    assert f"/runs/{second['run_id']}?" in summary.data and "&lt;b>\\|drug" in summary.data

    logged = connect().get_run(second["run_id"])
    assert logged.info.run_name.startswith("v2 fcr=0.1 seed=0 ")
    paragraphs = (described := logged.data.tags["mlflow.note.content"]).split("\n\n")
    assert paragraphs.index(second["reason"]) == len(second["finding"])
    assert connect().get_model_version("clinic", "2").description == described
    assert logged.inputs.dataset_inputs[0].dataset.name == "visits.csv"
    assert connect().get_logged_model(logged.outputs.model_outputs[0].model_id).status == "READY"
    report = open_run(connect(), second["run_id"]).read_file("report.html").decode()
    assert 'id="contest"' in report and "<b>|" not in report
    assert f"{second['judged']['champion']['None']['fcr']:.1%}" in report


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_each_fault_of_the_export_is_told_once_and_promotes_nothing(tmp_path, inbox, monkeypatch):
    monkeypatch.setenv("BP_STALE_AFTER", "1")
    rows = visits(1600)
    write_study(tmp_path, rows, covariates=["site"])
    retrain()
    retrain(), retrain()
    assert inbox.take() == [PROMOTED, "clinic: the data has stopped changing"]
    assert status()["last_retrain"]["state"] == "StaleData"

    write_study(tmp_path, rows.astype({"pressure": object}).assign(pressure="Mrs Private"))
    assert [bp("retrain", "clinic.yaml").code for _ in range(2)] == [2, 2]
    assert inbox.take() == ["clinic: a run failed"]
    assert "Private" not in str(inbox.messages)

    write_study(tmp_path, rows[:1200])
    cut = retrain()
    assert (cut["held"], "1,200 rows, where it lately had 1,600" in cut["reason"]) == (True, True)
    assert inbox.take() == ["clinic: the data has lost rows"]
    assert [problem["problem"] for problem in status()["problems"]] == ["shrank"]


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_a_cut_file_is_told_from_another_data_set_however_old_the_champion(tmp_path, inbox):
    def is_cut(rows):
        write_study(tmp_path, rows)
        return any("may be cut short" in warning for warning in retrain()["warnings"])

    grown = visits(6000)
    assert not is_cut(grown[:400])
    succeed("pin", "clinic")
    assert [is_cut(grown), is_cut(grown[:4500])] == [False, True]
    succeed("unpin", "clinic")
    other = visits(600, 1, first=6000).eval("pressure = pressure + 5")
    assert not is_cut(other)
    assert inbox.take()[-1] == PROMOTED
    assert not is_cut(other)


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_a_leak_promotes_nothing_and_a_leaky_champion_gives_way(tmp_path, inbox):
    rows = visits()
    rows["pressure"] += 2 * (rows["drug"] != "None")
    rows["later"] = rows["pressure"] + visits(seed=1)["pressure"] / 100
    write_study(tmp_path, rows)
    leaky = retrain()
    assert (leaky["promoted"], leaky["champion_version"]) == (False, None)
    assert "'later'" in leaky["reason"] and "`exclude`" in leaky["reason"]
    assert inbox.take() == ["clinic: a covariate gives away the outcome"]
    assert bp("predict", "visits.csv", "--model", "clinic").code == 2

    succeed("rollback", "clinic", "--to", 1)
    write_study(tmp_path, covariates=["age", "site"])
    assert retrain()["reason"].startswith("Promoted: the champion uses 'later'")


@pytest.mark.usefixtures("no_report")
@pytest.mark.slow
def test_the_monitor_counts_each_new_outcome_once_and_its_alarm_is_told_once(tmp_path, inbox):
    def monitor(rows, code=0):
        rows.to_csv("new.csv", index=False, sep=";", decimal=",")
        ended = bp("monitor", "clinic", "new.csv")
        assert ended.code == code, ended.printed
        return ended.result

    old, new = visits(), visits(200, 1, first=800)
    old.loc[:9, "pressure"] = None
    write_study(tmp_path, old)
    retrain()
    assert succeed("monitor", "clinic.yaml")["new_rows"] == 0
    assert monitor(new[:1])["new_rows"] == 1
    assert monitor(visits()[:50])["new_rows"] == 10
    quiet = monitor(pd.concat([new, old])[::-1])
    assert (quiet["new_rows"], quiet["alarm"], quiet["checks"]) == (199, False, 3)
    assert "each person counts once" in monitor(new.assign(pressure=0.0))["warnings"][0]
    assert inbox.take() == [PROMOTED]

    shifted = visits(200, 2, first=1000, noise=2, older=10)
    for _ in range(2):
        alarm = monitor(shifted, code=3)
    assert sum(arm["rows"] for arm in alarm["total"].values()) == 410
    assert inbox.take() == ["clinic: covariates have drifted", "clinic: the champion misses"]
    series = connect().get_metric_history(alarm["run_id"], "alarm")
    assert [(point.step, point.value) for point in series] == [(1, 0), (2, 0), (3, 0), (4, 1)]
    assert len(runs()) == 2
    assert any("raised the alarm" in warning for warning in retrain()["warnings"])
    assert "Row 2 has the treatment 'x'" in monitor(new.assign(drug="x"), code=2)["error"]


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_the_monitor_refuses_rows_that_it_cannot_tell_from_the_old(tmp_path):
    rows = visits(1000)[["site", "drug", "pressure"]].round(0)
    write_study(tmp_path, rows[:800], id=None)
    retrain()
    rows[800:].to_csv("new.csv", index=False)
    assert "cannot be told" in bp("monitor", "clinic", "new.csv").result["error"]
    write_study(tmp_path, rows, id=None)
    assert succeed("monitor", "clinic")["new_rows"] == 200
