"""`allocate`, on trials whose truth is known."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from benchmarks.running import fit
from bpcore import BoundsWarning, InputError
from bpcore.answers import at_price, offers, predict, price_for, read_costs, within_budget
from bpcore.policy.by_gain import CONTROL_FLAGGED, HARMFUL, NOT_SAFE, UNCONFIRMED

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")
PARAMS = {"kernel": "linear", "propensity_model": "logistic", "fcr": 0.1}
COSTS = {"pill": 1, "surgery": 5}


def people(rows, seed):
    X = pd.DataFrame(np.random.default_rng(seed).uniform(-2, 2, (rows, 2)), columns=["a", "b"])
    return X.set_axis(X.index + 100)


def effects(X):
    return np.column_stack([0 * X["a"], 0.5 + 0.5 * X["a"], 1.5 + X["b"]])


def trial(effect, rows=900, arms=("none", "pill", "surgery"), **given):
    X, rng = people(rows, 0), np.random.default_rng(1)
    arm = rng.integers(len(arms), size=rows)
    y = effect(X)[np.arange(rows), arm] + rng.normal(0, 0.5, rows)
    return fit(X, np.array(arms)[arm], y, given=given, control="none", **PARAMS)


@pytest.fixture(scope="module")
def model():
    return trial(effects)


NEW = people(400, 2) * 0.9


def offered(model, X, costs=COSTS, **asked):
    return offers(predict(model.model_, X), read_costs(costs, model.arms_, X), **asked)


def test_the_budget_buys_nearly_what_the_true_effects_would(model):
    table = model.allocate(NEW, COSTS, 400, better="higher")
    assert list(table) == ["arm", "cost", "gain", "rank", "reason"]
    assert table.index.equals(NEW.index) and set(table["arm"]) == set(model.arms_)
    assert 399 <= table["cost"].sum() == table.attrs["spent"] <= 400
    own = np.arange(len(NEW)), table["arm"].map(model.arms_.index).to_numpy(int)
    mean = model.predict_mean(NEW).to_numpy()
    np.testing.assert_allclose(table["gain"], mean[own] - mean[:, 0])
    knowing = offered(model, NEW, better="higher")
    knowing = replace(knowing, options=replace(knowing.options, merit=effects(NEW)))
    assert effects(NEW)[own].sum() > 0.97 * within_budget(knowing, 400).gain.sum()


def test_the_next_in_line_is_served_by_just_as_much_more_as_they_cost(model):
    table = model.allocate(NEW, 2, 100, better="higher")
    waiting = table.attrs["next_in_line"]
    person = table.iloc[waiting["position"]]
    assert (person["rank"], person["reason"]) == (51, f"next in line for {waiting['arm']}")
    last = table[table["rank"] == 50].iloc[0]
    assert table.attrs["price"] == pytest.approx(2 / last["gain"])
    more = model.allocate(NEW, 2, 100 + waiting["cost"], better="higher")
    assert more.index[more["arm"] != table["arm"]].tolist() == [person.name]


@pytest.mark.parametrize("better", [None, "higher"])
@pytest.mark.parametrize("risk", [None, 0.1])
def test_only_safe_arms_are_bought(model, risk, better):
    with pytest.warns(BoundsWarning, match="is spent: .* not shown to be safe"):
        table = model.allocate(NEW, COSTS, 1e4, (0.5, None), risk, better)
    status, served = model.recommend(NEW, (0.5, None), risk), table[table["cost"] > 0]
    assert len(served) > 100 and (table["reason"] == NOT_SAFE).sum() > 30
    assert {status.at[row, f"status_{arm}"] for row, arm in served["arm"].items()} == {"safe"}


def test_safety_is_doubted_where_a_cost_tells_what_the_covariates_do_not(model):
    hidden = np.random.default_rng(0).uniform(1, 2, len(NEW))
    (doubt,) = offered(model, NEW, hidden, safe_range=(0.5, None), risk=0.1).doubts
    assert "Fit with the cost as a covariate" in doubt
    assert not offered(model, NEW, NEW["a"] + 3, safe_range=(0.5, None), risk=0.1).doubts
    assert not offered(model, NEW, hidden, safe_range=(0.5, None), risk=1).doubts


def test_a_lower_mean_is_bought_where_that_is_better(model):
    table = model.allocate(NEW, COSTS, 20, better="lower")
    assert (NEW["a"][table["arm"] == "pill"] < -1).all() and table.attrs["served"] > 5


def test_nothing_is_spent_on_someone_beyond_the_training_rows(model):
    X = pd.DataFrame({"a": [50.0, 1.0], "b": [50.0, 1.0]})
    with pytest.warns(BoundsWarning, match="1 of 2 people have no arm"):
        table = model.allocate(X, COSTS, 5, better="higher")
    assert table["arm"].isna().tolist() == table["rank"].isna().tolist() == [True, False]
    assert table["reason"][0] == CONTROL_FLAGGED and table["cost"].tolist() == [0, 5]


def test_parts_joined_give_the_allocation_of_the_whole(model):
    asked = {"safe_range": (0.5, None), "risk": 0.3}
    first, *rest = (offered(model, NEW[k : k + 150], **asked) for k in (0, 150, 300, 450))
    joined = within_budget(first.followed_by(rest), 200)
    whole = model.allocate(NEW, COSTS, 200, **asked)
    pd.testing.assert_frame_equal(joined.table(NEW.index[150:], slice(150, None)), whole[150:])


def test_a_price_answers_for_one_person_as_the_budget_does_for_all(model):
    everyone = offered(model, NEW, 2, better="higher")
    price, whole = price_for(everyone, 0.5), within_budget(everyone, 200).table()
    assert at_price(everyone, price).table()["arm"].equals(whole["arm"])
    for row in whole.index[whole["rank"].isin([100, 101])]:
        alone = at_price(offered(model, NEW[row : row + 1], 2, better="higher"), price)
        assert alone.table()["arm"][0] == whole["arm"][row]
    assert price_for(everyone, 2) == np.inf


def test_a_price_parts_people_who_gain_alike_by_a_lot_that_stays_with_each(model):
    def alike(X):
        found = offered(model, X, better="higher")
        gain = np.broadcast_to([0.0, 1.0, 0.0], (len(X), 3))
        return replace(found, options=replace(found.options, merit=gain))

    price, X = price_for(alike(NEW), 0.25), 0.9 * people(2_000, 3)
    served = at_price(alike(X), price).arm == 1
    assert served.mean() == pytest.approx(0.25, abs=0.07)
    assert np.array_equal(at_price(alike(X[::-1].astype("float32")), price).arm[::-1] == 1, served)


def test_costs_may_be_columns_values_or_a_table(model):
    X = NEW.assign(fee=np.linspace(1, 9, len(NEW)))
    expected = model.allocate(X, {"pill": 1, "surgery": "fee"}, 300, better="higher")
    assert (expected["cost"] == X["fee"])[expected["arm"] == "surgery"].all()
    for costs in (
        {"PILL": 1, "surgery": X["fee"].to_numpy(), "none": 0},
        pd.DataFrame({"surgery": X["fee"], "pill": 1}),
        pd.Series({"pill": Decimal(1), "surgery": "fee"}),
        np.column_stack([np.ones(len(X)), X["fee"]]),
        np.column_stack([np.zeros(len(X)), np.ones(len(X)), X["fee"]]),
    ):
        assert model.allocate(X, costs, 300, better="higher").equals(expected)


def test_people_who_tie_at_the_last_price_are_pointed_out(model):
    with pytest.warns(BoundsWarning, match="10 people tie"):
        table = model.allocate(pd.DataFrame({"a": [1.0] * 10, "b": 0.0}), COSTS, 3, better="higher")
    assert (table["arm"] == "pill").sum() == 3


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"costs": {"pill": -1, "surgery": 5}}, "The cost of arm 'pill' is -1"),
        ({"costs": {"pill": None, "surgery": 5}}, "The cost of arm 'pill' is None"),
        ({"costs": {"pill": 1}}, "no cost for 'surgery'"),
        ({"costs": COSTS | {"pills": 1}}, "'pills', which is not an arm"),
        ({"costs": "a"}, "negative in column 'a', the cost of arm 'pill': row 100"),
        ({"costs": "fee"}, "no column 'fee' for the cost of arm 'pill'"),
        ({"costs": [1, np.nan] * 200}, "missing in the cost of arm 'pill': row 101"),
        ({"costs": [1, 2]}, "X has 400, costs has 2"),
        ({"budget": 0.5}, "serves nobody: the cheapest choice takes 1"),
        ({"budget": -3}, "budget is -3"),
        ({"costs": COSTS | {"none": 1}}, "below the 400 that it takes"),
        ({"better": None}, "needs something to gain"),
        ({"better": "more"}, "Use 'higher' or 'lower'"),
        ({"risk": 0.1}, "A risk needs a safe range"),
    ],
)
def test_bad_input_is_refused_in_words(model, changed, message):
    with pytest.raises(InputError, match=message):
        model.allocate(NEW, **{"costs": COSTS, "budget": 100, "better": "higher"} | changed)


def test_a_group_that_is_found_to_be_harmed_is_spared_though_the_model_cannot_see_it():
    site = np.where(np.arange(900) % 4, "north", "south")
    effect = np.column_stack([np.zeros(900), np.where(site == "north", 1.0, -1.0)])
    model = trial(lambda X: effect, arms=("none", "pill"), groups=site)
    table = model.allocate(NEW, 1, 400, better="higher", groups=site[:400])
    assert set(table["reason"][site[:400] == "south"]) == {HARMFUL}
    assert set(table["arm"][site[:400] == "north"]) == {"pill"}
    with pytest.warns(BoundsWarning, match="harm people with group = south"):
        model.allocate(NEW, 1, 400, better="higher")


def test_a_minority_who_gain_are_served_though_every_group_is_harmed_on_average():
    def effect(X):
        return np.column_stack([0 * X["a"], X["a"] - 1])

    site = np.arange(900) % 2
    model = trial(effect, arms=("none", "pill"), groups=site)
    assert (model.group_effect_["high"] < 0).all()
    table = model.allocate(NEW, 1, 40, better="higher", groups=site[:400])
    assert table.attrs["served"] == 40 and NEW["a"][table["arm"] == "pill"].min() > 1


def test_exceptions_to_an_average_harm_are_not_bought_unless_the_rows_bear_them_out():
    def effect(X):
        return np.column_stack([0 * X["a"], 0.3 * X["a"] - 0.5])

    model = trial(effect, arms=("none", "pill"))
    forecast = replace(model.model_.forecast, effect_rules=())
    found = offers(
        predict(replace(model.model_, forecast=forecast), people(400, 2)),
        read_costs(1, model.arms_, NEW),
        better="higher",
    )
    gains = found.options.merit[:, 1] > 0
    assert gains.any() and UNCONFIRMED in found.obstacle[gains]
    assert not within_budget(found, 400).arm.any()


def test_a_gain_that_the_training_rows_do_not_bear_out_says_so():
    model = trial(lambda X: np.zeros((len(X), 2)), arms=("none", "pill"))
    tables = (model.allocate(NEW, 1, 40, better=way) for way in ("higher", "lower"))
    served = pd.concat(tables).query("arm == 'pill'")
    assert set(served["reason"]) == {"served, but the lead is within chance"}
