"""A column that has a role is no covariate, whatever kind of table holds it."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from bpcore.data.cohort import build_cohort

ROW = np.arange(120)
COLUMNS = {"age": ROW % 7 * 1.5, "day": ROW, "site": [f"s{k % 12}" for k in ROW]}
TABLES = pytest.mark.parametrize("table", [pd.DataFrame, pa.table, dict])


@TABLES
@pytest.mark.parametrize("by_name", [True, False])
def test_dates_and_clusters_are_left_out(table, by_name):
    roles = {"dates": "day", "clusters": "site"}
    roles = roles if by_name else {role: COLUMNS[name] for role, name in roles.items()}
    cohort = build_cohort(table(COLUMNS), ROW % 5 < 2, np.sin(ROW), **roles)
    assert cohort.encoder.columns == ("age",)


@TABLES
def test_clusters_that_were_assigned_whole_are_found(table):
    cohort = build_cohort(table(COLUMNS), ROW % 2, np.sin(ROW))
    assert (cohort.encoder.columns, cohort.unit.max() + 1) == (("age", "day"), 12)
