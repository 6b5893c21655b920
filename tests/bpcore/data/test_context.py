import numpy as np
import pandas as pd
import pytest

from bpcore.data.cohort import build_cohort
from bpcore.data.context import SEASON, date_blocks, explained

DAY = np.random.default_rng(0).integers(0, 6 * 365, 1_000)
DATE = pd.Series(pd.Timestamp("2018-01-01") + pd.to_timedelta(DAY, "D"))


@pytest.mark.parametrize(
    "dates",
    [
        DATE,
        DATE.dt.strftime("%Y%m%d").astype(int),
        DATE.dt.strftime("%Y%m").astype(int),
        2018 + DAY / 365.25,
        DAY / 365.25,
        DAY // 30.44,
        DAY // 7,
        DAY,
        1.5e9 + DAY * 86_400,
        1.5e12 + DAY * 86_400_000,
    ],
)
def test_the_season_is_found_however_the_dates_are_written(dates):
    rng, winter = np.random.default_rng(1), np.cos(2 * np.pi * DAY / 365.25)
    X, arm = rng.normal(size=(len(DAY), 1)), rng.logistic(size=len(DAY)) < winter
    cohort = build_cohort(X, 1 * arm, X[:, 0] + rng.normal(size=len(DAY)), dates=dates)
    assert explained(date_blocks(cohort)[SEASON], winter[:, None]) > 0.95
