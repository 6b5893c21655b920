"""The keys for censored times, weights and decisions, from the study file to a scored file."""

import numpy as np
import pandas as pd
import pytest

from bpcore import InputError
from flows.predict import predict_file
from flows.study import run_study
from tasks.io.study.preview import preview
from tests.clinic import visits, write_study


def followed_up():
    rows, rng = visits().drop(columns="pressure"), np.random.default_rng(1)
    time = rng.exponential(np.where(rows["drug"] == "None", 300, 900))
    end = rng.exponential(900, len(rows))
    status = np.where(time < end, "dead", "alive")
    return rows.assign(days=np.minimum(time, end).round(), status=status, w=rng.uniform(1, 3, 800))


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_api", "home", "short_search", "no_report", "no_child_runs")
def test_each_key_reaches_the_result_and_the_served_model(tmp_path):
    keys = {"outcome": "days", "event": "status", "horizon": 365, "weights": "w"}
    keys |= {"population": "drug (5%)", "safe_range": [180, None], "risk": 0.3, "correlation": 0}
    keys |= {"scale": "log", "interval": 0.9}
    result = run_study(write_study(tmp_path, followed_up(), **keys))
    assert result["scale"] == "log"
    assert result["covariates"] == ["age", "site"]
    assert (result["horizon"], result["control"]) == (365, "None")
    assert any("'dead' is taken as the event" in note for note in result["notes"])

    def scored(**asked):
        return pd.read_csv(predict_file(tmp_path / "visits.csv", "clinic", **asked)["output"])

    table = scored()
    assert table["chance_drug (5%)"].mean() == pytest.approx(np.exp(-180 / 900), abs=0.05)
    assert (table["upper_None"] == 365).all() and "outside_population" in table
    assert (table["recommendation"] == "drug (5%)").mean() > 0.8
    assert (scored(interval=0.5)["chance_low_None"] > table["chance_low_None"]).all()
    assert scored(risk=0.01)["recommendation"].isna().all()


def test_a_status_is_warned_of_though_it_is_no_covariate(tmp_path):
    study = write_study(tmp_path, followed_up(), outcome="days", covariates=["age"])
    assert sum("--event" in warning for warning in preview(study)["warnings"]) == 1


def test_a_range_past_the_horizon_is_refused_before_training(tmp_path):
    keys = {"outcome": "days", "event": "status", "horizon": 365, "safe_range": [400, None]}
    with pytest.raises(InputError, match="past the horizon of 365"):
        preview(write_study(tmp_path, followed_up(), **keys))
