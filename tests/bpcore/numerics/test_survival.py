import numpy as np

from bpcore.numerics.survival import kaplan_meier


def test_kaplan_meier_by_hand():
    times, surviving = kaplan_meier(np.array([1.0, 2, 2, 3]), np.array([True, False, True, True]))
    assert (times.tolist(), surviving.tolist()) == ([1, 2, 3], [0.75, 0.5, 0])
