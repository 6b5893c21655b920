import numpy as np
import pytest

from bpcore import PotentialOutcomeBounds
from bpcore.bounds.most_missed import most_missed
from bpcore.data.cohort import build_cohort
from bpcore.weights import WeightedRows


@pytest.mark.parametrize(("rate", "named"), [(0.05, False), (0.095, True)])
def test_many_rows_name_a_kind_that_is_missed_about_twice_as_often(rate, named):
    rng, count = np.random.default_rng(0), 10_000
    X = rng.normal(size=(count, 4))
    cohort = build_cohort(X, np.arange(count) % 2, X[:, 0])
    missed = rng.random(count) < np.where(X[:, 2] > 0.5, rate, 0.05)
    kind = most_missed(
        WeightedRows.as_randomised(cohort), missed, PotentialOutcomeBounds().settings()
    )
    assert (kind is not None) == named
    assert not named or "x2 over" in kind.rule.words
