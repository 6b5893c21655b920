"""The gain curve: against a plain statement of it, and against known gains."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from benchmarks.budget_designs import Design
from bpcore import BoundsWarning, InputError
from bpcore.answers import read_costs
from bpcore.evaluation import Plan, judge_rows
from bpcore.evaluation.spending import Spending

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")
THREE = Design(confounded=True, arms=3)


def drawn(design, seed, rows=600):
    return design.draw(np.random.default_rng(seed), rows)


def fitted(design, rows=600, **params):
    return design.fit(np.random.default_rng(0), rows, propensity_model="logistic", **params)


def spending(model, design, rows):
    costs = read_costs(design.costs(rows["X"]), model.arms_, rows["X"])
    return Spending.of(judge_rows(model, **rows), Plan(costs, **design.goal))


@pytest.fixture(scope="module")
def model():
    return fitted(THREE)


def maq_path(reward, cost, scores, weight):
    """The spend and the gain after each move, as Sverdrup, Wu, Athey and Wager (2025) define them:
    of everyone's moves to a better arm, make the one with most reward for the money."""
    at, path = np.zeros(len(reward), dtype=int), [(0.0, 0.0)]
    while moves := [
        ((reward[i, k] - reward[i, now]) / (cost[i, k] - cost[i, now]), i, k)
        for i, now in enumerate(at)
        for k in range(reward.shape[1])
        if reward[i, k] > reward[i, now] and cost[i, k] > cost[i, now]
    ]:
        _, person, at[person] = max(moves)
        own = np.arange(len(at)), at
        path.append((weight @ cost[own], weight @ (scores[own] - scores[:, 0])))
    return np.array(path).T


def test_the_curve_is_maqs_for_the_same_scores(model):
    rows = drawn(THREE, 1, 120) | {"sample_weight": np.random.default_rng(0).uniform(1, 3, 120)}
    found, weight = spending(model, THREE, rows), rows["sample_weight"] / sum(rows["sample_weight"])
    options, scores = found.offers.options, found.contrasts.scores / weight[:, None]
    spend, gain = maq_path(options.merit * options.allowed, options.cost, scores, weight)
    curve = model.gain_curve(**rows, costs=THREE.costs(rows["X"]), better="higher")
    assert list(curve) == ["spend", "gain", "low", "high", "random"] and len(spend) > 120
    assert curve["spend"].iloc[[0, -1]].tolist() == pytest.approx([0, spend[-1]])
    np.testing.assert_allclose(curve["gain"], np.interp(curve["spend"], spend, gain), atol=1e-9)


def test_one_arm_for_all_has_the_average_effect_of_aipw(model):
    contrasts = spending(model, THREE, drawn(THREE, 1)).contrasts
    ours, theirs = contrasts.mean(np.tile([-1.0, 0, 1], (600, 1))), contrasts.aipw.effect(2)
    assert ours.estimate == pytest.approx(theirs.estimate)
    assert ours.high - ours.low == pytest.approx(theirs.high - theirs.low, rel=0.02)


@pytest.mark.slow
def test_the_band_holds_the_true_gain_and_is_no_wider_than_it_must_be(model):
    (truth,) = THREE.true_gain(model, [0.3], np.random.default_rng(1))
    points = [spending(model, THREE, drawn(THREE, seed)).point(0.3) for seed in range(2, 42)]
    errors = [(one.gain - truth) / (one.high - one.gain) * 1.96 for one in points]
    assert abs(np.mean(errors)) < 0.5 and 0.7 < np.std(errors) < 1.3


