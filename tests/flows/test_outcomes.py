"""A study with `also`, from its file to the served model, the gate, the monitor and erasure."""

import json
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
import yaml

from bpcore import InputError, JointBounds
from flows.monitor import monitor_champion
from flows.retrain import retrain_study
from flows.study import run_study
from tasks.io.study.files import load_study
from tasks.io.study.preview import preview
from tasks.ops.messages.failures import AlarmError
from tasks.ops.tracking.connection import connect

ALSO = {
    "bleed": {"safe_range": [0, 0], "risk": 0.15, "worth": 2},
    "days": {"event": "died", "horizon": 300, "safe_range": [100, None], "risk": 1},
}
training = pytest.mark.usefixtures("prefect_api", "home", "short_search", "no_child_runs")


def people(count, seed=0, first=0):
    rng = np.random.default_rng(seed)
    age, drug = rng.uniform(40, 90, count).round(1), rng.integers(2, size=count)
    lived, followed = rng.exponential(600, count), rng.uniform(100, 900, count)
    bled = rng.random(count) < 0.02 + 0.4 * drug * (age > 70)
    return pd.DataFrame(
        {
            "patient": [f"P-{first + k:06}" for k in range(count)],
            "age": age,
            "drug": np.where(drug, "drug", "placebo"),
            "pressure": (140 - 10 * drug + rng.normal(0, 6, count)).round(2),
            "bleed": np.where(rng.random(count) < 0.1, None, np.where(bled, "yes", "no")),
            "days": np.minimum(lived, followed).round(1),
            "died": 1 * (lived < followed),
        }
    )


def write(folder, rows, **keys):
    rows.to_csv(folder / "ward.csv", index=False)
    usual = {"data": "ward.csv", "treatment": "drug", "outcome": "pressure", "id": "patient"}
    usual |= {"safe_range": [100, 140], "risk": 1, "fcr": 0.15, "also": ALSO, "n_jobs": 1}
    (path := folder / "ward.yaml").write_text(yaml.safe_dump(usual | keys, sort_keys=False))
    return str(path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariates": ["age", "Bleed"]}, "'bleed' belongs to an outcome in `also`"),
        ({"covariates": ["age", "died"]}, "'died' belongs to an outcome in `also`"),
        ({"also": ["pressure"]}, "names an outcome twice"),
        ({"also": {"bleed": {"worht": 1}}}, "unknown key 'also.bleed.worht'. Did you mean 'worth'"),
        ({"also": {"bleed": {"risk": 0.1}}}, "`risk` needs `safe_range`"),
        (
            {"also": {"bleed": {"safe_range": [0, 0], "worth": -1}}},
            "also.bleed.worth cannot be",
        ),
        ({"also": {"bleed": {"safe_range": [2, 3]}}}, "For 'bleed': .*holds neither value"),
        ({"also": "blead"}, "'blead'.*'bleed'"),
        ({"also": "drug"}, "'drug', which is the treatment"),
        ({"also": {"bleed": {"safe_range": [2, 2]}}}, "as a key of its own entry"),
        ({"costs": 3}, "`also` does not combine with `costs`"),
        ({"treatment": "age", "covariates": ["drug"]}, "do not combine with doses"),
    ],
)
def test_a_bad_further_outcome_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        preview(load_study(write(tmp_path, people(300), **keys)))


def test_check_keeps_further_outcomes_from_the_covariates_and_finds_their_leaks(tmp_path):
    rows = people(600)
    found = preview(load_study(write(tmp_path, rows.assign(months=rows["days"] / 30))))
    roles = {name: column["role"] for name, column in found["columns"].items()}
    assert [roles[name] for name in ("bleed", "days", "died")] == ["outcome", "outcome", "event"]
    assert found["covariates"] == ["age", "months"] and found["leaks"] == [["months"]]
    assert any(text.startswith("For 'days': ") and "months" in text for text in found["warnings"])


