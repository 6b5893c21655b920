"""The study that `make run` shows to a new user."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

from tasks.io.sources.shipped import SHIPPED
from tasks.io.study.files import load_study


def test_the_shipped_rows_are_those_that_the_script_makes():
    made = runpy.run_path(SHIPPED / "demo" / "generate.py")["patients"]()
    pd.testing.assert_frame_equal(pd.read_csv(load_study("demo").data), made)


def test_the_demo_leaves_the_method_and_the_seed_at_their_defaults():
    assert not load_study("demo").model_fields_set & {"kernel", "calibration", "loss", "seed"}


@pytest.mark.slow
def test_the_first_run_meets_its_target_with_no_warning(bp):
    done = bp("run", "demo", "--json", env={})
    assert "Warning" not in done.stderr
    closing = done.stderr.partition("6/6")[2].splitlines()[1:]
    assert len(closing) <= 24 and closing[-1].endswith("bp app demo")
    assert all(len(line) <= 100 for line in closing if not line.startswith("Report"))
    young, old, oldest = done.json["simple_rule"]
    assert (young["arm"], old["arm"], oldest["arm"]) == ("none", "heparin", None)
    assert young["chances"]["inr"]["heparin"] < 0.5
    assert oldest["ruled_out"] == {"none": ["inr"], "heparin": ["bleed"]}
    assert 55 <= float(young["rule"].removeprefix("age under ").partition(",")[0]) <= 70
    assert list(done.json["test"]) == ["none", "heparin"]
    # The noise alone needs a width of 0.39.
    assert all(0.35 < arm["mean_width"] < 0.6 for arm in done.json["test"].values())
    report = Path(done.json["report"]).read_text(encoding="utf-8")
    assert "on target" in report
    assert "target missed" not in report
