import json
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest

from tasks.io.strict_json import to_json
from tests.clinic import visits

COLUMNS = ("visits.csv", "--treatment", "drug", "--outcome", "pressure")


@pytest.mark.slow
def test_a_users_file_to_predictions(bp, tmp_path):
    label = "[red]x[/] :smile: \x1b[2J"
    rows = visits().replace({"drug": {"drug (5%)": label}})
    rows.to_csv(tmp_path / "visits.csv", index=False, sep=";", decimal=",")
    flags = ["--id", "patient", "--groups", "site", "--kernel", "linear", "--fcr", "0.1"]
    flags += ["--confidence", "0.8", "--hidden-confounding", "1.2", "--safe-range", "-inf", "13"]
    done = bp("run", *COLUMNS, *flags, "--json", env={})
    assert set(done.json["test"]) == {"None", label}
    assert done.json["covariates"] == ["age", "site"]
    assert "pressure" in Path(done.json["report"]).read_text(encoding="utf-8")
    assert "\x1b" not in done.stderr
    assert "[red]x[/]" in done.stderr and ":smile:" in done.stderr
    assert "INFO" not in done.stderr

    scored = bp("predict", "visits.csv", "--model", "visits", "--output", "out.parquet")
    assert "800 rows" in scored.stdout and "\x1b" not in scored.stdout
    assert "P00004" in scored.stdout and "P00005" not in scored.stdout
    scores = pd.read_parquet(tmp_path / "out.parquet")
    inside = rows["pressure"].between(scores["lower_None"], scores["upper_None"])
    assert inside[rows["drug"] == "None"].mean() > 0.88
    assert "recommendation" in scores

    rows[:3].to_csv(tmp_path / "few.csv", index=False)
    bp("predict", "few.csv", "--model", "visits", "--explain", "--output", "why.parquet")
    why = pd.read_parquet(tmp_path / "why.parquet").filter(like="contribution_")
    served = mlflow.pyfunc.load_model(done.json["model_uri"]).predict(rows[:3], {"explain": True})
    assert why.shape == (3, 4)
    pd.testing.assert_frame_equal(served[why.columns], why)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "heparn"), "Did you mean heparin?"),
        (("run", "ist"), "doi.org/10.7488/ds/104"),
        (("run", "visits.csv", "--outcome", "pressure"), "--treatment"),
        (("run", *COLUMNS, "--fcr", "5"), "--fcr cannot be '5.0'"),
        (("run", *COLUMNS, "--calibration", "paper", "--confidence", "0.9"), "no confidence"),
        (("predict", "visits.csv", "--model", "m", "--output", "visits.csv"), "is the input"),
        (("serve", "heparin", "--cron", "nightly"), "--cron 'nightly'"),
    ],
)
def test_bad_input_is_explained_before_any_server_starts(
    bp, home, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.delenv("PREFECT_API_URL")
    visits(100).to_csv(tmp_path / "visits.csv", index=False)
    assert message in bp(*arguments, code=2).stderr
    assert not home.log("prefect-server").exists()


def test_an_error_is_one_json_document_too(bp):
    assert bp("run", "heparin", "--seed", "-1", "--json", code=2, env={}).json["exit_code"] == 2


def test_json_is_strict():
    text = to_json({"a": [np.inf, np.float32("nan"), np.int64(2)], "b": (np.True_, 0.5)})
    assert json.loads(text) == {"a": [None, None, 2], "b": [True, 0.5]}


@pytest.mark.slow
def test_an_fcr_out_of_reach_exits_with_3(bp):
    assert "rows" in bp("run", "nhefs", "--fcr", "0.0001", code=3).stderr


@pytest.mark.slow
@pytest.mark.usefixtures("no_report", "no_child_runs")
def test_acic_holds_on_the_true_outcomes(bp):
    result = bp("run", "acic", "--json").json
    assert not result["fcr_is_estimated"]
    assert all(arm["fcr"] < 0.08 and arm["mean_width"] > 3 for arm in result["test"].values())


@pytest.mark.slow
def test_ist_meets_the_papers_widths(prefect_api, home, no_report, no_child_runs, data_dir):
    from flows.study import run_study
    from tasks.io.study.files import load_study

    study = load_study("ist", {"data": data_dir / "ist.csv"})
    results = [run_study(study, seed=seed)["test"] for seed in range(5)]
    for arm, width in (("0", 1.37), ("1", 1.04)):
        mean = pd.DataFrame([result[arm] for result in results]).mean()
        print(arm, mean["fcr"], mean["mean_width"])
        assert mean["fcr"] <= 0.013
        assert mean["mean_width"] <= width
