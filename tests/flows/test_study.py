import errno
import json
from uuid import UUID

import mlflow
import numpy as np
import pandas as pd
import pytest
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId

from bpcore import FCRNotMetError, InputError, PotentialOutcomeBounds, SolverError
from flows.predict import predict_file
from flows.study import run_study
from tasks.io.store import Store
from tasks.io.study.samples import ist_sample
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.runs import metric_labels
from tests.clinic import bounds_of, logged, runs, visits, write_study
from tests.shortcuts import shortened_search

pytestmark = pytest.mark.usefixtures("prefect_api", "short_search", "no_report")
NEW = visits(50, 9)
STAGES = ["ingest", "confound", "propensity", "train", "validate", "evaluate"]


@pytest.fixture(scope="module")
def _first(prefect_api, make_home, tmp_path_factory):
    folder, home = tmp_path_factory.mktemp("clinic"), make_home()
    with shortened_search(), pytest.MonkeyPatch.context() as patch:
        patch.setenv("BP_HOME", str(home.root))
        return home, run_study(write_study(folder, visits(), safe_range=[None, 13], groups="site"))


@pytest.fixture
def first(_first, monkeypatch):
    """The result of one finished run, in a home that these tests share."""
    monkeypatch.setenv("BP_HOME", str(_first[0].root))
    return _first[1]


def task_runs(run):
    flow_run = FlowRunFilter(id=FlowRunFilterId(any_=[UUID(run.data.tags["prefect.flow_run_id"])]))
    with get_client(sync_client=True) as client:
        return client.read_task_runs(flow_run_filter=flow_run)


def test_the_parent_run_holds_settings_metrics_and_each_stages_files(first):
    client = connect()
    run = client.get_run(first["run_id"])
    assert run.info.status == "FINISHED"
    assert {"fcr": "0.1", "seed": "0", "kernel": "linear"}.items() <= run.data.params.items()
    assert run.data.params["data_digest"] == first["data_digest"]
    assert run.data.metrics["test_fcr_drug__5__"] == first["test"]["drug (5%)"]["fcr"]
    assert first["fcr_is_estimated"]
    assert set(first["groups"]) == {"north", "south", "east"}
    for stage in STAGES:
        assert any(
            f.path.endswith(".parquet") for f in client.list_artifacts(run.info.run_id, stage)
        )
    train, test = (set(logged(first, "ingest", side)["patient"]) for side in ("train", "test"))
    assert (train | test, train & test) == (set(visits()["patient"]), set())
    assert set(logged(first, "propensity", "weights")["patient"]) == train
    assert set(logged(first, "evaluate", "predictions")["patient"]) == test


def test_the_logged_model_has_its_runs_settings_figures_and_version(first):
    run = connect().get_run(first["run_id"])
    model = connect().get_logged_model(run.outputs.model_outputs[0].model_id)
    assert run.info.run_name == "v1 fcr=0.1 seed=0 BP-D-L2 linear clinic"
    assert (model.name, model.params) == (f"{first['run_id'][:8]} clinic", run.data.params)
    metrics = {metric.key: metric.value for metric in model.metrics}
    assert metrics.items() <= run.data.metrics.items()
    assert {"test_fcr_None", "test_mean_width_None", "in_range_current"} <= set(metrics)
    assert json.loads(model.tags["mlflow.modelVersions"]) == [{"name": "clinic", "version": 1}]
    version = connect().get_model_version("clinic", "1")
    assert version.description == model.tags["mlflow.note.content"]
    assert "\\" not in version.description and "bp.leak" not in version.tags


def test_each_candidate_is_a_child_run_with_the_same_names(first):
    children = runs(f"tags.`mlflow.parentRunId` = '{first['run_id']}'")
    table = logged(first, "validate", "candidates")
    assert {child.info.run_name for child in children} == set(table["candidate"])
    assert len({(*sorted(c.data.metrics), *sorted(c.data.params)) for c in children}) == 1
    assert {"fcr", "mean_width"} <= set(children[0].data.metrics)
    chosen = {child.info.run_name for child in children if child.data.metrics["chosen"]}
    assert chosen == set(table["candidate"][table["chosen"]])


