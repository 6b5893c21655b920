import os
from contextlib import ExitStack
from datetime import timedelta
from types import SimpleNamespace

import fsspec
import httpx
import pandas as pd
import pytest

from bpcore import InputError
from flows.predict import predict_file
from flows.study import run_study
from tasks.io.store import Output, open_store
from tasks.io.store.pruning import prune
from tasks.io.study.drawing import selection
from tasks.ops.runtime import parallel
from tasks.ops.runtime.cluster import dask_setting, loopback_warning
from tasks.ops.runtime.faults import RunError
from tasks.ops.runtime.services import LOOPBACK, free_port
from tests.clinic import bounds_of, visits, write_parts, write_study
from tests.servers import BIN, background, shadow_our_packages

NEW = visits(20, 9)


@pytest.mark.parametrize("value", ["yes", "local:0", "tcp://host"])
def test_a_mistyped_setting_is_explained(monkeypatch, value):
    monkeypatch.setenv("BP_DASK", value)
    with pytest.raises(InputError, match="local:WORKERS"):
        dask_setting()


@pytest.mark.slow
def test_a_misspelt_bucket_is_not_created(s3, monkeypatch):
    monkeypatch.setenv("BP_STORE", "s3://stagse/bp")
    with pytest.raises(InputError, match="no bucket 'stagse'"):
        open_store().cached("stage", [], lambda: Output({"rows": NEW}))
    assert "stagse" not in httpx.get(os.environ["AWS_ENDPOINT_URL"]).text
    monkeypatch.setenv("BP_STORE", "s3://stages/bp")
    assert len(open_store().cached("stage", [], lambda: Output({"rows": NEW})).table("rows")) == 20


@pytest.fixture
def cluster(s3, prefect_api, tmp_path, monkeypatch):
    """A scheduler and two workers, each in a folder and a home of its own."""
    from distributed import Client

    address = f"tcp://{LOOPBACK}:{(port := free_port())}"
    local = ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"]
    with ExitStack() as stack:
        scheduler = [BIN / "dask", "scheduler", "--port", port, *local]
        stack.enter_context(background(scheduler, tmp_path / "scheduler"))
        worker = [BIN / "dask", "worker", address, "--no-nanny", "--nthreads", 1, *local]
        workers = [
            stack.enter_context(background(worker, tmp_path / name, BP_HOME=None, BP_STORE=None))
            for name in ("first", "second")
        ]
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        monkeypatch.setenv("BP_DASK", address)
        yield SimpleNamespace(workers=workers, client=client)


def kill_after_the_next_task(monkeypatch, worker):
    wait = parallel._wait

    def wait_then_kill(future, client):
        state = wait(future, client)
        worker.kill()
        monkeypatch.setattr(parallel, "_wait", wait)
        return state

    monkeypatch.setattr(parallel, "_wait", wait_then_kill)


@pytest.mark.slow
def test_a_cluster_with_an_object_store_survives_its_workers(
    home, cluster, tmp_path, monkeypatch, no_report, no_child_runs
):
    monkeypatch.setattr(selection, "ROWS", 2_000)
    rows, bucket = visits(12_000), fsspec.filesystem("s3", use_listings_cache=False)
    for start in range(0, len(rows), 1_000):
        bucket.pipe_file(f"stages/visits/{start:05}.parquet", rows[start:][:1_000].to_parquet())
    study = write_study(tmp_path, data="s3://stages/visits")
    kill_after_the_next_task(monkeypatch, cluster.workers[0])
    result = run_study(study)
    (done,) = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert done > 24 and result["rows"]["test"] > 2_000
    assert not home.store.exists()
    assert not list(tmp_path.rglob("*.parquet"))

    kill_after_the_next_task(monkeypatch, cluster.workers[1])
    monkeypatch.setattr("tasks.ops.runtime.parallel.NO_WORKER_SECONDS", 2)
    with pytest.raises(RunError, match=r"has had no worker.*run the command again"):
        predict_file("s3://stages/visits", "clinic", "s3://stages/scores")
    assert not bucket.exists("stages/scores/_SUCCESS")
    monkeypatch.delenv("BP_DASK")
    assert (
        0 < predict_file("s3://stages/visits", "clinic", "s3://stages/scores")["reused_parts"] < 12
    )

    assert prune(open_store(), timedelta(days=1)).removed == 0
    assert prune(open_store(), timedelta(0)).kept == 0
    monkeypatch.delenv("BP_STORE")
    rows.to_parquet(tmp_path / "visits.parquet")
    alone = run_study(write_study(tmp_path, data="visits.parquet"))
    assert alone["average_effect"] == result["average_effect"]
    for arm, found in alone["test"].items():
        assert result["test"][arm] == pytest.approx(found, rel=1e-9)
    plain = bounds_of(alone["model_uri"], rows)
    scores = pd.read_parquet("stages/scores", filesystem=bucket)
    pd.testing.assert_frame_equal(scores[plain.columns], plain, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.usefixtures("no_report", "no_child_runs")
def test_a_local_cluster_gives_the_single_machine_result(bp, tmp_path, monkeypatch):
    shadow_our_packages(tmp_path)
    write_parts(visits(), tmp_path / "parts", 3)
    study = write_study(tmp_path, data="parts")
    done = bp("run", "clinic.yaml", "--json", env={"BP_DASK": "local:2"})
    assert done.stderr.count("go to Dask") == 1
    assert "history lacks" not in done.stderr
    monkeypatch.setenv("BP_STORE", str(tmp_path / "empty store"))
    assert run_study(study)["test"] == done.json["test"]


def test_workers_elsewhere_are_not_given_a_loopback_address_in_silence():
    # The second is an address for documentation, which no machine has.
    here, there = "tcp://127.0.0.1:4001", "tcp://192.0.2.7:4001"
    assert "on 192.0.2.7 cannot" in loopback_warning([here, there], "http://127.0.0.1:4200/api")
    assert loopback_warning([here], "http://127.0.0.1:4200/api") is None
    assert loopback_warning([there], "http://prefect.example:4200/api") is None
