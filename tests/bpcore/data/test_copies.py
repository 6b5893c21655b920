"""Copies are found from the rows alone, and people who are merely alike are left apart."""

import numpy as np
import pandas as pd
import pytest

from bpcore import PotentialOutcomeBounds
from bpcore.data.cohort import build_cohort
from tests.paths import ROOT

PEOPLE = 300


def people(rng, count=PEOPLE, binary=False):
    X = pd.DataFrame({"a": rng.integers(20, 80, count), "b": rng.choice(["F", "M"], count)})
    X = X.assign(c=rng.normal(27, 4, count).round(1), d=rng.lognormal(size=count).round(2))
    y = (X["a"] / 10 + 5 * rng.normal(size=count)).round(1)
    return X.assign(
        arm=rng.integers(2, size=count), y=1 * (y > 7) if binary else y, who=range(count)
    )


def stacked(rng, rows, times=5):
    """Each copy has its own draws of the values that were missing."""
    blank = rng.random((len(rows), 2)) < 0.2
    copies = [
        rows.assign(
            c=rows["c"].mask(blank[:, 0], rng.normal(27, 4, len(rows))),
            d=rows["d"].mask(blank[:, 1], rng.lognormal(size=len(rows))),
            draw=k,
        )
        for k in range(times)
    ]
    return pd.concat(copies).sample(frac=1, random_state=0).reset_index(drop=True)


def cohort_of(rows, **given):
    return build_cohort(rows.drop(columns=["arm", "y", "who"]), rows["arm"], rows["y"], **given)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("ids", [False, True])
def test_imputed_copies_are_one_person_even_with_an_id_for_each_row(binary, ids):
    rows = stacked(rng := np.random.default_rng(0), people(rng, binary=binary))
    cohort = cohort_of(rows, ids=rows.index if ids else None)
    whole = pd.Series(cohort.person).groupby(rows["who"]).nunique() == 1
    assert whole.mean() > 0.93 and cohort.person.max() + 1 == pytest.approx(PEOPLE, rel=0.2)
    assert cohort.copy_counters == ("draw",) and "are copies" in cohort.warnings[0]


@pytest.mark.parametrize("columns", [["a", "b", "c", "d"], ["a", "b"]])
def test_the_few_rows_that_a_join_repeated_are_found(columns):
    rows = people(np.random.default_rng(0))[[*columns, "arm", "y", "who"]]
    rows = pd.concat([rows, rows[:40]], ignore_index=True)
    person = cohort_of(rows).person
    assert (person[:40] == person[PEOPLE:]).all() and person.max() + 1 >= PEOPLE - 6


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("brought", [3, 8])
def test_a_join_that_brings_columns_of_its_own_hides_nobody(binary, brought):
    rows = people(rng := np.random.default_rng(0), binary=binary)
    rows = rows.loc[rows.index.repeat(5)].reset_index(drop=True)
    rows = rows.assign(**{f"j{k}": rng.integers(2 + 9 * k, size=len(rows)) for k in range(brought)})
    person = pd.Series(cohort_of(rows).person)
    assert (person.groupby(rows["who"]).nunique() == 1).all() and person.nunique() > 0.9 * PEOPLE


def test_a_join_that_brings_the_treatment_hides_nobody():
    rows = people(rng := np.random.default_rng(0))
    rows = rows.loc[rows.index.repeat(4)].reset_index(drop=True)
    brought = {"arm": 2, "ward": 5, "prescriber": 20, "week": 50}
    rows = rows.assign(**{name: rng.integers(n, size=len(rows)) for name, n in brought.items()})
    assert cohort_of(rows).person.max() + 1 == pytest.approx(PEOPLE, rel=0.1)


@pytest.mark.parametrize("outcome", ["wt82_71", "wt71"])
def test_strangers_with_the_same_weights_before_and_after_are_not_copies(outcome):
    rows = pd.read_csv(ROOT / "data/nhefs/nhefs.csv.gz")
    cohort = build_cohort(rows.drop(columns=["qsmk", outcome]), rows["qsmk"], rows[outcome])
    assert cohort.copy_counters is None


def test_a_few_copies_are_too_few_to_show_that_a_column_only_numbers_them():
    rows = people(rng := np.random.default_rng(0))
    rows = rows.assign(**{f"e{k}": rng.integers(20, size=PEOPLE) for k in range(8)})
    rows = pd.concat([rows, rows[:8]], ignore_index=True)
    rows["ward"] = np.append(ward := rng.integers(20, size=PEOPLE), (ward[:8] + 1) % 20)
    assert cohort_of(rows).copy_counters == ()


def test_missing_outcomes_do_not_chain_strangers_together():
    rows = people(np.random.default_rng(0))
    rows = pd.concat([rows.assign(y=rows["y"].where(rows.index % 3 == 0))] * 6, ignore_index=True)
    assert cohort_of(rows).person.max() + 1 == pytest.approx(PEOPLE, abs=6)


def test_a_persons_own_rows_raise_no_warning():
    rows = stacked(rng := np.random.default_rng(0), people(rng))
    assert cohort_of(rows, ids=rows["who"]).copy_counters is None


ALIKE = {
    "coarse": lambda rows, rng: rows.assign(a=rows["a"] // 20, c=rows["c"] > 27, d=0),
    "a risk of 0.97 or 0.03": lambda rows, rng: rows.assign(
        a=rows["a"] // 5, c=0, d=0, y=1 * ((rows["a"] >= 70) ^ (rng.random(len(rows)) < 0.03))
    ),
    "measures of a site": lambda rows, rng: rows.assign(
        c=np.sin(rows["a"]), d=np.cos(rows["a"]), y=(3 * np.sin(rows["a"]) + rows["y"] / 9).round()
    ),
    "mostly zero": lambda rows, rng: rows.assign(c=0, d=0, y=rows["y"].clip(8) - 8),
    "heaped": lambda rows, rng: rows.assign(
        c=0, d=0, y=np.where(rng.random(len(rows)) < 0.9, rows["y"].round(-1), rows["y"].round())
    ),
    "nothing, or the tariff": lambda rows, rng: rows.assign(
        a=(seats := rows["a"] // 6),
        c=(plan := rng.choice([9, 19, 49], len(rows))),
        d=0,
        y=seats * plan * (rng.random(len(rows)) < 0.6),
    ),
    "no earnings, year after year": lambda rows, rng: rows.assign(
        c=(works := rng.random(len(rows)) < 0.85) * rng.integers(1, 600, len(rows)),
        d=works * rng.integers(1, 600, len(rows)),
        y=works * (rng.random(len(rows)) < 0.97) * rng.integers(1, 600, len(rows)),
    ),
    "a leak": lambda rows, rng: rows.assign(c=rows["y"].round(), d=0, y=rows["y"].round()),
}


@pytest.mark.parametrize("count", [200, 5_000])
@pytest.mark.parametrize("design", ALIKE)
def test_people_who_share_a_few_values_are_not_copies(design, count):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        assert cohort_of(ALIKE[design](people(rng, count), rng)).copy_counters is None


def test_bounds_from_stacked_copies_hold_for_new_people(short_search):
    rows, new = stacked(rng := np.random.default_rng(0), people(rng)), people(rng, 3_000)
    with pytest.warns(UserWarning, match="are copies"):
        model = PotentialOutcomeBounds(0.1).fit(rows[list("abcd")], rows["arm"], rows["y"])
    bounds = model.predict_bounds(new)
    assert 1 - new["y"].between(bounds["lower_0"], bounds["upper_0"]).mean() < 0.16