def test_every_task_is_in_prefects_history(first):
    run = connect().get_run(first["run_id"])
    recorded = task_runs(run)
    assert len(recorded) == run.data.metrics["candidates"] + 7
    assert all(task.state.is_completed() for task in recorded)


def test_the_flow_and_the_library_give_the_same_model(first):
    rows = visits()
    rows = rows[rows["patient"].isin(logged(first, "confound", "train")["patient"])]
    library = PotentialOutcomeBounds(fcr=0.1, kernel="linear", propensity_model="logistic")
    library.fit(rows[["age", "site"]], rows["drug"], rows["pressure"], groups="site")
    served = mlflow.pyfunc.load_model(first["model_uri"]).predict(NEW)
    assert served.to_csv() == library.predict_table(NEW, (None, 13)).to_csv()


@pytest.mark.usefixtures("no_child_runs")
def test_one_seed_gives_one_result_and_test_rows_change_no_model(first, tmp_path, monkeypatch):
    rows, original = visits(), bounds_of(first["model_uri"], NEW)
    held_out = rows["patient"].isin(logged(first, "ingest", "test")["patient"])
    rows.loc[held_out, ["pressure", "age", "site"]] = [500.0, 5.0, "west"]
    monkeypatch.setenv("BP_STORE", str(tmp_path / "empty store"))
    changed = run_study(write_study(tmp_path, rows, groups="site", name="changed"))
    assert not any(changed["reused"].values())
    pd.testing.assert_frame_equal(bounds_of("changed", NEW), original, check_exact=True)
    assert changed["test"]["None"]["fcr"] > 0.9
    assert any("above the required 0.1" in warning for warning in changed["warnings"])


@pytest.mark.slow
@pytest.mark.usefixtures("no_child_runs")
def test_the_cache_follows_settings_and_content(first, tmp_path):
    keys = {"safe_range": [None, 13], "groups": "site", "name": "cached"}
    stricter = run_study(write_study(tmp_path, visits(), **keys), fcr=0.05)
    assert [stage for stage in STAGES if stricter["reused"][stage]] == STAGES[:3]
    assert stricter["test"]["None"]["mean_width"] > first["test"]["None"]["mean_width"]
    rewritten = run_study(write_study(tmp_path, visits(seed=1), **keys))
    assert not any(rewritten["reused"].values())
    assert bounds_of("cached", NEW).equals(bounds_of(rewritten["model_uri"], NEW))


def test_prediction_matches_the_library_and_carries_the_identifier(first, tmp_path):
    NEW.rename(columns=str.upper).iloc[:, ::-1].to_csv(tmp_path / "new.csv", index=False)
    result = predict_file(tmp_path / "new.csv", "clinic")
    scores = pd.read_csv(tmp_path / "new-bounds.csv")
    assert (result["rows"], result["model_uri"]) == (50, "models:/clinic/1")
    assert scores["patient"].tolist() == NEW["patient"].tolist()
    expected = bounds_of("clinic", NEW)
    np.testing.assert_allclose(scores[expected.columns], expected)
    assert {"effect_lower_drug (5%)", "rare_None", "recommendation"} <= set(scores)

    NEW[:0].to_parquet(tmp_path / "none.parquet")
    predict_file(tmp_path / "none.parquet", first["model_uri"])
    assert list(pd.read_parquet(tmp_path / "none-bounds.parquet")) == list(scores)


