"""The gate and the monitor hold a model to its FCR, and so leave out whom it leaves out."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.running import fit
from tasks.io.study.roles import Roles
from tasks.ops.monitoring.evidence import Evidence
from tasks.ops.monitoring.watches import Watch
from tasks.ops.retraining.contest import _results
from tasks.ops.retraining.gate import shown_miss
from tasks.stages.testing.rows import judge_rows

ROLES = Roles("drug", "y", ["x"], None, None, {}, {}, None)


def visits(seed, rows, frail_treated):
    """The frail three in ten are harmed by the drug."""
    rng = np.random.default_rng(seed)
    x = rng.random(rows)
    drug = rng.random(rows) < np.where(x > 0.7, frail_treated, 0.5)
    y = rng.normal(size=rows) + 20 * drug * (x > 0.7)
    return pd.DataFrame({"x": x, "drug": drug * 1, "y": y})


@pytest.mark.usefixtures("short_search")
def test_misses_among_the_flagged_raise_no_alarm_and_others_do():
    train, new = visits(0, 1_500, 0), visits(1, 3_000, 0.05)
    model = fit(train[["x"]], train["drug"], train["y"], fcr=0.1)
    everyone = judge_rows(model, ROLES, new)
    reported = everyone.result(1)
    assert reported.fcr > 0.3

    def verdicts(rows):
        watched = Watch(((ROLES, model),), 0.1).judge(rows)
        gate = shown_miss(_results(judge_rows(model, ROLES, rows)), 0.1)
        return bool(gate), Evidence.none(0.1, watched).after(watched).is_enough

    assert _results(everyone)["1"].fcr == reported.unflagged_fcr
    assert verdicts(new) == (False, False)
    assert verdicts(new.assign(y=new["y"] + 2 * new["drug"])) == (True, True)
