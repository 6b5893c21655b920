"""The weights that stage 3 stores are those that every later step uses."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import yaml

from benchmarks.pair_designs import CHANGE, Design
from bpcore import PotentialOutcomeBounds
from bpcore.baselines.catalogue import BASELINES
from flows.study import run_study
from tasks.io.study.files import load_study
from tasks.io.study.preview import preview
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.runs import Run

pytestmark = pytest.mark.usefixtures(
    "prefect_api", "home", "short_search", "no_report", "no_child_runs"
)
RULE = {"drop": 0.85, "arm": 1, "column": "x0", "above": 0.3}


def written(folder, rows, **keys):
    rows.to_csv(folder / "rows.csv", index=False)
    study = {"data": "rows.csv", "treatment": "t", "outcome": "y", "fcr": 0.1, "kernel": "linear"}
    (folder / "pair.yaml").write_text(yaml.safe_dump(study | keys))
    return str(folder / "pair.yaml")


def stored_weights(result, rows):
    file = Run(connect(), "", result["run_id"]).read_file("propensity/weights.parquet")
    table = pd.read_parquet(io.BytesIO(file))
    # A row's number in the file counts the header.
    return pd.concat([table, rows.iloc[table["bp_row"] - 2].reset_index(drop=True)], axis=1)


def trial(count):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(count, 2)), columns=["x0", "x1"])
    rows["t"] = rng.integers(2, size=count)
    marked = (rows["x0"] > 0.3) & (rows["t"] == 1)
    return rows.assign(y=rows["x1"] + marked + (0.5 + 1.5 * marked) * rng.normal(size=count), e=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"propensity": "e"}, {"exclude": ["e"]}], ids=["known", "fitted"])
def test_a_confound_rule_is_a_factor_of_the_training_weights_alone(tmp_path, keys):
    rows = trial(12_000)
    result = run_study(written(tmp_path, rows, confound=RULE, split={"test": 0.5}, **keys))
    weights = stored_weights(result, rows)
    means = weights.groupby(["t", weights["x0"] > 0.3])["weight"].mean()
    assert means[1, True] / means[1, False] == pytest.approx(1 / 0.15, rel=0.1)
    assert means[0, True] / means[0, False] == pytest.approx(1, rel=0.1)
    assert result["test"]["1"]["fcr"] == pytest.approx(0.1, abs=0.035)
    assert result["average_effect"]["1"]["estimate"] == pytest.approx(0.38, abs=0.15)


def test_a_rule_on_no_covariate_is_hidden_confounding_and_is_said_to_be(tmp_path):
    study = load_study(written(tmp_path, trial(600), confound=RULE, covariates=["x1"]))
    assert re.search("rule reads 'x0', which is no covariate", " ".join(preview(study)["warnings"]))


@pytest.mark.slow
def test_after_a_change_all_use_the_rows_since_and_the_backtest_keeps_the_target(
    tmp_path, monkeypatch
):
    given = Design("dates", "target").study(0, 2_000).given
    rows = given["X"].assign(t=given["treatment"], y=given["y"], day=given["dates"])
    given["target"].to_csv(tmp_path / "today.csv", index=False)
    monkeypatch.setattr("tasks.ops.experiments.cores.cpu_count", lambda: 1)
    monkeypatch.setattr("tasks.ops.experiments.comparison.BASELINES", {"QR": BASELINES["QR"]})
    fit, targets = PotentialOutcomeBounds.fit, []

    def noting(self, *arguments, **named):
        targets.append(named["target"])
        return fit(self, *arguments, **named)

    monkeypatch.setattr(PotentialOutcomeBounds, "fit", noting)
    result = run_study(written(tmp_path, rows, dates="day", target="today.csv"), compare=True)

    weights = stored_weights(result, rows)
    earlier = weights["role"] == "earlier"
    assert len(weights) == result["rows"]["train"]
    assert weights.loc[earlier, "day"].max() == pytest.approx(CHANGE, abs=0.05)
    assert not weights.loc[earlier, "weight"].any() and weights.loc[~earlier, "weight"].all()
    # A rival fitted on all the rows would miss a third of today's outcomes.
    assert max(one["fcr"] for one in result["comparison"] if one["model"] == "QR") < 0.2
    assert result["backtest"] and [len(target) for target in targets] == [len(given["target"])]
