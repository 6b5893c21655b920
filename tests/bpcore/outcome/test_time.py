import numpy as np
import pandas as pd
import pytest

from benchmarks.running import fit
from benchmarks.survival import DESIGNS, draw
from bpcore import InputError
from bpcore.data.cohort import build_cohort
from bpcore.data.events import event_label
from bpcore.data.settling import settle_outcomes
from bpcore.evaluation import evaluate
from bpcore.numerics.survival import kaplan_meier

LAW, _, HORIZON = DESIGNS["exponential"]
PARAMS = {"propensity_model": "logistic", "fcr": 0.1}


@pytest.fixture(scope="module")
def rows():
    return draw(np.random.default_rng(0), "exponential", 1_500)


@pytest.fixture(scope="module")
def model(rows):
    given = {"event": np.where(rows.event, "dead", "alive")}
    return fit(
        rows.X, rows.arm, rows.time, given=given, horizon=HORIZON, kernel="boosted", **PARAMS
    )


def test_lower_bounds_and_chances_hold_on_the_true_times(rows, model):
    X = np.random.default_rng(1).normal(size=(3_000, 6))
    table = model.predict_table(X, (HORIZON, None))
    assert f"'dead' is taken as the event: {rows.event.sum():,} of 1,500" in model.notes_[0]
    for arm in (0, 1):
        law, lower = LAW(X, arm), table[f"lower_{arm}"]
        assert law.cdf(lower).mean() < 0.125
        assert lower.mean() > 0.75 * np.minimum(law.ppf(0.1), HORIZON).mean()
        assert (table[f"upper_{arm}"] == HORIZON).all()
        assert np.abs(table[f"chance_{arm}"] - law.sf(HORIZON)).mean() < 0.06
    restricted = [(LAW(X, arm).mean() * LAW(X, arm).cdf(HORIZON)).mean() for arm in (0, 1)]
    _, low, high = model.average_effect_.loc["1"]
    assert low < restricted[1] - restricted[0] < high


def test_the_test_fcr_allows_for_censoring(model):
    new = draw(np.random.default_rng(2), "exponential", 10_000)
    event = np.where(new.event, "dead", "alive")
    true = LAW(new.X, 0).cdf(model.predict_bounds(new.X)["lower_0"]).mean()
    assert evaluate(model, new.X, new.arm, new.time, event=event).arms["0"].fcr == pytest.approx(
        true, abs=0.015
    )


@pytest.mark.parametrize("safe_range", [(HORIZON + 1, None), (1, HORIZON + 1)])
def test_nothing_is_said_of_times_past_the_horizon(rows, model, safe_range):
    with pytest.raises(InputError, match="past the horizon of 8"):
        model.predict_chance(rows.X, safe_range)


@pytest.mark.usefixtures("short_search")
def test_with_no_censoring_it_is_an_ordinary_fit_of_the_capped_time(rows):
    X, arm, time, params = (
        rows.X[:300],
        rows.arm[:300],
        rows.time[:300],
        PARAMS | {"kernel": "linear"},
    )
    timed = fit(X, arm, time, given={"event": np.ones(300)}, horizon=HORIZON, **params)
    capped = fit(X, arm, np.minimum(time, HORIZON), side="lower", **params)
    pd.testing.assert_frame_equal(
        timed.predict_table(X, (4, None)), capped.predict_table(X, (4, None))
    )


def test_a_horizon_is_chosen_or_refused_by_the_follow_up(rows):
    def cohort(horizon):
        given = build_cohort(rows.X, rows.arm, rows.time, event=rows.event, horizon=horizon)
        return settle_outcomes(given)

    chosen = cohort(None)
    ended, followed = kaplan_meier(rows.time, ~rows.event)
    assert 0.35 < followed[ended.searchsorted(chosen.horizon)] < 0.6
    assert f"horizon of {chosen.horizon:g}, chosen" in chosen.notes[1]
    with pytest.raises(InputError, match=r"longest that every arm supports is [\d.]+") as refusal:
        cohort(100)
    longest = float(str(refusal.value).split("supports is ")[1].split(". ")[0])
    assert cohort(longest).horizon == longest > chosen.horizon


@pytest.mark.parametrize(
    ("values", "label"),
    [
        ([0, 1], "1"),
        ([False, True], "True"),
        (["Alive", "Dead"], "Dead"),
        ([1, 2], "2"),
        (["censored", "stroke"], "stroke"),
        ([1], "1"),
    ],
)
def test_the_event_is_told_from_its_values(values, label):
    assert event_label(pd.Series(values, name="status"), "it") == label


@pytest.mark.parametrize(
    ("values", "name", "message"),
    [
        ([0, 1, 2], "status", "give --event-value 1 --event-value 2"),
        (["a", "b"], "status", "Cannot tell"),
        ([0, 1], "censored", "had no event"),
        ([0], "status", "Nobody"),
        ([0, 1], "event_free", "had no event"),
        ([1, None], "status", "If a blank means no event"),
    ],
)
def test_an_event_that_cannot_be_told_is_refused(values, name, message):
    with pytest.raises(InputError, match=message):
        event_label(pd.Series(values, name=name), "it")


def test_a_time_beside_a_status_is_warned_of(rows):
    def warnings(outcome, other):
        X = pd.DataFrame({"age": rows.X[:, 0], other: rows.event})
        return " ".join(build_cohort(X, rows.arm, pd.Series(rows.time, name=outcome)).warnings)

    assert "'event' like its status" in warnings("days", "event")
    assert "--event" in warnings("os_months", "vital_status")
    assert warnings("sbp", "event") == warnings("days", "marital_status") == ""


@pytest.mark.usefixtures("short_search")
def test_chances_are_the_populations_where_cases_were_oversampled():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(2_500, 2)), rng.integers(2, size=2_500)
    time, end = rng.exponential(5, 2_500), rng.exponential(4, 2_500)
    case = time < np.minimum(end, 1)
    kept = case | (rng.random(2_500) < 0.2)
    given = {"event": (time < end)[kept], "sample_weight": np.where(case, 1, 5)[kept]}
    y = np.minimum(time, end)[kept]
    model = fit(X[kept], arm[kept], y, given=given, horizon=1, kernel="linear", **PARAMS)
    assert model.predict_chance(X, (1, None)).mean(axis=None) == pytest.approx(
        np.exp(-0.2), abs=0.03
    )


def test_a_row_with_no_status_is_unrecorded_however_long_its_time(rows):
    unknown = np.arange(len(rows.time)) % 3 == 0
    event = np.where(unknown, np.nan, rows.event)
    cohort = build_cohort(rows.X, rows.arm, rows.time, event=event, horizon=HORIZON)
    assert (cohort.recorded == ~unknown).all() and not cohort.seen[unknown].any()
