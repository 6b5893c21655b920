from dataclasses import replace

import numpy as np
import pytest

from bpcore.learners.process import fit_process
from tests.bpcore.learners.surface import sample, truth
from tests.samples import sample_of


def process_of(rows):
    return fit_process(rows, 0, np.full(6, 1 / 6), np.full(2, 0.15))


@pytest.mark.parametrize("rows", [300, 1_600], ids=["exact", "landmarks"])
def test_the_process_learns_a_smooth_surface(rows):
    X = sample(500, seed=1).X
    assert np.abs(process_of(sample(rows)).predict(X) - truth(X)).mean() < 0.1


@pytest.mark.parametrize("rows", [800, 1_600], ids=["exact", "landmarks"])
def test_a_small_arm_borrows_the_shared_surface_beside_an_effect_of_other_covariates(rows):
    def means(X):
        return np.sin(2 * X[:, [0]]) * X[:, [1]] + np.outer(X[:, 2] * X[:, 3], [0, 0.5])

    rng = np.random.default_rng(0)
    X, new = rng.uniform(-2, 2, (2, rows, 6))
    arm = 1 * (np.arange(rows) < 200)
    y = means(X)[np.arange(rows), arm] + 0.1 * rng.normal(size=rows)
    errors = process_of(sample_of(X, arm, y)).predict(new) - means(new)
    assert np.abs(errors[:, 1]).mean() < 0.15


@pytest.mark.filterwarnings("error")
def test_the_process_ignores_rows_of_next_to_no_weight():
    rows, slight = sample(300), np.arange(300) < 20
    rows = replace(rows, y=rows.y + 5 * slight, weight=np.where(slight, 1e-40, 1.0))
    assert np.abs(process_of(rows).predict(rows.X) - truth(rows.X)).mean() < 0.1
