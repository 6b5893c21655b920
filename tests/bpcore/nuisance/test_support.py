import numpy as np
import pandas as pd
import pytest

from benchmarks import observational_designs as designs
from benchmarks.support import fitted, flagged, simulated
from bpcore.data.cohort import build_cohort
from bpcore.data.splits import FIT
from bpcore.nuisance.fitting import fit_weighting
from bpcore.nuisance.support import Support
from bpcore.settings import WeightingSettings

QUICK = WeightingSettings("logistic", False, False, 0.01, 0)


def test_few_new_people_are_outside_the_range_of_many_covariates():
    rng = np.random.default_rng(0)
    study, new = (designs.randomised(rng, rows, 100) for rows in (400, 3_000))
    cohort = build_cohort(study.X, study.treatment, study.y, propensity=0.5)
    weighting = fit_weighting(cohort, QUICK)
    support = Support.fit(cohort, weighting.rows.data.take(weighting.in_role(FIT)), np.zeros(2))
    X = new.X.to_numpy(float)
    assert support.outside(X).any(axis=1).mean() < 0.03
    X[:, 0] = 12
    assert support.outside(X).all()


def clinic(rows):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(rows, 6))).add_prefix("x")
    X["platelets"] = np.r_[17_000, rng.gamma(7, 36_000, rows - 1).round(-3)]
    X["age"] = (95 - rng.gamma(5, 6, rows)).clip(19).round()
    X["hours"] = rng.exponential(10, rows)
    X["diabetes"], X["grade"] = rng.integers(2, size=rows), rng.integers(1, 5, rows)
    return X, *fitted(X, rng)


@pytest.mark.parametrize(
    ("rows", "column", "ordinary", "slips"),
    [
        (300, "platelets", 16_000, [250, 0, -1_000, 25_000_000]),
        (2_000, "platelets", 16_000, [250, 0, -1_000, 2_500_000]),
        (2_000, "age", 25, [12, 0, 550]),
        (300, "hours", 0.02, [-0.1]),
        (300, "diabetes", 1, [0.5, 2, -1]),
        (300, "grade", 4, [2.5, 5, 0]),
    ],
)
def test_a_slip_is_outside_the_range_of_every_arm(rows, column, ordinary, slips):
    X, encoder, support = clinic(rows)
    people = X.iloc[[1] * (1 + len(slips))].assign(**{column: [ordinary, *slips]})
    first, *others = support.outside(encoder.transform(people).matrix)
    assert not first.any() and np.all(others)


@pytest.mark.parametrize("shape", ["normal", "log-normal", "counts"])
def test_under_one_in_a_hundred_ordinary_people_are_outside_the_range(shape):
    assert flagged(simulated(shape, 10), 2_000, repeats=5).mean() < 0.01


def test_the_visits_of_one_person_are_one_draw():
    rng = np.random.default_rng(0)
    people, ids = pd.DataFrame(rng.normal(size=(3_000, 5))), np.arange(100).repeat(10)
    encoder, support = fitted(people.iloc[ids].reset_index(drop=True), rng, ids=ids)
    assert support.outside(encoder.transform(people[100:]).matrix).any(axis=1).mean() < 0.01
