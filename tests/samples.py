"""Plain arrays as the core's tables, as from a trial with even chances."""

from bpcore.data.table import Data
from bpcore.weights import WeightedRows


def data_of(X, arm, y, arm_count=2, **columns):
    return Data.of(X=X, arm=arm, y=y, arm_count=arm_count, **columns)


def sample_of(X, arm, y, propensity=None):
    return data_of(X, arm, y).sample(y, propensity)


def rows_of(X, arm, y, arm_count=2):
    return WeightedRows.as_randomised(data_of(X, arm, y, arm_count))
