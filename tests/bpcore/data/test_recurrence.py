import numpy as np
import pytest

from benchmarks.context import fitted
from benchmarks.context_designs import admissions
from bpcore.data.cohort import build_cohort
from bpcore.data.recurrence import LATER_GAP
from bpcore.evaluation import evaluate


@pytest.fixture
def gaps():
    return admissions(np.random.default_rng(0)).given


def test_the_chance_of_staying_out_is_that_of_a_first_gap(short_search):
    found, true = [], []
    for seed in range(3):
        drawn = admissions(np.random.default_rng(seed))
        model = fitted(drawn, seed)
        found.append(model.predict_chance(drawn.new, (1, None))["chance_0"].mean())
        true.append(np.mean(drawn.outcomes(0) == 1))
    assert np.mean(found) == pytest.approx(np.mean(true), abs=0.04)
    tested = admissions(np.random.default_rng(9)).given
    kept = build_cohort(**tested).position
    alone = evaluate(model, **{name: values[kept] for name, values in tested.items()})
    assert evaluate(model, **tested).arms["0"].fcr == pytest.approx(alone.arms["0"].fcr)


def test_a_censored_gap_counts_only_for_those_with_no_other_in_any_order(gaps):
    order = np.random.default_rng(0).permutation(len(gaps["y"]))
    cohort = build_cohort(**{name: values[order] for name, values in gaps.items()})
    rows = np.bincount(gaps["ids"])
    assert cohort.dropped == {LATER_GAP: (rows > 1).sum()}
    assert cohort.censored.sum() == (rows == 1).sum() and "Wang and Chang" in " ".join(cohort.notes)


@pytest.mark.parametrize("step", [1, -1])
def test_where_covariates_change_only_the_first_gap_is_used(gaps, step):
    earlier = np.arange(len(gaps["y"])) - gaps["ids"].searchsorted(gaps["ids"])
    gaps |= {"X": np.column_stack([gaps["X"], earlier])}
    cohort = build_cohort(**{name: values[::step] for name, values in gaps.items()})
    assert len(cohort) == 500 and not cohort.X[:, -1].any()
    order = np.random.default_rng(0).permutation(len(earlier))
    shuffled = build_cohort(**{name: values[order] for name, values in gaps.items()})
    assert "order cannot be told" in " ".join(shuffled.warnings)


def places(gaps):
    return np.arange(len(gaps["y"])) - gaps["ids"].searchsorted(gaps["ids"])


@pytest.mark.parametrize("most", [2, 3])
def test_gaps_are_known_where_only_the_first_few_events_were_recorded(gaps, most):
    kept = places(gaps) < most
    cohort = build_cohort(**{name: values[kept] for name, values in gaps.items()})
    assert cohort.censored.sum() == (np.bincount(gaps["ids"]) == 1).sum()


def test_where_death_ends_follow_up_only_the_first_gap_is_used(gaps):
    dies = (gaps["ids"] % 2 == 0) & (gaps["event"] == 0)
    status = np.select([dies, gaps["event"] == 1], ["death", "admitted"], "censored")
    cohort = build_cohort(**gaps | {"event": status}, event_value=["admitted", "death"])
    assert cohort.position.tolist() == np.flatnonzero(places(gaps) == 0).tolist()


def test_a_date_of_entry_or_a_sort_by_length_is_not_taken_for_the_gaps_order(gaps):
    order = np.lexsort((gaps["y"], gaps["event"] == 0))
    gaps = {name: values[order] for name, values in gaps.items()}
    dated = build_cohort(**gaps, dates=gaps["ids"] / 100)
    assert dated.position.tolist() == build_cohort(**gaps).position.tolist()
    changing = np.random.default_rng(0).normal(size=(len(order), 1))
    assert "order cannot be told" in " ".join(build_cohort(**gaps | {"X": changing}).warnings)


def test_eyes_of_which_the_treated_one_never_fails_are_all_kept():
    person, arm = np.arange(400) // 2, np.arange(400) % 2
    time = np.random.default_rng(0).exponential(size=400)
    assert not build_cohort(person % 7, arm, time, ids=person, event=1 - arm).dropped


@pytest.mark.parametrize(("rows", "censored"), [(2, 0.5), (2, 0.1), (6, 0.17)])
def test_two_eyes_or_many_teeth_are_all_kept(rows, censored):
    rng, person = np.random.default_rng(0), np.arange(200).repeat(rows)
    time, ended = rng.exponential(size=len(person)), rng.random(len(person)) > censored
    assert not build_cohort(person % 7, person % 2, time, ids=person, event=ended).dropped