@pytest.mark.slow
@training
def test_a_study_gains_two_outcomes_and_serves_them_as_one_model(tmp_path, bp):
    rows = people(2500)
    run_study(write(tmp_path, rows, also={}, exclude=["died", "days", "bleed"]))
    result = run_study(write(tmp_path, rows))
    assert [stage for stage, was in result["reused"].items() if was] == [
        *("ingest", "confound", "propensity")
    ]
    assert result["covariates"] == ["age"] and result["model_version"] == 2
    each = result["outcomes"]
    assert each["bleed"]["missing_outcomes"]["drug"] == pytest.approx(0.1, abs=0.03)
    assert each["pressure"]["missing_outcomes"]["drug"] == 0 and each["days"]["horizon"] == 300
    for arm, found in result["test"].items():
        rates = [one["test"][arm]["fcr"] for one in each.values()]
        assert max(rates) <= found["fcr"] <= sum(rates) + 1e-9 and found["fcr_low"] < 0.15
    nested = connect().search_runs(
        [connect().get_experiment_by_name("ward").experiment_id], "tags.`bp.kind` = 'outcome'"
    )
    assert {run.info.run_id for run in nested} == {one["run_id"] for one in each.values()}
    assert {run.data.tags["mlflow.parentRunId"] for run in nested} == {result["run_id"]}

    young, old = result["simple_rule"]
    assert (young["arm"], old["arm"]) == ("drug", "placebo")
    assert old["ruled_out"] == {"drug": ["bleed"]}
    harm = result["balance"]["unsafe"]["bleed"]
    assert harm["difference"]["drug"]["low"] < 0.16 < harm["difference"]["drug"]["high"]
    assert harm["difference"]["drug"]["estimate"] == pytest.approx(
        each["bleed"]["average_effect"]["drug"]["estimate"], abs=1e-3
    )
    assert result["balance"]["break_even"]["bleed"]["drug"] == pytest.approx(0.45 / 0.16, rel=0.25)
    for one in each.values():
        report = Path(one["report"]).read_text(encoding="utf-8")
        assert "bleed rules out drug" in report and "Who has a safe arm" not in report

    new = pd.DataFrame({"age": [50, 80]})
    served = mlflow.pyfunc.load_model(result["model_uri"]).predict(new)
    assert served["recommendation"].tolist() == ["drug", "placebo"]
    file = mlflow.artifacts.download_artifacts(f"{result['model_uri']}/data/bounds/model.bp")
    bounds = JointBounds.load(file).predict_bounds(new)
    pd.testing.assert_frame_equal(served[bounds.columns], bounds)
    (tmp_path / "parts").mkdir()
    new.to_parquet(tmp_path / "parts" / "a.parquet")
    for source in ("parts/a.parquet", "parts"):
        output = bp("predict", source, "--model", "ward", "--explain", "--json").json["output"]
        scores = pd.read_csv(output) if output.endswith("csv") else pd.read_parquet(output)
        assert scores["chance_drug"].tolist() == pytest.approx(served["chance_drug"].tolist())
        assert "bleed_contribution_age_drug" in scores
    refused = bp("predict", "parts", "--model", "ward", "--budget", "9", "--costs", "1", code=2)
    assert "several outcomes" in refused.stderr


@pytest.mark.slow
@training
@pytest.mark.usefixtures("no_report")
def test_the_monitor_the_gate_and_erasure_cover_a_further_outcome(tmp_path, bp, home):
    also = {"load": {"safe_range": [None, 2], "risk": 0.2}}

    def loaded(rows, scale=1, seed=0):
        noise = scale * np.random.default_rng([seed, 9]).normal(size=len(rows))
        return rows[["patient", "age", "drug", "pressure"]].assign(load=noise.round(3))

    old = loaded(people(1200))
    first = retrain_study(write(tmp_path, old, also=also))
    assert first["promoted"] and list(first["judged"]["outcomes"]) == ["pressure", "load"]

    # The first outcome arrives, and is as it was. The second comes later, and is not.
    new = loaded(people(500, 1, 5000), 3, 1)
    write(tmp_path, pd.concat([old, new.assign(load=np.nan)]), also=also)
    quiet = monitor_champion("ward")
    counts = {k: sum(a["rows"] for a in v["total"].values()) for k, v in quiet["outcomes"].items()}
    assert counts == {"pressure": 500, "load": 0} and not quiet["alarm"]
    study = write(tmp_path, pd.concat([old, new]), also=also)
    with pytest.raises(AlarmError, match=r"for 'load' 0\.[4-9]") as alarm:
        monitor_champion("ward")
    assert alarm.value.details["outcomes"]["load"]["total"]["drug"]["fcr"] > 0.4

    # Only a value of the further outcome differs, and that is new data.
    edited = old.assign(load=old["load"].mask(old.index == 0, 0.5))
    second = retrain_study(write(tmp_path, edited, also=also))
    assert second["trained"] and not second["promoted"]
    stricter = retrain_study(write(tmp_path, old, also={"load": also["load"] | {"risk": 0.05}}))
    assert "another `also`" in stricter["reason"] and stricter["promoted"]
    dropped = retrain_study(write(tmp_path, old, also={}, exclude=["load"]))
    assert "another `also`" in dropped["reason"] and dropped["promoted"]

    who = old["patient"][7]
    write(tmp_path, old.drop(index=7), also=also)
    bp("forget", study, "--id", who, "--yes")
    assert not [one for one in first["outcomes"].values() if Path(one["report"]).exists()]
    for path in home.root.rglob("*.parquet"):
        assert who not in pd.read_parquet(path).select_dtypes(exclude="number").to_numpy(), path


@pytest.mark.slow
def test_the_stroke_trial_agrees_with_its_published_differences(bp, data_dir):
    """Lancet 1997; 349: 1569-81. Out of 1,000 on no heparin, and on heparin."""
    result = bp("run", "ist-heparin", "--data", data_dir / "ist.csv", "--json").json
    published = {"ischaemic": (38, 29), "haemorrhagic": (4, 12), "bleed": (4, 13)}
    for name, (none, heparin) in published.items():
        found = result["balance"]["unsafe"][name]
        shares = [1000 * found["share"][arm]["estimate"] for arm in ("none", "heparin")]
        assert shares == pytest.approx([none, heparin], abs=0.75)
        assert found["difference"]["heparin"]["low"] * found["difference"]["heparin"]["high"] > 0
    assert result["conclusion"]["verdict"] == "no arm is better", json.dumps(result["finding"])
