"""Seasons and repeated events, from a file to its scores."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.context_designs import admissions, seasons
from bpcore.data.recurrence import LATER_GAP

pytestmark = pytest.mark.usefixtures("short_search", "no_report", "no_child_runs")
ROLES = ("--treatment", "t", "--outcome", "y", "--fcr", 0.1, "--json")


@pytest.mark.slow
def test_a_scored_file_is_answered_for_its_own_dates(bp, tmp_path):
    given = seasons(np.random.default_rng(0)).given
    rows = given["X"].assign(t=given["treatment"], y=given["y"], day=given["dates"].dt.date)
    rows.to_csv(tmp_path / "flu.csv", index=False)
    assert "follows the season" in " ".join(
        bp("run", "flu.csv", *ROLES, "--dates", "day").json["notes"]
    )
    new = given["X"].iloc[[0, 0]].assign(Day=["15/01/2030", "15/07/2030"])
    new.to_csv(tmp_path / "new.csv", index=False)
    done = bp("predict", "new.csv", "--model", "flu", "--output", "scored.csv")
    winter, summer = pd.read_csv(tmp_path / "scored.csv")["mean_0"]
    assert winter - summer == pytest.approx(1, abs=0.3)
    assert "row's own day" in done.stdout + done.stderr


def test_gaps_between_events_are_thinned_before_the_split(bp, tmp_path):
    given = admissions(np.random.default_rng(0)).given
    rows = pd.DataFrame(given["X"], columns=list("xabc")).assign(
        t=given["treatment"], y=given["y"], patient=given["ids"], admitted=1 * given["event"]
    )
    rows.to_csv(tmp_path / "gaps.csv", index=False)
    result = bp(
        "run", "gaps.csv", *ROLES, "--id", "patient", "--event", "admitted", "--horizon", 1
    ).json
    assert result["dropped"] == {LATER_GAP: (np.bincount(given["ids"]) > 1).sum()}
    assert sum("Wang and Chang" in note for note in result["notes"]) == 1
    assert result["decision"]["all_on"]["0"]["estimate"] < 0.56