def test_a_failed_prediction_leaves_the_earlier_output(first, tmp_path):
    NEW.assign(age=[*range(49), "old"]).to_csv(tmp_path / "new.csv", index=False)
    (tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(InputError, match="'old'"):
        predict_file(tmp_path / "new.csv", "clinic", tmp_path / "out.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new.csv", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "earlier"
    with pytest.raises(InputError, match=r"no model 'clinc'\. Did you mean 'clinic'"):
        predict_file(tmp_path / "new.csv", "clinc")


@pytest.mark.usefixtures("no_child_runs")
def test_heparin_trains_on_the_papers_sample_and_never_sees_the_truth(home):
    result, sample = run_study("heparin", seed=3), ist_sample(None, 3)
    train = logged(result, "confound", "train")
    assert train["id"].tolist() == sample.train["id"].tolist()
    assert not {"inr_0", "inr_1"} & set(train)
    bounds = bounds_of("heparin", sample.test)
    missed = ~sample.test["inr_1"].between(bounds["lower_1"], bounds["upper_1"])
    assert (result["test"]["1"]["fcr"], result["fcr_is_estimated"]) == (missed.mean(), False)


@pytest.mark.usefixtures("no_child_runs")
def test_known_propensities_groups_and_missing_codes_reach_the_model(home, tmp_path):
    rows = visits().assign(chance=0.5, ward=list("ab") * 400).fillna({"age": -999})
    keys = {"covariates": ["age"], "groups": "ward", "calibrate_groups": True}
    result = run_study(
        write_study(tmp_path, rows, propensity="chance", read={"missing": [-999]}, **keys)
    )
    assert (logged(result, "propensity", "weights")["propensity_None"] == 0.5).all()
    new = pd.DataFrame({"age": [-999, np.nan, 60], "ward": ["a", "a", "c"]})
    served = mlflow.pyfunc.load_model(result["model_uri"]).predict(new)
    assert served["upper_None"][0] == served["upper_None"][1]
    assert served["unseen_group"].tolist() == [False, False, True]
    new.to_csv(tmp_path / "new.csv", index=False)
    scores = pd.read_csv(predict_file(tmp_path / "new.csv", "clinic")["output"])
    np.testing.assert_allclose(scores["upper_None"], served["upper_None"])


def test_an_fcr_out_of_reach_fails_the_run_once_and_registers_nothing(home, tmp_path):
    with pytest.raises(FCRNotMetError, match="rows"):
        run_study(write_study(tmp_path, visits(100), fcr=0.001))
    (run,) = runs()
    assert run.info.status == "FAILED"
    assert [task.run_count for task in task_runs(run) if task.state.is_failed()] == [1]
    assert not connect().search_registered_models()


def test_a_passing_fault_is_retried_and_a_failed_solve_is_recorded(home, tmp_path, monkeypatch):
    from bpcore.bounds import search

    write, solve, faults = Store._write, search.solve_many, {"write", "solve"}

    def flaky_write(store, path, data):
        if path.startswith("propensity") and "write" in faults:
            faults.remove("write")
            raise OSError(errno.ECONNRESET, "Connection reset")
        write(store, path, data)

    def failing_solve(programs, solver):
        if "solve" in faults:
            faults.remove("solve")
            return [SolverError("No optimum.")] * len(programs)
        return solve(programs, solver)

    monkeypatch.setattr(Store, "_write", flaky_write)
    monkeypatch.setattr(search, "solve_many", failing_solve)
    run = connect().get_run(run_study(write_study(tmp_path, visits()))["run_id"])
    assert [task.name[:10] for task in task_runs(run) if task.run_count == 2] == ["propensity"]
    (failed,) = runs("attributes.status = 'FAILED'")
    assert (failed.data.tags["bp.error"], run.data.metrics["failed_candidates"]) == (
        "No optimum.",
        1,
    )


def test_a_deleted_experiment_does_not_block_its_name(home):
    from tasks.ops.tracking.runs import start_run

    with start_run("clinic", "first", "study") as run:
        pass
    run.client.delete_experiment(run.experiment_id)
    with start_run("clinic", "second", "study"):
        pass
    assert [found.info.run_name for found in runs()] == ["second"]


def test_labels_that_would_share_a_metric_name_are_told_apart():
    assert metric_labels(["a+", "a@", "b"]) == {"a+": "0_a_", "a@": "1_a_", "b": "2_b"}
