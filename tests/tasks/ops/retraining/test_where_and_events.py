"""A study's choice of rows and of events, through retraining and the monitor."""

import pandas as pd
import pytest

from bpcore import InputError
from flows.monitor import monitor_champion
from flows.retrain import retrain_study
from tests.clinic import write_study
from tests.tasks.io.tables.test_layouts import COUNT, intervals

KEYS = {"outcome": "days", "event": "status", "horizon": 365, "split": {"test": 0.4}}


def export(first, cohorts):
    """Start and stop rows with two causes, beside another endpoint's rows that cannot be read."""
    rows = pd.concat(
        intervals().assign(patient=lambda r, k=k: r["patient"] + (first + k) * COUNT)
        for k in range(cohorts)
    )
    cause = (rows["patient"] % 3).map({0: "death", 1: "relapse", 2: "relapse"})
    rows = rows.assign(status=cause.where(rows.pop("event") == 1, "censored"), endpoint="DFS")
    return pd.concat([rows, rows.assign(endpoint="QOL", days="n/d", drug="other")])


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_api", "home", "short_search", "no_report", "no_child_runs")
def test_retraining_and_the_monitor_read_the_rows_as_the_study_did(tmp_path):
    keys = KEYS | {"where": {"endpoint": "dfs"}, "event_value": ["relapse", "death"]}
    result = retrain_study(write_study(tmp_path, export(0, 3), **keys))
    assert result["promoted"] and sum(result["rows"].values()) == 3 * COUNT

    def monitored(rows):
        rows.to_csv(tmp_path / "night.csv", index=False)
        return monitor_champion("clinic", tmp_path / "night.csv")["new_rows"]

    new = export(3, 1)
    ended = new[new["endpoint"] == "DFS"].groupby("patient").last()
    known = (ended["status"] != "censored") | (ended["days"] >= 365)
    assert monitored(export(0, 3)) == monitored(new[new["endpoint"] == "QOL"]) == 0
    assert monitored(new) == known.sum()

    with pytest.raises(InputError, match="another `event_value`"):
        retrain_study(write_study(tmp_path, **keys | {"event_value": "relapse"}))
    some = keys | {"where": {"endpoint": "dfs", "age": sorted(set(new["age"].tolist()))[2:]}}
    assert "another `where`" in retrain_study(write_study(tmp_path, **some))["reason"]


@pytest.mark.slow
def test_a_refused_run_first_says_what_is_amiss_with_its_columns(bp, tmp_path):
    rows = pd.DataFrame({"offered": [0, 1] * 40, "savings": [k * 37 % 41 for k in range(80)]})
    rows.assign(enrolled=rows["offered"] * (rows.index % 8 > 1)).to_csv(tmp_path / "offer.csv")
    flags = ("offer.csv", "--treatment", "offered", "--outcome", "savings", "--fcr", "0.01")
    said = bp("run", *flags, code=3).stderr
    assert said.index("'enrolled' may come after treatment") < said.index("Too few rows")
