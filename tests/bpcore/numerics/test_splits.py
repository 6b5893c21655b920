import numpy as np

from bpcore.numerics.splits import assign_folds


def test_folds_keep_a_person_together_and_balance_the_arms():
    person = np.arange(600) // 3
    fold = assign_folds(person % 2, person, 5, np.random.default_rng(0))
    assert (np.ptp(fold.reshape(-1, 3), axis=1) == 0).all()
    assert set(np.bincount(2 * fold + person % 2)) == {60}
