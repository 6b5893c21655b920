"""Studies of large tables. Here 5,000 rows count as large."""

import gc
import json
import weakref
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from prefect import flow

from flows.study import run_study
from tasks.io.store import open_store
from tasks.io.study.drawing import selection
from tasks.io.study.files import load_study
from tasks.io.study.ingestion import ingest_rows
from tasks.io.study.roles import ROW
from tasks.io.study.row_keys import person_keys, uniform
from tasks.io.tables import buckets
from tasks.ops.runtime.parts import each_part
from tasks.ops.scoring import parts as score_parts
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.models import load_model
from tasks.ops.tracking.runs import open_run
from tasks.ops.tracking.studies import logged_roles
from tasks.present.report import render_run
from tasks.stages.testing import averages
from tasks.stages.testing.rows import evaluate_rows
from tests.clinic import logged, visits, write_parts, write_study

pytestmark = pytest.mark.usefixtures("prefect_api", "home", "no_report", "no_child_runs")


@pytest.fixture(autouse=True)
def small_draws(monkeypatch):
    monkeypatch.setattr(selection, "ROWS", 4_000)
    monkeypatch.setattr(buckets, "_BUCKET_BYTES", 300_000)


@pytest.mark.slow
def test_a_draw_with_a_rare_arm_gives_the_whole_population_s_answers(tmp_path):
    """The effect is 1 + 4x: 1 in the population, and far more in the rows that are drawn."""
    rng, rows = np.random.default_rng(0), 60_000
    x = rng.normal(size=rows)
    treated = rng.random(rows) < 0.03 / (1 + np.exp(-2 * x)) + 0.004
    outcomes = np.c_[x, 5 * x + 1] + rng.normal(size=(rows, 2)) * np.exp(x / 4)[:, None]
    frame = pd.DataFrame(
        {"x": x, "drug": 1 * treated, "pressure": outcomes[range(rows), 1 * treated]}
    )
    write_parts(frame, tmp_path / "parts", 3)
    result = run_study(write_study(tmp_path, data="parts", id=None, safe_range=[0, None]))

    drawn = pd.concat(logged(result, "ingest", side) for side in ("train", "test"))
    assert (drawn["drug"] == "1").sum() == treated.sum() and drawn["x"].mean() > 0.08
    assert result["average_effect"]["1"]["estimate"] == pytest.approx(1, abs=0.15)
    assert result["decision"]["current"]["estimate"] == pytest.approx(
        (frame["pressure"] > 0).mean(), abs=0.04
    )
    assert result["gaps"] == []
    bounds = load_model(result["model_uri"]).model.predict_bounds(frame).to_numpy()
    missed = ((outcomes < bounds[:, ::2]) | (outcomes > bounds[:, 1::2])).mean(axis=0)
    assert missed == pytest.approx(0.1, abs=0.03)
    for arm, found in enumerate(result["test"].values()):
        assert found["fcr_low"] < missed[arm] < found["fcr_high"]
    assert sum(found["rows"] for found in result["test"].values()) == result["rows"]["test"]
    assert result["rows"]["test"] == pytest.approx(0.2 * rows, rel=0.03)
    assert sum(result["rows"].values()) + result["dropped"]["not drawn"] == rows
    assert logged(result, "ingest", "parts")["first_row"].tolist() == [1, 20_001, 40_001]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("safe_range", "test_rows", "is_fitted_again"),
    [(None, 200, False), ([0, None], 200, True), (None, 2_000, True)],
)
def test_rows_are_fitted_again_only_where_that_adds_to_the_model_s_own_averages(
    tmp_path, monkeypatch, safe_range, test_rows, is_fitted_again
):
    monkeypatch.setattr(averages, "AVERAGED_ROWS", 800)
    monkeypatch.setattr(averages, "_AMPLE_TEST_ROWS", test_rows)
    result = run_study(write_study(tmp_path, visits(1_500), safe_range=safe_range))

    own = load_model(result["model_uri"]).model.average_effect_["estimate"].item()
    (effect,) = result["average_effect"].values()
    assert (result["averaged_rows"] is not None) == is_fitted_again
    assert (effect["estimate"] != pytest.approx(own, rel=1e-9)) == is_fitted_again


