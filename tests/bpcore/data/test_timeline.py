import numpy as np

from bpcore.data.timeline import awaited


def test_outcomes_that_come_early_are_left_out_with_their_dates_but_dropout_is_not():
    rng, date = np.random.default_rng(0), np.arange(2000.0)
    too_new = awaited(date, rng.random(2000) < np.clip((2000 - date) / 400, 0, 0.9))
    assert too_new[1750:].all() and not too_new[:1500].any()
    assert not awaited(date, rng.random(2000) < 0.4).any()
    assert not awaited(date, rng.random(2000) < np.where(date < 1800, 1, 0.8)).any()