@pytest.mark.slow
def test_targeting_is_called_better_only_where_people_differ(model):
    rows = drawn(THREE, 1)
    curve = model.gain_curve(**rows, costs={1: 1, 2: 2}, better="higher")
    assert curve.attrs["verdict"] == "Targeting is shown to beat spending at random."
    # The cheap arm is far the better buy, for everyone alike.
    alike = Design(varied=False, arms=3)
    other, leads = fitted(alike), []
    for seed in range(1, 31):
        found = spending(other, alike, drawn(alike, seed))
        lead = found.lead(found.policy(0.5))
        leads.append(lead.estimate / (lead.high - lead.estimate) * 1.96)
    assert abs(np.mean(leads)) < 0.5 and 0.7 < np.std(leads) < 1.3
    assert found.curve().targeting == "not shown"


def test_a_ranking_that_the_outcomes_reverse_is_called_worse(model):
    rows = drawn(THREE, 1)
    curve = model.gain_curve(**rows | {"y": -rows["y"]}, costs=1, better="higher")
    assert curve.attrs["targeting"] == "worse" and curve["high"].iloc[10] < 0


def test_a_lower_mean_is_a_gain_where_that_is_better(model):
    rows = drawn(THREE, 1, 3_000)
    curve = model.gain_curve(**rows, costs=1, better="lower")
    chosen = model.allocate(rows["X"], 1, 3_000, better="lower")["arm"].fillna("0").astype(int)
    truth = -THREE.gains(rows["X"])[np.arange(3_000), chosen].mean()
    assert 0 < curve["low"].iloc[-1] < truth < curve["high"].iloc[-1]


def test_people_who_tie_share_by_lot_whatever_the_order_of_the_rows(model):
    rows = drawn(THREE, 1)
    rows["X"] = np.sign(rows["X"])
    order = np.lexsort((rows["y"], rows["treatment"]))
    by_arm = {"X": rows["X"].iloc[order]} | {key: rows[key][order] for key in ("treatment", "y")}
    first, second = (model.gain_curve(**one, costs=1, better="higher") for one in (rows, by_arm))
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize("together", ["ids", "clusters"])
def test_copies_of_a_row_do_not_narrow_the_band_if_they_are_declared(model, together):
    rows, each = drawn(THREE, 1), np.arange(600).repeat(4)
    copies = {"X": rows["X"].iloc[each]} | {key: rows[key][each] for key in ("treatment", "y")}
    given = rows, copies | {together: each}, copies
    points = (spending(model, THREE, one).point(0.3) for one in given)
    once, declared, undeclared = (one.high - one.low for one in points)
    assert declared == pytest.approx(once, rel=0.15) and undeclared < 0.6 * once


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        Design(rows=("weights", "missing")),
        Design(kind="censored time"),
        Design(True, kind="chance"),
    ],
    ids=lambda design: "+".join([design.kind, *design.rows]),
)
def test_the_gain_is_that_of_the_population_though_the_rows_seen_are_not(design):
    model, rows = fitted(design), drawn(design, 1, 10_000)
    (truth,) = design.true_gain(model, [0.3], np.random.default_rng(1))
    point = spending(model, design, rows).point(0.3)
    assert point.gain == pytest.approx(truth, abs=0.75 * (point.high - point.low))
    assert point.high - point.low < 0.3 * truth


def test_hidden_confounding_widens_the_band_by_what_is_spent(model):
    rows = drawn(THREE, 1)
    plain, hidden = (
        spending(one, THREE, rows) for one in (model, fitted(THREE, hidden_confounding=1.5))
    )
    little, much = (hidden.point(k).high - plain.point(k).high for k in (0.05, 1.0))
    assert 0 < little < much / 5


def test_a_share_moves_by_no_more_than_the_share_of_people_served(model):
    curve = model.gain_curve(**drawn(THREE, 1, 100), costs=1, safe_range=(0.5, None), risk=1)
    assert (curve[["low", "gain", "high"]].abs().max(axis=1) <= curve["spend"] + 1e-9).all()


def test_a_few_outcomes_that_all_agree_leave_a_wide_band(model):
    rows = drawn(THREE, 1)
    rows["y"] = np.where(rows["treatment"] > 0, 9.0, -9.0)
    point = model.gain_curve(**rows, costs=1, safe_range=(0.5, None), risk=1).iloc[2]
    assert point["gain"] > 0.8 * point["spend"] > point["low"]


