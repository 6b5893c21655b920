import errno

import pandas as pd
import pytest

from bpcore import FCRNotMetError, InputError
from flows.retrain import retrain_study
from tasks.ops.runtime.services import free_port, mlflow_server
from tasks.ops.tracking.connection import connect, tracking_uri
from tasks.ops.tracking.registry import Registry
from tasks.ops.tracking.runs import Run
from tests.clinic import bounds_of, logged, runs, visits, write_study

pytestmark = pytest.mark.usefixtures(
    "prefect_api", "home", "short_search", "no_report", "no_child_runs"
)
NEW = visits(20, 9)


def champion():
    return Registry(connect(), "clinic").champion().number


@pytest.fixture
def team_mlflow(home, monkeypatch):
    with mlflow_server(home, tracking_uri(home), free_port()) as server:
        server.wait_until_ready()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", server.url)
        yield


@pytest.mark.parametrize("tracking", ["home", pytest.param("team_mlflow", marks=pytest.mark.slow)])
def test_promotion_rejection_and_rollback(tracking, request, tmp_path):
    request.getfixturevalue(tracking)
    rows = visits()
    first = retrain_study(write_study(tmp_path, rows, covariates=["site"]))
    assert (first["promoted"], champion()) == (True, 1)

    same = retrain_study(write_study(tmp_path, rows[::-1], covariates=["site"]))
    assert (same["promoted"], same["run_id"]) == (False, first["run_id"])
    assert same["reason"].startswith("Nothing to do")

    grown = pd.concat([visits(seed=1, first=800, older=8), rows])
    better = retrain_study(write_study(tmp_path, grown, covariates=["site", "age"]))
    assert (better["promoted"], champion()) == (True, 2)
    assert better["judged"]["width_ratio"] < 0.7
    assert better["drift"]["new_rows"] == 800

    worse = retrain_study(write_study(tmp_path, covariates=["site"]))
    assert (worse["promoted"], worse["model_version"], champion()) == (False, 3, 2)
    assert connect().get_run(worse["run_id"]).data.tags["bp.reason"] == worse["reason"]
    assert bounds_of("clinic", NEW).equals(bounds_of(better["model_uri"], NEW))
    assert "version 3 was rejected" in retrain_study(str(tmp_path / "clinic.yaml"))["reason"]

    Registry(connect(), "clinic").roll_back(None)
    assert bounds_of("clinic", NEW).equals(bounds_of(first["model_uri"], NEW))
    again = retrain_study(write_study(tmp_path, covariates=["site", "age"]))
    assert ("version 2 was rolled back" in again["reason"], champion()) == (True, 1)
    with pytest.raises(InputError, match=r"no earlier champion.*1, 2, 3"):
        Registry(connect(), "clinic").roll_back(None)


@pytest.mark.slow
def test_no_judged_row_has_trained_either_model_though_the_split_changed(tmp_path):
    rows = visits(800).drop(columns="patient")
    first = retrain_study(write_study(tmp_path, rows, id=None, covariates=["age"]))
    grown = pd.concat([visits(2400, 1, noise=3, older=10).drop(columns="patient"), rows[:300]])
    second = retrain_study(write_study(tmp_path, grown, id=None, seed=5))

    def identities(table):
        return set(zip(table["pressure"], table["age"].fillna(0), strict=True))

    test = logged(second, "ingest", "test")
    judged = test[test["bp_row"].isin(logged(second, "judge", "rows")["bp_row"])]
    assert 300 < len(judged) < len(test)
    for result in (first, second):
        assert not identities(judged) & identities(logged(result, "confound", "train"))
    assert second["drift"]["covariates"]["age"]["drifted"]
    assert all(fcr["now"] > 2 * fcr["then"] for fcr in second["drift"]["champion_fcr"].values())


@pytest.mark.slow
def test_no_failure_moves_the_champion(tmp_path, monkeypatch):
    rows = visits(1600)
    first = retrain_study(write_study(tmp_path, rows, covariates=["site"]))
    held_out = rows["patient"].isin(logged(first, "ingest", "test")["patient"])

    shifted = rows.assign(pressure=rows["pressure"] + 50 * held_out)
    with pytest.raises(FCRNotMetError, match="Neither model") as raised:
        retrain_study(write_study(tmp_path, shifted))
    assert connect().get_run(raised.value.details["run_id"]).info.status == "FAILED"
    with pytest.raises(FCRNotMetError, match="no challenger could be trained"):
        retrain_study(write_study(tmp_path, rows, fcr=0.0001))

    log_file = Run.log_file

    def fill_the_disk(run, path, content):
        if path == "result.json":
            raise OSError(errno.ENOSPC, "No space left on device")
        log_file(run, path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Run, "log_file", fill_the_disk)
        with pytest.raises(OSError, match="No space"):
            retrain_study(write_study(tmp_path, rows))
    assert (champion(), runs("attributes.status = 'RUNNING'")) == (1, [])

    mended = retrain_study(write_study(tmp_path))
    assert (mended["promoted"], all(mended["reused"].values()), champion()) == (True, True, 2)


@pytest.mark.slow
def test_a_champion_of_other_requirements_gives_way_and_of_another_horizon_is_refused(tmp_path):
    rows = visits().assign(pressure=lambda rows: rows["pressure"] + 10)
    retrain_study(write_study(tmp_path, rows, side="upper"))
    assert "another `side`" in retrain_study(write_study(tmp_path))["reason"]
    assert champion() == 2
    with pytest.raises(InputError, match="another `event` or `horizon`"):
        retrain_study(write_study(tmp_path, horizon=23))


@pytest.mark.slow
def test_a_cut_budget_replaces_the_champion_whose_threshold_would_go_on_spending(tmp_path):
    def retrained(budget):
        keys = {"costs": 10, "better": "higher", "budget_per_person": budget}
        return retrain_study(write_study(tmp_path, visits(), **keys))

    assert retrained(5)["promoted"]
    assert (
        "Promoted: the champion was built for another `budget_per_person`" in retrained(2)["reason"]
    )
