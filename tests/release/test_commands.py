"""A script written against the first release's `bp`: its flags, study keys and JSON keys."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

READING = """--encoding cp1252 --separator ';' --decimal , --header-row 2 --date-order dmy
    --missing=-999"""
RUN = f"""run visits.csv --treatment drug --outcome pressure --covariates age,ward,seen
    --control usual --id patient --groups site --fcr 0.2 --loss l1 --coupled --kernel linear
    --calibration split --confidence 0.6 --hidden-confounding 1.1 --safe-range -inf 9
    --name clinic --seed 3 --categorical ward {READING} --json"""
PREDICT = f"""predict visits.csv --model clinic --output scores.parquet --id site
    --safe-range 8 inf {READING} --json"""
STUDY = """
format: 1
name: clinic
description: Every key.
source: null
data: visits.xlsx
read: {encoding: null, separator: null, decimal: null, sheet: Visits, header_row: 1,
       date_order: dmy, missing: [-999], categorical: [ward]}
treatment: drug
outcome: pressure
covariates: [age, ward]
control: usual
id: patient
groups: site
propensity: {usual: chance, new: chance}
potential_outcomes: {usual: if_usual, new: if_new}
split: {test: 0.3, train: 500}
confound: {drop: 0.2, arm: usual, column: age, above: 60, below: 75}
safe_range: [null, 9]
seed: 1
fcr: 0.2
loss: l2
coupled: false
kernel: boosted
calibration: cross
confidence: 0.6
hidden_confounding: 1.1
calibrate_groups: true
single_learner: false
learner: {class: sklearn.linear_model.Ridge, params: {alpha: 0.5}}
propensity_model: sklearn.naive_bayes.GaussianNB
propensity_fit: cross
clip: 0.02
solver: native
"""
RUN_KEYS = """format name description treatment outcome covariates required_fcr seed run_id
    model_uri model_version champion_version report test fcr_is_estimated groups rows dropped
    data_digest notes warnings reused"""
ARM_KEYS = "fcr fcr_low fcr_high mean_width max_width infinite_share flagged_share rows"


def assert_has(document, keys):
    assert set(keys.split()) <= set(document)


def assert_is_a_run(result):
    assert_has(result, RUN_KEYS)
    assert_has(result["rows"], "train test")
    assert_has(result["reused"], "ingest confound propensity train validate evaluate")
    for arms in (result["test"], result["groups"]["north"]):
        assert list(arms) == ["usual", "new"]
        assert_has(arms["new"], ARM_KEYS)
    assert result["model_uri"] == f"runs:/{result['run_id']}/model"
    assert Path(result["report"]).is_file()


@pytest.fixture
def visits():
    rng = np.random.default_rng(0)
    age, treated = rng.uniform(40, 80, 900).round(1), rng.random(900) < 0.5
    usual, new = (0.1 * age + shift + rng.normal(0, 0.3, 900) for shift in (0, 5))
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(12, size=900), "D")
    return pd.DataFrame(
        {
            "patient": [f"P{number}" for number in range(900)],
            "age": age,
            "ward": rng.integers(1, 4, 900),
            "seen": days.strftime("%d/%m/%Y"),
            "site": rng.choice(["north", "côte"], 900),
            "drug": np.where(treated, "new", "usual"),
            "pressure": np.where(np.arange(900) < 10, -999, np.where(treated, new, usual)),
            "chance": 0.5,
            "if_usual": usual,
            "if_new": new,
        }
    )


@pytest.mark.parametrize(
    "line",
    [
        "run heparin --decoupled --data file --compare --sheet 1",
        "predict file --model name --sheet 1",
        "retrain clinic.yaml --data file --name name --json",
        "rollback name --to 1 --json",
        "prune --older-than 0.5 --json",
        "reproduce ist --data file --repeats 2 --json",
        "ui --port 5001",
        "serve a.yaml b.yaml --cron '0 2 * * *' --retrain --timezone UTC --port 1 --mlflow-port 2",
    ],
    ids=lambda line: line.split()[0],
)
def test_every_flag_is_known(bp, line):
    """An unknown flag is refused before help is printed, and help runs nothing."""
    assert f"bp {line.split()[0]}" in bp(*shlex.split(line), "--help").stdout


def test_version_help_and_an_error(bp):
    assert bp("--version").stdout.startswith("bp ")
    assert "predict" in bp("-h").stdout
    bp("ui", "--no-such-flag", "--help", code=2)
    assert_has(bp("run", "absent.yaml", "--json", code=2).json, "error exit_code")


@pytest.mark.slow
def test_run_and_predict_by_flags(bp, visits, tmp_path):
    text = "Visits\n" + visits.to_csv(index=False, sep=";", decimal=",")
    (tmp_path / "visits.csv").write_text(text, encoding="cp1252")
    result = bp(*shlex.split(RUN)).json
    assert_is_a_run(result)
    assert result.items() >= {
        "format": 1, "name": "clinic", "covariates": ["age", "ward", "seen"], "required_fcr": 0.2,
        "seed": 3, "model_version": 1, "champion_version": None, "fcr_is_estimated": True,
    }.items()  # fmt: skip
    assert result["dropped"]["no outcome"] == 10

    scored = bp(*shlex.split(PREDICT)).json
    assert_has(scored, "model_uri output rows flagged notes")
    scores = pd.read_parquet(tmp_path / "scores.parquet")
    assert_has(scores, "site row effect_lower_new rare_new status_new recommendation reason")
    assert visits["if_new"].between(scores["lower_new"], scores["upper_new"]).mean() > 0.75


def test_every_study_key_is_known(bp, tmp_path):
    """The data is looked for only once the study has been accepted."""
    (tmp_path / "clinic.yaml").write_text(STUDY)
    assert "visits.xlsx" in bp("run", "clinic.yaml", code=2).stderr


@pytest.mark.slow
def test_retrain_with_every_study_key_then_roll_back_and_prune(bp, visits, tmp_path):
    visits.to_excel(tmp_path / "export.xlsx", sheet_name="Visits", index=False)
    for version, study in enumerate([STUDY.replace("[age, ward]", "[ward]"), STUDY], start=1):
        (tmp_path / "study.yaml").write_text(study)
        result = bp("retrain", "study.yaml", "--data", "export.xlsx", "--name", "a", "--json").json
        assert_is_a_run(result)
        assert_has(result, "promoted reason trained judged drift")
        assert (result["promoted"], result["champion_version"]) == (True, version)
    assert (result["rows"]["train"], result["fcr_is_estimated"]) == (500, False)
    assert_has(result["judged"], "rows challenger champion width_ratio stricter")
    assert_has(result["judged"]["champion"]["new"], ARM_KEYS)
    assert_has(result["drift"], "new_rows covariates champion_fcr")
    assert_has(result["drift"]["covariates"]["ward"], "shift spread unseen drifted")
    assert_has(result["drift"]["champion_fcr"]["new"], "then now")

    rolled = bp("rollback", "a", "--to", 1, "--json").json
    assert rolled.items() >= {"name": "a", "champion_version": 1, "replaced_version": 2}.items()
    pruned = bp("prune", "--older-than", 0, "--json").json
    assert (pruned["removed"] > 0, pruned["kept"], pruned["bytes_freed"] > 0) == (True, 0, True)


@pytest.mark.slow
def test_compare(bp, visits, tmp_path):
    visits[10:160][["age", "drug", "pressure"]].to_csv(tmp_path / "visits.csv", index=False)
    flags = "--treatment drug --outcome pressure --kernel linear --fcr 0.2 --decoupled --compare"
    (row, *_) = bp("run", "visits.csv", *flags.split(), "--json").json["comparison"]
    assert_has(row, "model arm fcr mean_width max_width infinite_share note")


@pytest.mark.slow
def test_reproduce(bp):
    result = bp("reproduce", "ist-heteroskedastic", "--repeats", 1, "--json").json
    assert_has(result, "format experiment run_id repeats fits reused_fits notes files rows")
    figures = "fcr mean_width max_width fcr_se mean_width_se max_width_se paper_mean_width"
    assert_has(result["rows"][0], f"model n arm required_fcr refused finite_share status {figures}")
