import numpy as np
import pandas as pd
import pytest

from bpcore.data.arms import find_arms
from bpcore.data.cohort import build_cohort
from bpcore.errors import InputError


@pytest.mark.parametrize(
    "labels",
    [
        ("No letter", "Letter", "Standard"),
        ("Usual therapy", "Intensive"),
        ("Waiting list", "CBT"),
        ("wait-list control", "app"),
        ("Sham surgery", "Arthroscopy"),
        ("Standard dose", "High dose"),
        ("Standard therapy", "Drug and standard therapy"),
        ("Conventional", "Aggressive control"),
        ("Unvaccinated", "Boosted", "Vaccinated"),
        ("TAU", "CBT"),
        ("Liberal", "Tight control"),
        ("Leaflet", "Intervention"),
        ("Inactive", "Active"),
        ("Non-user", "Aspirin user"),
    ],
)
def test_the_control_is_known_by_its_label(labels):
    assert find_arms(pd.Series(labels[::-1]), "the treatment").levels[0] == labels[0]


@pytest.mark.parametrize(
    ("order", "control"),
    [
        (["unused", "low", "standard", "high"], "low"),
        (["unused", "drug", "placebo"], "placebo"),
        (["unused", "Aspirin", "Usual therapy"], "Usual therapy"),
        (["unused", "Intervention", "Booklet", "Standard"], "Standard"),
        (["unused", "Treatment", "Active"], "Treatment"),
    ],
)
def test_an_order_gives_the_control_unless_a_label_plainly_does(order, control):
    treatment = pd.Series(pd.Categorical(order[1:], order, ordered=True))
    assert find_arms(treatment, "the treatment").levels[0] == control


def test_propensities_that_run_against_the_arms_are_refused():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    chance = 1 / (1 + np.exp(-x))
    treatment = np.where(rng.random(300) < chance, "high", "low")
    with pytest.raises(InputError, match=r"run against .* not the control \('high'\)"):
        build_cohort(x, treatment, x, propensity=chance)
    ordered = pd.Categorical(treatment, ["low", "high"], ordered=True)
    assert np.allclose(
        build_cohort(x, ordered, x, propensity=chance).known_propensity[:, 1], chance
    )


def test_right_propensities_pass_however_many_rows_a_person_has():
    rng = np.random.default_rng(0)
    ids = np.arange(300) // 15
    for _ in range(30):
        chance = rng.uniform(0.4, 0.6, 20)
        treated = (rng.random(20) < chance)[ids]
        cohort = build_cohort(ids, treated, rng.normal(size=300), propensity=chance[ids], ids=ids)
        assert np.allclose(cohort.known_propensity[:, 1], chance[ids])


def test_the_library_reads_a_detection_limit_in_a_covariate_and_not_in_the_outcome():
    values = pd.Series(["<0.3", 1.5, "2", ">90", 4.0], name="crp")
    cohort = build_cohort(values, [0, 1, 0, 1, 0], range(5))
    assert cohort.X[:, 0].tolist() == [0.3, 1.5, 2, 90, 4]
    assert "'crp', row 0 holds '<0.3' (one of 2 such rows)" in cohort.warnings[0]
    with pytest.raises(InputError, match="detection limit"):
        build_cohort(range(5), [0, 1, 0, 1, 0], values)
