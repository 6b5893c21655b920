import os
import re
import signal
import subprocess

import httpx
import numpy as np
import pandas as pd
import pytest
import yaml

from flows import deployments
from flows.study import run_study
from tasks.ops.runtime.services import LOOPBACK, free_port, prefect_worker
from tasks.ops.tracking.connection import connect, tracking_uri
from tasks.ops.tracking.models import load_model
from tasks.ops.tracking.registry import Registry
from tests.clinic import bounds_of, visits, write_study
from tests.paths import ROOT
from tests.servers import (
    BIN,
    EMBEDDED,
    alive,
    answers,
    background,
    environment,
    prefect_client,
    shadow_our_packages,
    until,
)


def ask_prefect(api, method, path, body=None):
    with prefect_client(api) as client:
        return client.request(method, path, json=body).json()


def ended_runs(api):
    ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
    found = ask_prefect(api, "POST", "/flow_runs/filter", {"flow_runs": ended})
    return [run for run in found if run["deployment_id"]]


def test_prefect_yaml_holds_what_serve_deploys():
    written = [
        (
            one["entrypoint"],
            one["name"],
            one.get("parameters", {}),
            one.get("schedules", [{}])[0].get("cron"),
            one.get("concurrency_limit"),
        )
        for one in yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]
    ]
    assert written == [
        (
            f"{one.flow.fn.__module__}.{one.flow.fn.__name__}",
            one.name,
            one.parameters,
            one.cron,
            one.concurrency_limit,
        )
        for one in deployments.plan({}, None, "UTC", retrain=False)
    ]


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_database")
def test_serve_fires_a_schedule_and_stops_all_it_started(home, tmp_path):
    shadow_our_packages(tmp_path)
    write_study(tmp_path, visits())
    command = [BIN / "bp", "serve", "clinic.yaml", "--retrain", "--cron", "* * * * *"]
    command += ["--port", free_port(), "--mlflow-port", free_port()]
    with background(command, tmp_path, **EMBEDDED) as serve:
        until(lambda: "Ctrl-C" in (tmp_path / "output.log").read_text() or serve.poll() is not None)
        printed = (tmp_path / "output.log").read_text()
        prefect, mlflow = re.findall(r"http://\S+", printed)
        assert answers(prefect) and answers(mlflow)
        (run, *_) = until(lambda: ended_runs(f"{prefect}/api"))
        assert (run["state_type"], run["auto_scheduled"]) == ("COMPLETED", True), run["state"]
        deployment = ask_prefect(f"{prefect}/api", "GET", f"/deployments/{run['deployment_id']}")
        assert deployment["global_concurrency_limit"]["limit"] == 1

        family = serve.children(recursive=True)
        listening = {
            link.laddr.ip
            for process in alive(family)
            for link in process.net_connections()
            if link.status == "LISTEN"
        }
        assert listening == {LOOPBACK}
        os.killpg(serve.pid, signal.SIGINT)
        assert serve.wait(120) == 0
    assert not alive(family)
    assert Registry(connect(), "clinic").champion().number == 1


@pytest.mark.slow
@pytest.mark.usefixtures("short_search", "no_report", "no_child_runs")
def test_prefect_deploy_gives_a_teams_worker_flows_that_run(prefect_api, home, tmp_path):
    run_study(write_study(tmp_path, visits()))

    def prefect(*arguments):
        subprocess.run([BIN / "prefect", "--no-prompt", *arguments], cwd=ROOT, check=True)

    with prefect_worker(home):
        until(lambda: answers(f"{prefect_api}/work_pools/bp"))
        prefect("deploy", "--all")
        ours = {"work_pools": {"name": {"any_": ["bp"]}}}
        assert len(ask_prefect(prefect_api, "POST", "/deployments/filter", ours)) == 5
        file = tmp_path / "visits.csv"
        prefect("deployment", "run", "predict/batch", "-p", f"file={file}", "-p", "model=clinic")
        (run,) = until(lambda: ended_runs(prefect_api))
    assert run["state_type"] == "COMPLETED", run["state"]
    assert len(pd.read_csv(tmp_path / "visits-bounds.csv")) == 800


@pytest.mark.slow
@pytest.mark.usefixtures("short_search", "no_report", "no_child_runs")
def test_mlflows_server_gives_the_librarys_bounds(prefect_api, home, tmp_path):
    shadow_our_packages(tmp_path)
    uri = run_study(write_study(tmp_path, visits(), safe_range=[0, 14]))["model_uri"]
    records = [
        {"age": 61, "site": "north"},
        {"age": None, "site": None},
        {"age": 55.5, "site": "?"},
    ]
    rows = pd.DataFrame(records)
    expected = bounds_of(uri, rows)
    url = f"http://{LOOPBACK}:{(port := free_port())}"
    command = [BIN / "mlflow", "models", "serve", "-m", uri, "--env-manager", "local", "-p", port]
    path = f"{BIN}{os.pathsep}{environment()['PATH']}"
    with background(command, tmp_path, MLFLOW_TRACKING_URI=tracking_uri(home), PATH=path):
        until(lambda: answers(f"{url}/ping"))
        for request, chosen in [
            ({"json": {"dataframe_records": records}}, [0, 1, 2]),
            ({"json": {"dataframe_records": records[1:2]}}, [1]),
            ({"json": {"instances": records}}, [0, 1, 2]),
            ({"json": {"inputs": records[0]}}, [0]),
            ({"json": {"inputs": {"age": [61, None], "site": ["north", None]}}}, [0, 1]),
            ({"content": rows.to_csv(), "headers": {"content-type": "text/csv"}}, [0, 1, 2]),
        ]:
            response = httpx.post(f"{url}/invocations", timeout=60, **request)
            assert response.is_success, response.text
            assert "NaN" not in response.text
            served = pd.DataFrame(response.json()["predictions"])
            np.testing.assert_allclose(served[expected.columns], expected.iloc[chosen])
        params = {"safe_range": [None, 11], "risk": 0.4}
        asked = {"dataframe_records": records, "params": params}
        served = pd.DataFrame(httpx.post(f"{url}/invocations", json=asked).json()["predictions"])
    expected = load_model(uri).model.predict_table(rows, **params)
    np.testing.assert_allclose(served["chance_None"], expected["chance_None"])
    assert list(served["reason"]) == list(expected["reason"])
