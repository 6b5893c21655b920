import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from benchmarks.known_rates import judged
from tasks.ops.monitoring.evidence import Evidence


def rows(missed, weights, person=None):
    made = judged(2.0 * np.c_[missed, missed], np.c_[weights, weights], [1, 1])
    if person is None:
        return made
    data = replace(made.rows.data, unit=np.array(person))
    return replace(made, rows=replace(made.rows, data=data))


def start():
    return Evidence.none(0.05, rows([0, 0], [2.0, 2.0]))


def test_at_the_required_fcr_the_stake_is_fair_whatever_the_weights():
    weights, mean = [0.5, 3.0, 500.0], 0.0
    for missed in itertools.product([0, 1], repeat=3):
        chance = np.prod(np.where(missed, 0.05, 0.95))
        mean += chance * np.exp(start().after(rows(missed, weights)).log_stakes)
    assert mean == pytest.approx(np.full((2, 2), 0.2))


def test_a_years_parts_add_up_to_one_stake():
    evidence = start()
    for _ in range(365):
        evidence = evidence.after(rows([np.nan], [1.0]))
    assert np.exp(logsumexp(evidence.log_by_arm)) == pytest.approx(0.05)


def test_a_long_good_record_does_not_hide_a_change():
    good = start().after(rows(np.zeros(50_000), np.full(50_000, 2.0)))
    bad = rows(np.arange(300) % 20 < 3, np.full(300, 2.0))
    assert (good.is_enough, good.after(bad).is_enough) == (False, True)


def test_one_persons_many_misses_are_one_bet():
    missed, weights = np.ones(40), np.full(40, 2.0)
    assert start().after(rows(missed, weights)).is_enough
    assert not start().after(rows(missed, weights / 40, [0] * 40)).is_enough
