"""A dose, from its file through every command."""

import json

import numpy as np
import pandas as pd
import pytest

from bpcore import InputError
from flows.monitor import monitor_champion
from flows.retrain import retrain_study
from flows.study import run_study
from tasks.io.sources.shipped import built_in_studies
from tasks.io.study.files import load_study
from tasks.io.study.preview import preview
from tasks.ops.messages.failures import AlarmError
from tasks.ops.tracking.models import load_model, resolve_model
from tests.clinic import write_study

KEYS = {"treatment": "mg", "kernel": "auto", "safe_range": [2, 3], "risk": 0.2}
WINDOW = ["dose_low", "dose", "dose_high"]


def patients(rows, seed=0, first=0, more=0.0, noise=0.15):
    rng = np.random.default_rng(seed)
    age = rng.uniform(40, 90, rows).round()
    mg = (rng.uniform(1, 9, rows) + (65 - age) / 30 + more).round(2) * (rng.random(rows) > 0.1)
    pressure = 0.5 + mg * age / 160 + rng.normal(0, noise, rows)
    return pd.DataFrame(
        {"patient": first + np.arange(rows), "age": age, "mg": mg, "pressure": pressure}
    )


def test_the_built_in_study_is_of_a_dose_at_round_levels():
    found = preview(load_study(built_in_studies()["dose"], {"propensity_model": "logistic"}))
    assert found["doses"] == [3, 4, 5, 6, 8] and found["refusal"] is None
    assert sum(arm["rows"] for arm in found["arms"].values()) == 4_000


def test_check_tells_of_the_levels_and_takes_others(bp, tmp_path):
    patients(500).to_csv(tmp_path / "rows.csv", index=False)
    flags = ("check", "rows.csv", "--treatment", "mg", "--outcome", "pressure", "--fcr", "0.1")
    said = bp(*flags, "--doses", "6,0,2.5", "--write", "study.yaml")
    assert "at the levels 0, 2.5, 6. Only those at exactly 0" in said.stdout
    assert "stable warfarin dose" in said.stdout
    assert load_study(tmp_path / "study.yaml").doses == (0, 2.5, 6)
    assert "two to eight different doses" in bp(*flags, "--doses", "5,ten", code=2).stderr
    assert "not combine with doses" in bp(*flags, "--kernel", "linear", code=2).stderr
    assert "the limit is 8 arms" in bp(*flags, "--categorical", "mg", code=2).stderr


@pytest.mark.slow
@pytest.mark.usefixtures("no_child_runs")
def test_a_dose_is_run_reported_and_served(bp, tmp_path):
    rows = patients(900)
    study = write_study(tmp_path, rows, **KEYS)
    with pytest.raises(InputError, match="--compare does not combine with doses"):
        run_study(study, compare=True)
    result = bp("run", "clinic.yaml", "--json").json
    assert result["doses"][0] == 0 and list(result["dose_response"]) == list(result["test"])
    for level, mean in result["dose_response"].items():
        assert mean["estimate"] == pytest.approx(0.5 + float(level) * 65 / 160, abs=0.1)
    assert all(arm["fcr_low"] < 0.1 and arm["mean_width"] < 0.8 for arm in result["test"].values())
    assert result["decision"]["recommended"]["in_range"]["estimate"] > 0.9
    with open(result["report"]) as file:
        report = file.read()
    assert report.count("Recommended: ") == 6 and "Who had which doses" in report

    new = pd.DataFrame({"age": [500, 50, 80]})
    new.to_csv(tmp_path / "new.csv", index=False)
    bp("predict", "new.csv", "--model", "clinic", "--output", "out.parquet")
    scored = pd.read_parquet(tmp_path / "out.parquet")[WINDOW].astype(float)
    assert scored.iloc[0].isna().all() and (np.diff(scored[1:]) > 0).all()
    np.testing.assert_allclose(scored["dose"][1:], 320 / new["age"][1:], rtol=0.12)

    from mlflow.pyfunc.scoring_server import _get_jsonable_obj

    served = load_model(resolve_model("clinic")).predict(new)
    sent = json.loads(json.dumps(_get_jsonable_obj(served[WINDOW], "records"), allow_nan=False))
    assert [one["dose"] for one in sent] == [None, *scored["dose"][1:]]


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_api", "home", "no_report", "no_child_runs")
def test_the_levels_outlast_a_retraining_and_the_monitor_judges_the_doses_had(tmp_path):
    rows = patients(900)
    first = retrain_study(write_study(tmp_path, rows, **KEYS))
    assert first["promoted"]

    def monitored(new):
        new.to_csv(tmp_path / "night.csv", index=False)
        return monitor_champion("clinic", tmp_path / "night.csv")

    assert monitored(rows)["new_rows"] == 0
    calm = monitored(patients(400, 1, first=1_000))
    assert calm["new_rows"] == 400 and not calm["alarm"]
    with pytest.raises(InputError, match="Write each dose as a number"):
        monitored(patients(40, 2, first=2_000).assign(mg="5 mg"))

    grown = write_study(tmp_path, pd.concat([rows, patients(900, 3, first=3_000, more=2)]), **KEYS)
    assert preview(grown)["doses"] != first["doses"]
    second = retrain_study(grown)
    assert (
        second["doses"] == first["doses"]
        and second["judged"]["champion"].keys() == first["test"].keys()
    )
    assert not retrain_study(grown)["trained"]
    with pytest.raises(InputError, match="The champion is for doses at '0'"):
        retrain_study(write_study(tmp_path, **KEYS, doses=[0, 3, 7]))
    with pytest.raises(AlarmError, match="misses more than the required"):
        monitored(patients(400, 4, first=5_000, noise=0.5))
