import numpy as np

from bpcore.learners.ridge import LinearModel
from bpcore.learners.stack import Blend


def test_members_that_differ_only_by_rounding_do_not_disagree():
    """The disagreement is standardised as a feature, which would magnify a processor's rounding."""
    X, line = np.random.default_rng(0).normal(size=(200, 1)), LinearModel(np.ones((1, 1)), 0.1)
    shares = np.array([[0.3], [0.7]])
    assert not Blend((line, line), shares).predict(X)[1].any()
    assert Blend((line, LinearModel(line.slopes, 0.1001)), shares).predict(X)[1].all()
