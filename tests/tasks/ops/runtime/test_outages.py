"""Servers that stop, and come back."""

import re
import signal
import threading
from contextlib import ExitStack, contextmanager

import httpx
import pytest
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from benchmarks.in_process import bp
from flows import stages
from flows.retrain import retrain_study
from tasks.ops.runtime.faults import may_pass
from tasks.ops.runtime.services import LOOPBACK, free_port, mlflow_server
from tasks.ops.tracking.connection import tracking_uri
from tests.clinic import visits, write_study
from tests.servers import BIN, EMBEDDED, background, prefect_client, until


def test_mlflows_wrapping_hides_no_passing_fault(monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with pytest.raises(MlflowException) as raised:
        MlflowClient(f"http://{LOOPBACK}:{free_port()}").get_experiment("0")
    assert may_pass(raised.value)
    assert not may_pass(MlflowException.invalid_parameter_value("No such key."))


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_api", "short_search", "no_report", "no_child_runs")
def test_a_retraining_outlasts_twenty_seconds_without_mlflow(home, tmp_path, monkeypatch):
    port, database, log_study = free_port(), tracking_uri(home), stages.log_study
    with ExitStack() as running:

        def start():
            running.enter_context(mlflow_server(home, database, port)).wait_until_ready()

        def stop_for_a_while(*arguments):
            running.close()
            restart.start()
            log_study(*arguments)

        start()
        # The server's own start adds to the outage, and takes long on a busy machine.
        monkeypatch.setattr("tasks.ops.runtime.faults.PATIENT_DELAYS", (5,) * 19)
        restart = threading.Timer(20, start)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://{LOOPBACK}:{port}")
        monkeypatch.setattr(stages, "log_study", stop_for_a_while)
        assert retrain_study(write_study(tmp_path, visits()))["promoted"]
        restart.join()


@contextmanager
def serving(folder, home, log):
    command = [BIN / "bp", "serve", "clinic.yaml", "--retrain", "--cron", "0 2 1 1 *"]
    command += ["--monitor", "0 1 1 1 *", "--port", free_port(), "--mlflow-port", free_port()]
    with background(command, folder, log=log, BP_HOME=home, **EMBEDDED) as serve:
        until(lambda: "Ctrl-C" in (folder / log).read_text() or serve.poll() is not None)
        prefect = re.search(r"Prefect +(\S+)", (folder / log).read_text())[1]
        with prefect_client(f"{prefect}/api") as api:
            yield api
        serve.send_signal(signal.SIGTERM)
        assert serve.wait(120) == 0


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_database")
def test_serve_goes_on_after_a_stop_in_mid_retraining_and_a_move(
    home, tmp_path, inbox, monkeypatch
):
    write_study(tmp_path, visits())

    def deployment(api, flow):
        return api.get(f"/deployments/name/{flow}/clinic").json()

    def start_retraining(api):
        path = f"/deployments/{deployment(api, 'retrain')['id']}/create_flow_run"
        return f"/flow_runs/{api.post(path, json={}).json()['id']}"

    with serving(tmp_path, home.root, "first.log") as api:
        assert api.get("/block_types/slug/slack-webhook").is_success
        assert httpx.get(api.base_url.join("/ui-settings")).json()["api_url"] == "/api"
        api.post(f"/deployments/{deployment(api, 'monitor')['id']}/pause_deployment")
        stopped = start_retraining(api)
        until(lambda: list(home.root.glob("notices/*-started")))

    moved = home.root.rename(tmp_path / "moved")
    with serving(tmp_path, moved, "second.log") as api:
        assert api.get(stopped).json()["state_type"] == "CRASHED"
        assert deployment(api, "monitor")["paused"]
        again = start_retraining(api)
        until(lambda: api.get(again).json()["state_type"] in ("COMPLETED", "FAILED", "CRASHED"))
        assert api.get(again).json()["state_name"] == "Promoted"

        monkeypatch.setenv("BP_HOME", str(moved))
        monkeypatch.delenv("PREFECT_API_URL")
        coming = {run["job"]: run for run in bp("status").result["studies"][0]["next_runs"]}
        assert coming["monitor"]["paused"] and "-01-01T02:00" in coming["retrain"]["at"]
    assert inbox.take() == ["clinic: a run was killed", "clinic: a new champion was promoted"]
    assert not home.root.exists()
