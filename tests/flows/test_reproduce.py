import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from bpcore.baselines import bart, catalogue
from tasks.io.store import open_store
from tasks.ops.experiments.attempt import Attempt
from tasks.ops.experiments.catalogue import EXPERIMENTS
from tasks.ops.experiments.draw import draw_repeat
from tasks.ops.tracking.connection import connect


def children(run_id):
    client = connect()
    experiment = client.get_run(run_id).info.experiment_id
    found = client.search_runs([experiment], f"tags.`mlflow.parentRunId` = '{run_id}'")
    return {run.info.run_name: run.data.metrics for run in found}


def kill_part_way(arguments, home):
    """Kill the command once a fit is stored, and return the workers that it had started."""
    command = [Path(sys.executable).with_name("bp"), *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as process:
        while not list(home.store.glob("reproduce/*/manifest.json")):
            assert process.poll() is None
            time.sleep(0.05)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    return workers


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
def test_ist_is_reproduced_from_where_it_stopped(bp):
    folder, store, ist = os.environ.get("BP_DATA_DIR"), open_store(), EXPERIMENTS["ist"]
    data = Path(folder, "ist.csv").resolve() if folder else None
    earlier = Attempt(ist, draw_repeat.fn(store, ist, data, 1), 3000, "KR-CI")
    store.cached("reproduce", earlier.key, earlier.run)

    result = bp("reproduce", "ist", "--repeats", 2, "--json", *["--data", data] * bool(data)).json
    assert (result["reused_fits"], result["fits"]) == (1, 16)
    assert bool(result["notes"]) == (data is None)

    rows = pd.DataFrame(result["rows"]).set_index(["arm", "model"])
    assert (rows["required_fcr"] == 0.01).all()
    assert rows["fcr"].between(0.001, 0.02).all()
    treated = rows.loc["1"]
    assert treated.filter(like="BP-", axis=0)["max_width"].idxmin() == "BP-D-Linf"
    widths = treated["mean_width"]
    assert 0.5 < widths["defaults"] < widths["BP-D-L2"] < widths["KR-CI"] < 1.5

    runs = children(result["run_id"])
    assert set(runs) == set(EXPERIMENTS["ist"].models)
    assert runs["BP-D-L2"]["mean_width_1"] == pytest.approx(widths["BP-D-L2"])
    files = {"ist-losses.png", "ist-coupling.png", "ist-ages.png", "summary.csv", "repeats.csv"}
    assert files == {path.name for path in Path(result["files"]).iterdir()}
    assert files < {file.path for file in connect().list_artifacts(result["run_id"])}


@pytest.fixture
def trial(tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.normal(60, 10, 500), "arm": rng.choice(["a", "b"], 500)})
    rows["score"] = rows["age"] + 20 * (rows["arm"] == "b") + rng.normal(size=500)
    rows.to_csv(path := tmp_path / "trial.csv", index=False)
    return path


@pytest.mark.usefixtures("short_search", "no_report", "no_child_runs")
@pytest.mark.slow
def test_compare_judges_baselines_as_it_judges_the_model(prefect_api, home, trial, monkeypatch):
    from flows.study import run_study
    from tasks.io.study.files import load_study
    from tasks.ops.experiments import comparison, cores

    monkeypatch.setattr(cores, "cpu_count", lambda: 1)
    monkeypatch.setattr(comparison, "ROWS_PER_ARM", 150)
    few = {name: catalogue.BASELINES[name] for name in ("KR-gamma", "BART-CCI")}
    monkeypatch.setattr(comparison, "BASELINES", few)
    monkeypatch.setattr(bart.BartCCI, "needs", ("not_installed", "bart"))
    flags = {"treatment": "arm", "outcome": "score", "kernel": "linear", "fcr": 0.1}
    result = run_study(load_study(str(trial), flags), compare=True)

    rows = pd.DataFrame(result["comparison"]).set_index(["model", "arm"])
    for arm in "ab":
        assert rows.loc[("BP", arm), "fcr"] == pytest.approx(result["test"][arm]["fcr"])
        assert rows.loc[("KR-gamma", arm), "fcr"] < 0.3
        assert rows.loc[("KR-gamma", arm), "mean_width"] == pytest.approx(3.3, abs=0.8)
    assert rows.loc[("KR-gamma", "a"), "note"].startswith("fitted on 300 of")
    assert rows.loc[("BART-CCI", "a"), "note"].startswith("not run: it needs the `bart` extra")
    assert set(children(result["run_id"])) & set(few) == {"KR-gamma"}


@pytest.mark.slow
@pytest.mark.usefixtures("short_search", "no_report", "no_child_runs")
def test_compare_runs_every_baseline(bp, trial):
    result = bp("run", trial, "--treatment", "arm", "--outcome", "score", "--compare", "--json")
    rows = pd.DataFrame(result.json["comparison"])
    assert set(rows["model"]) == {"BP", *catalogue.BASELINES}
    assert rows["mean_width"].between(2, 30).all()


@pytest.mark.slow
def test_a_killed_run_leaves_no_worker_and_resumes_to_the_rows_that_dask_gives(bp, home, make_home):
    arguments = ("reproduce", "ist-heteroskedastic", "--repeats", 1, "--json")
    workers = kill_part_way(arguments, home)
    result = bp(*arguments).json
    assert workers
    assert not any(map(is_running, workers))
    assert 0 < result["reused_fits"] < result["fits"]

    on_dask = bp(*arguments, env={"BP_DASK": "local:2", "BP_HOME": make_home().root})
    assert "go to Dask" in on_dask.stderr
    assert on_dask.json["rows"] == result["rows"]