@pytest.mark.slow
@pytest.mark.parametrize(
    ("also", "said"),
    [
        ({}, "Where the effect differs, both figures come from the test rows."),
        ({"pulse": {"safe_range": [None, 1]}}, "They come from the training and test rows"),
    ],
)
def test_the_report_names_the_rows_of_each_figure_where_an_outcome_is_not_fitted_again(
    tmp_path, monkeypatch, also, said
):
    monkeypatch.setattr("tasks.ops.publish.render_run", render_run)
    monkeypatch.setattr(averages, "AVERAGED_ROWS", 800)
    monkeypatch.setattr(averages, "_AMPLE_TEST_ROWS", 200)
    rng = np.random.default_rng(0)
    x, drug, noise = rng.normal(size=1_500), rng.integers(0, 2, 1_500), rng.normal(size=(2, 1_500))
    rows = pd.DataFrame({"x": x, "drug": drug, "pressure": 4 * drug * (x > 0) + noise[0]})
    keys = {"id": None, "safe_range": None, "also": also, "covariates": ["x"]}
    result = run_study(write_study(tmp_path, rows.assign(pulse=drug + noise[1]), **keys))

    assert result["averaged_rows"] is None
    assert said in Path(result["report"]).read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_test_fcr_summed_by_parts_is_that_of_all_the_test_rows_at_once(tmp_path):
    rng, frame = np.random.default_rng(0), visits(20_000)
    person = rng.integers(0, 9_000, len(frame))
    frame = frame.assign(patient=person, school=person % 600, size=1.0 + person % 5)
    frame.loc[rng.random(len(frame)) < 0.1, "pressure"] = np.nan
    write_parts(frame, tmp_path / "parts", 4)
    keys = {"clusters": "school", "weights": "size", "groups": "site"}
    result = run_study(write_study(tmp_path, data="parts", **keys))

    test = frame[uniform(person_keys(frame["school"]), 0, "test") < 0.2]
    assert not set(test.index + 1) & set(logged(result, "ingest", "train")[ROW])
    roles = logged_roles(open_run(connect(), result["run_id"]))
    whole = evaluate_rows(load_model(result["model_uri"]).model, roles, test)
    assert result["rows"]["test"] == len(test) > 4 * len(logged(result, "ingest", "test"))
    assert list(result["groups"]) == list(whole.groups)
    for ours, theirs in [
        (result["test"], whole.arms),
        (result["groups"]["east"], whole.groups["east"]),
    ]:
        for arm, found in theirs.items():
            # Only the clusters' likeness differs, which is taken from the rows that were drawn.
            assert ours[arm] == pytest.approx(asdict(found), rel=0.01, abs=1e-9)


