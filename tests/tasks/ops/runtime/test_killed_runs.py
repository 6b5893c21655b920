import json
import signal
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from uuid import UUID

import pytest
from mlflow import MlflowClient
from prefect import flow, get_client
from prefect.states import Running

from flows.study import run_study
from tasks.ops.tracking import abandoned
from tasks.ops.tracking.connection import connect, tracking_uri
from tasks.ops.tracking.flow_run import tracked_flow
from tasks.ops.tracking.runs import start_run
from tests.clinic import runs, visits, write_study
from tests.servers import BIN, EMBEDDED, alive, background, until

KILLED_RUN = (sys.executable, Path(__file__).with_name("killed_run.py"))


def test_only_a_run_whose_process_is_gone_is_ended(home):
    with start_run("clinic", "living", "study") as living:
        tags = living.client.get_run(living.id).data.tags
        pid = tags["bp.process"].split()[0]
        for name, changes in {
            "number reused": {"bp.process": f"{pid} -100"},
            "elsewhere": {"bp.process": f"{pid} -100", "bp.host": "another-machine"},
        }.items():
            living.client.create_run(
                living.experiment_id, tags=tags | changes | {"mlflow.runName": name}
            )
        found = {run.info.run_name: run.info.status for run in runs()}
    assert found == {"living": "RUNNING", "number reused": "KILLED", "elsewhere": "RUNNING"}


def test_a_run_is_ended_under_any_host_name_and_on_any_page(home, monkeypatch):
    with start_run("clinic", "living", "study") as living:
        client = living.client
        client.create_experiment("newer")
        tags = {"bp.host": "an-earlier-container", "bp.process": "1 0.50"}
        abandoned._sign_of_life(tags).touch()
        client.create_run(living.experiment_id, tags=tags, run_name="killed")
        monkeypatch.setattr("socket.gethostname", lambda: "a-later-container")
        client.search_experiments = partial(client.search_experiments, max_results=1)
        abandoned.close_abandoned_runs(client)
        found = {r.info.run_name: r.info.status for r in client.search_runs([living.experiment_id])}
    assert found == {"living": "RUNNING", "killed": "KILLED"}


def test_prefect_hears_of_a_killed_run_that_a_command_with_no_server_ended(home, prefect_api):
    @flow
    def later():
        with tracked_flow():
            pass

    with get_client(sync_client=True) as prefect:
        killed = prefect.create_flow_run(later, state=Running()).id
        tags = {"bp.host": "gone", "bp.process": "1 0.50", "prefect.flow_run_id": str(killed)}
        client = connect()
        client.create_run(client.create_experiment("clinic"), tags=tags)
        abandoned._sign_of_life(tags).touch()
        assert [run.info.status for run in runs()] == ["KILLED"]
        assert [note.name for note in home.crashed_flow_runs().iterdir()] == [str(killed)]
        later()
        assert prefect.read_flow_run(killed).state.is_crashed()
    assert not list(home.crashed_flow_runs().iterdir())


@pytest.mark.slow
def test_a_run_killed_in_each_stage_resumes_to_the_same_result(
    bp, home, tmp_path, monkeypatch, no_report, no_child_runs
):
    study = write_study(tmp_path, visits())
    stages = ["ingest", "confound", "propensity", "train", "validate", "evaluate"]
    assert bp(*stages, program=KILLED_RUN).stdout.split() == [str(-signal.SIGKILL)] * len(stages)
    for done, stage in enumerate(stages):
        assert (tmp_path / f"{stage}.log").read_text().count("(cached)") == max(done - 1, 0)
    resumed = bp("run", "clinic.yaml", "--json").json
    assert [stage for stage in stages if resumed["reused"][stage]] == stages[:-1]

    # Not through `connect`, which would itself end the abandoned runs.
    client = MlflowClient(tracking_uri(home))
    logged = client.search_runs([client.get_experiment_by_name("clinic").experiment_id])
    parents = [run for run in logged if run.data.tags["bp.kind"] == "study"]
    assert [run.info.status for run in parents] == ["FINISHED", *["KILLED"] * len(stages)]
    with get_client(sync_client=True) as prefect:
        flow_run = prefect.read_flow_run(UUID(parents[1].data.tags["prefect.flow_run_id"]))
    assert flow_run.state.is_crashed()

    monkeypatch.setenv("BP_STORE", str(tmp_path / "empty store"))
    assert run_study(study)["test"] == resumed["test"]


@pytest.mark.slow
def test_two_first_runs_at_once_in_one_new_home_after_a_killed_one(tmp_path):
    write_study(tmp_path, visits())
    command = [BIN / "bp", "run", "clinic.yaml", "--json"]
    new_home = tmp_path / "new home"
    settings = EMBEDDED | {"BP_HOME": new_home}

    with background(command, tmp_path, **settings) as process:
        until((new_home / "prefect" / "prefect.db").exists)
        servers = process.children(recursive=True)
        process.kill()
    assert servers
    until(lambda: not alive(servers), 60)
    (new_home / "mlflow.db").unlink(missing_ok=True)

    logs = ["one.log", "other.log"]
    with ExitStack() as stack:
        both = [
            stack.enter_context(background(command, tmp_path, log=log, **settings)) for log in logs
        ]
        codes = [process.wait() for process in both]
    printed = [(tmp_path / log).read_text() for log in logs]
    assert codes == [0, 0], printed
    assert not any("history lacks" in text for text in printed)
    one, other = (json.loads(text[text.index("{\n") :]) for text in printed)
    assert one["test"] == other["test"]
    assert {one["model_version"], other["model_version"]} == {1, 2}
