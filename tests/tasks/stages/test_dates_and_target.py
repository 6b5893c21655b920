from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bpcore.evaluation import ArmResult
from flows.retrain import retrain_study
from flows.study import run_study
from tasks.ops.retraining.gate import Contest, decide
from tests.clinic import bounds_of, logged, visits, write_study

pytestmark = pytest.mark.usefixtures("prefect_api", "home", "short_search", "no_child_runs")


@pytest.mark.slow
def test_a_run_is_for_the_targets_people_since_the_change(tmp_path):
    rows = visits(2000).assign(seen=pd.date_range("2020-01-01", periods=2000))
    rows.loc[1200:, "pressure"] += 3
    rows.loc[1900:, "pressure"] = np.nan
    visits(300, 1, older=5)[["age", "site"]].to_csv(tmp_path / "ward.csv", index=False)
    result = run_study(write_study(tmp_path, rows, dates="seen", target="ward.csv"))

    assert abs((pd.Timestamp(result["since"]) - rows["seen"][1200]).days) < 10
    assert (result["population"], result["covariates"]) == ("the target", ["age", "site"])
    assert result["dropped"] == {"no outcome yet": 100}
    tested = logged(result, "ingest", "test")
    counted = sum(arm["rows"] for arm in result["test"].values())
    assert counted == (tested["seen"] >= result["since"]).sum()
    for period in result["periods"]:
        worst = max(arm["estimate"] for arm in period["fcr"].values())
        assert (worst < 0.4) == period["counts"] == (period["start"] >= result["since"])
    assert min(arm["low"] for arm in result["backtest"]["fcr"].values()) > 0.6
    page = Path(result["report"]).read_text()
    assert "FCR by period" in page and "A second model was fitted on the rows before" in page


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_with_no_dates_a_retraining_follows_the_order_in_which_rows_came(tmp_path):
    first, second, third = visits(1200), visits(200, 1, first=2000), visits(600, 2, first=3000)
    retrain_study(write_study(tmp_path, first))
    assert retrain_study(write_study(tmp_path, pd.concat([second, first])))["since"] is None

    third["pressure"] += 3
    rows = pd.concat([first, second, third]).sample(frac=1, random_state=0)
    result = retrain_study(write_study(tmp_path, rows))
    assert result["promoted"] and result["since"]
    judged = logged(result, "judge", "rows")["patient"].isin(third["patient"]).sum()
    assert result["judged"]["rows"] == judged
    today = visits(2000, 3)
    bounds = bounds_of("clinic", today).filter(like="None").to_numpy()
    untreated = (today["pressure"] + 3 + 2 * (today["drug"] != "None")).to_numpy()
    assert np.mean((untreated < bounds[:, 0]) | (untreated > bounds[:, 1])) < 0.16


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("edited", ["pressure", "age"])
def test_rows_that_were_edited_for_their_outcomes_are_not_todays(tmp_path, edited):
    rows = visits(1000).drop(columns="patient").dropna()
    rows["age"] += np.random.default_rng(0).random(len(rows))
    retrain_study(write_study(tmp_path, rows, id=None))
    residual = rows["pressure"] - 0.2 * rows["age"]
    rows.loc[residual.nlargest(400).index, edited] += 0.01
    assert retrain_study(write_study(tmp_path, rows, id=None))["since"] is None


def test_a_challenger_that_fails_only_the_latest_rows_is_not_promoted():
    def arms(fcr, low, high):
        return {"a": ArmResult(fcr, low, high, 1, 1, 0, 0, 400)}

    sound, missing = arms(0.1, 0.07, 0.13), arms(0.3, 0.2, 0.4)
    assert decide(Contest(400, sound, missing, challenger_latest=sound), 0.1).promoted
    verdict = decide(Contest(400, sound, missing, challenger_latest=missing), 0.1)
    assert verdict.alarm and not verdict.promoted and "on the latest rows" in verdict.reason
