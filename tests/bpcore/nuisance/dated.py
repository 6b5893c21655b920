import numpy as np
import pandas as pd
from scipy.special import expit

from bpcore import PotentialOutcomeBounds

START = pd.Timestamp("2020-01-01")


def study(rows=1200, seed=0, older=0.0):
    """The effect is 1 + age, and a row comes each day."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.normal(older, size=rows), "weight": rng.normal(size=rows)})
    arm = 1 * (rng.random(rows) < expit(0.5 * X["age"]))
    y = X["weight"] + arm * (1 + X["age"]) + rng.normal(size=rows)
    return X, arm, y, pd.Series(START + pd.to_timedelta(np.arange(rows), "D"))


def fit(*columns, **given):
    return PotentialOutcomeBounds(0.1, kernel="linear").fit(*columns, **given)