def test_what_the_control_costs_only_moves_the_curve_along(model):
    rows = drawn(THREE, 1, 200)
    free, paid = (
        model.gain_curve(**rows, costs={0: each, 1: 1 + each, 2: 2 + each}, better="higher")
        for each in (0, 7)
    )
    pd.testing.assert_frame_equal(paid.assign(spend=paid["spend"] - 7), free, atol=1e-6)


def test_the_band_at_the_least_spend_is_that_of_the_free_arms_alone(model):
    rows = drawn(THREE, 1)
    costs = {0: 1.0, 1: np.random.default_rng(0).uniform(0, 2, 600), 2: 5}
    curve = model.gain_curve(**rows, costs=costs, better="higher")
    width = curve["high"] - curve["low"]
    assert 0 < width[0] < width[10]


@pytest.mark.parametrize("shared", [False, True])
def test_a_cost_that_is_only_what_was_paid_is_refused(model, shared):
    rows = drawn(THREE, 1)
    costs = 3 * (rows["treatment"] > 0) if shared else {1: 3 * (rows["treatment"] == 1), 2: 5}
    with pytest.raises(InputError, match=r"arm '1' is 0 for 100% .* what was paid"):
        model.gain_curve(**rows, costs=costs, better="higher")


def test_those_served_are_found_unsafe_where_the_cheap_fare_worse(model):
    rows, asked = drawn(THREE, 1, 2_000), {"safe_range": (-0.5, None), "risk": 0.2}
    fine = model.gain_curve(**rows, costs=1, **asked).attrs["unsafe"]
    assert len(fine) == 4 and all(one["share"]["low"] < 0.2 for one in fine)
    noise = rows["y"] - THREE.index(rows["X"])[np.arange(2_000), rows["treatment"]]
    with pytest.warns(BoundsWarning) as caught:
        model.gain_curve(**rows, costs=np.exp(noise), **asked)
    said = " ".join(str(one.message) for one in caught)
    assert "above the risk of 0.2" in said and "is no covariate" in said


def test_training_rows_are_refused(model):
    with pytest.raises(InputError, match="match rows that trained the model"):
        model.gain_curve(**drawn(THREE, 0), costs=1, better="higher")


def test_rows_with_no_outcome_are_refused(model):
    with pytest.raises(InputError, match="nothing to judge the gain by"):
        model.gain_curve(**drawn(THREE, 1) | {"y": [np.nan] * 600}, costs=1, better="higher")


def test_an_arm_that_no_test_row_had_gets_no_band_and_no_verdict(model):
    rows = drawn(THREE, 1)
    curve = model.gain_curve(**rows | {"treatment": [0] * 600}, costs=1, better="higher")
    assert np.isinf(curve["low"][1:]).all() and curve.attrs["targeting"] == "not shown"


def test_a_curve_with_nothing_safe_to_buy_says_why(model):
    with pytest.warns(BoundsWarning, match="not shown to be safe"):
        curve = model.gain_curve(**drawn(THREE, 1), costs=1, safe_range=(1, 1.1))
    assert curve.to_numpy().tolist() == [[0] * 5] and curve.attrs["targeting"] == "nothing to buy"


def test_the_curve_is_drawn_and_its_rows_are_not_pickled(model):
    curve = model.gain_curve(**drawn(THREE, 1), costs=1, safe_range=(0.5, None), risk=1)
    axes = model.plot("gain", Figure().add_subplot())
    (line,) = (one for one in axes.lines if one.get_label() == "targeted")
    np.testing.assert_allclose(line.get_ydata(), 100 * curve["gain"])
    with pytest.raises(InputError, match="First call gain_curve"):
        pickle.loads(pickle.dumps(model)).plot("gain")