@pytest.mark.slow
def test_the_nightly_commands_tell_new_rows_from_old_ones_that_were_never_drawn(bp, tmp_path):
    folder = write_parts(visits(16_000), tmp_path / "parts", 2)
    write_study(tmp_path, data="parts")
    assert (
        sum(arm["rows"] for arm in bp("check", "clinic.yaml", "--json").json["arms"].values())
        == 16_000
    )
    first = bp("retrain", "clinic.yaml", "--json").json
    assert bp("monitor", "clinic", "--json").json["new_rows"] == 0

    rows, drawn = visits(16_000), logged(first, "ingest", "train")["patient"]
    undrawn = ~rows["patient"].isin([*drawn, *logged(first, "ingest", "test")["patient"]])
    write_parts(rows.assign(pressure=rows["pressure"] + undrawn), tmp_path / "edited", 1)
    edited = ingest_rows(
        open_store(), load_study(tmp_path / "clinic.yaml", {"data": tmp_path / "edited"})
    )
    assert edited.facts["data_digest"] != first["data_digest"]

    visits(4_000, 1, first=16_000, noise=3).to_parquet(folder / "later.parquet")
    alarm = bp("monitor", "clinic", "--json", code=3).json
    assert 900 < alarm["new_rows"] < 1_100 and alarm["new"]["None"]["fcr"] > 0.4
    visits(4_000, 1, first=16_000).to_parquet(folder / "later.parquet")
    second = bp("retrain", "clinic.yaml", "--json").json
    judged = logged(second, "judge", "rows")["patient"]
    assert len(judged) > 600 and not set(judged) & set(
        logged(first, "confound", "train")["patient"]
    )

    assert (
        "still has 'P00007'" in bp("forget", "clinic", "--id", "P00007", "--json").json["refusal"]
    )


@pytest.mark.slow
def test_scoring_goes_on_from_the_finished_parts_and_never_looks_whole_before(
    bp, tmp_path, monkeypatch
):
    run_study(write_study(tmp_path, visits()))
    (frame := visits(90, 1)).to_parquet(tmp_path / "new", partition_cols=["site"])
    frame.to_csv(tmp_path / "new.csv", index=False)
    command, output = ("predict", "new", "--model", "clinic", "--json"), tmp_path / "new-bounds"
    score = score_parts._score_part

    def dying(model, usage, job, part, *rest):
        assert "south" not in part.name
        return score(model, usage, job, part, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(score_parts, "_score_part", dying)
        bp(*command, code=1)
    with pytest.raises(pa.ArrowInvalid, match="UNFINISHED"):
        pd.read_parquet(output)
    assert "has not finished" in bp("predict", output, "--model", "clinic", code=2).stderr

    assert bp(*command).json["reused_parts"] == 2
    bp("predict", "new.csv", "--model", "clinic", "--output", "one.parquet")
    ours, plain = pd.read_parquet(output), pd.read_parquet(tmp_path / "one.parquet")
    ours = ours.sort_values("patient", ignore_index=True)
    pd.testing.assert_frame_equal(ours.drop(columns=["row", "site"]), plain.drop(columns="row"))

    next((tmp_path / "new" / "site=east").iterdir()).unlink()
    assert bp(*command, "--safe-range", 10, 14).json["reused_parts"] == 0
    assert pd.read_parquet(output)["site"].nunique() == 2
    assert json.loads((output / "_bp.json").read_text())["rows"] == (frame["site"] != "east").sum()
    for inside in ("new/scores", "new/scores.parquet"):
        assert "overlaps the input" in bp(*command, "--output", inside, code=2).stderr
    write_parts(frame, tmp_path / "mine", 1)
    other = bp("predict", "mine", "--model", "clinic", "--output", output, code=2)
    assert "holds the bounds of" in other.stderr
    assert "did not write" in bp(*command, "--output", "mine", code=2).stderr
    part = next((tmp_path / "new" / "site=south").iterdir())
    part.unlink()
    write_parts(frame.drop(columns="site"), part, 1)
    assert "from a part into a folder" in bp(*command, code=2).stderr
    (output / "README.md").touch()
    frame.to_parquet(output / "copy.parquet")
    assert "holds 'copy.parquet', which" in bp(*command, code=2).stderr
    (output / "_bp.json").write_text("{}")
    assert "_bp.json is damaged" in bp(*command, code=2).stderr


def test_a_flow_lets_go_of_each_parts_result():
    """Or else its memory would grow with the table."""

    @flow
    def still_held():
        results = each_part("count-part", [lambda: np.ones(9)] * 6, 6, shared=False)
        seen = [weakref.ref(result) for result in results]
        gc.collect()
        return [result() is not None for result in seen]

    assert still_held() == [False] * 6
