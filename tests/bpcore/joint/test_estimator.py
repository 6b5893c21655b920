import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from benchmarks.joint import measure, recommended
from benchmarks.joint_designs import Correlated, WithFurther, any_missed, harmed_third, quietly
from benchmarks.pair_designs import OPTIONS
from bpcore import BoundsWarning, FCRNotMetError, InputError, JointBounds, PotentialOutcomeBounds
from bpcore.nuisance import fitting
from tests.shortcuts import shortened_search

SAFE = {"score": (1, None), "bleed": (0, 0)}


def joint(*names, fcr=0.1, **params):
    return JointBounds(dict.fromkeys(names, PotentialOutcomeBounds(kernel="linear", **params)), fcr)


@pytest.fixture(scope="module")
def trial():
    X, arm, Y, _ = harmed_third(np.random.default_rng(0), 1500)
    return X[:, :2], arm, Y


@pytest.fixture(scope="module")
def model(trial):
    return quietly(JointBounds(dict.fromkeys(SAFE, PotentialOutcomeBounds()), 0.1), *trial)


def test_one_outcome_gives_what_its_own_estimator_does(trial):
    X, arm, Y = trial
    with shortened_search():
        alone = quietly(PotentialOutcomeBounds(0.1, kernel="linear"), X, arm, Y["score"])
        together = quietly(joint("score"), X, arm, Y)
    pd.testing.assert_frame_equal(
        together.predict_bounds(X), alone.predict_bounds(X).add_prefix("score_")
    )


def test_an_outcome_given_twice_costs_almost_nothing_and_the_propensity_is_fitted_once(
    trial, monkeypatch
):
    (X, arm, Y), calls, fit = trial, [], fitting.fit_assignment
    monkeypatch.setattr(fitting, "fit_assignment", lambda *given: calls.append(1) or fit(*given))
    with shortened_search():
        twice = quietly(joint("a", "b"), X, arm, {"a": Y["score"], "b": 2 * Y["score"] + 1})
    assert len(calls) == 1
    assert 0.085 < twice.outcomes_["a"].fcr < 0.1
    assert twice.correlation_["correlation"].min() > 0.95
    chance = twice.predict_chance(X, {"a": (1, None), "b": (3, None)})
    assert np.abs(chance["chance_0"] - chance["a_chance_0"]).max() < 0.04


def test_the_reason_names_the_outcome_that_ruled_an_arm_out(model):
    found = model.recommend([[0, -1], [0, 1.2]], SAFE, {"score": 1, "bleed": 0.1})
    assert found["recommendation"].tolist() == ["1", "0"]
    assert found["reason"].tolist() == [
        "the highest chance on score",
        "the only safe arm; bleed rules out 1",
    ]
    neither = model.recommend([[0, 1.2]], SAFE, {"score": 0.2, "bleed": 0.1}).iloc[0]
    assert neither["reason"] == "no arm is safe; score rules out 0; bleed rules out 1"
    assert pd.isna(neither["recommendation"])


def test_one_risk_is_for_all_outcomes_together(model):
    found = model.recommend([[0, -1], [0, 1.2]], SAFE, 0.2)
    assert found["recommendation"].isna().tolist() == [False, True]
    assert found["reason"][1] == "no arm is safe; score rules out 0; bleed rules out 1"


@pytest.mark.parametrize(("worth", "arms"), [(0.5, ["1", "1"]), (4, ["1", "0"])])
def test_worth_turns_the_balance_for_those_who_are_harmed(model, worth, arms):
    found = model.recommend([[0, -1], [0, 1.2]], SAFE, 1, {"bleed": worth})
    assert found["recommendation"].tolist() == arms
    assert set(found["reason"]) == {"the best balance"}


def test_the_simple_rule_spares_those_whom_the_second_outcome_rules_out(model, trial):
    rule = model.simple_rule(trial[0], SAFE, {"score": 1, "bleed": 0.1})
    assert rule["arm"].tolist() == ["1", "0"]
    assert rule["people"][1] / 1500 == pytest.approx(1 / 3, abs=0.08)


def test_the_table_has_every_answer_and_no_rows_give_no_rows(model, trial):
    X = trial[0][:5]
    table = model.predict_table(X, SAFE, risk=0.2, interval=0.9)
    parts = model.predict_bounds(X), model.predict_chance(X, SAFE), model.recommend(X, SAFE, 0.2)
    for part in (*parts, model.outcomes_["score"].predict_bounds(X)):
        pd.testing.assert_frame_equal(table[part.columns], part)
    assert list(model.predict_table(X[:0], SAFE, risk=0.2, interval=0.9)) == list(table)


def test_a_saved_or_pickled_model_predicts_the_same(model, trial, tmp_path):
    model.save(path := tmp_path / "both.bp")
    X = trial[0][:50]
    for again in (JointBounds.load(path), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(
            again.predict_table(X, SAFE, risk=0.2), model.predict_table(X, SAFE, risk=0.2)
        )
        assert clone(again).fcr == 0.1
    with pytest.warns(BoundsWarning, match="several outcomes"):
        first = PotentialOutcomeBounds.load(path)
    first.save(path)
    with pytest.raises(InputError, match="one outcome"):
        JointBounds.load(path)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([(0, 1)], "Give a mapping from outcome"),
        ([{"blood": (0, 0)}], "names 'blood', but the outcomes are"),
        ([{"score": (2, 1)}], "For 'score': safe_range"),
        ([{"score": (1, None)}, {"bleed": 0.1}], "has no safe range"),
        ([SAFE, {"bleed": 2}], "For 'bleed': risk is 2"),
        ([SAFE, 0.1, {"bleed": -1}], "worth of 'bleed' is -1"),
    ],
)
def test_a_bad_question_is_refused(model, given, message):
    with pytest.raises(InputError, match=message):
        model.recommend([[0, 0]], *given)


def test_a_bad_fit_is_refused(trial):
    X, arm, Y = trial
    with pytest.raises(InputError, match="'harm' is the outcome 'bleed'"):
        joint(*SAFE).fit(pd.DataFrame({"x": X[:, 0], "harm": Y["bleed"]}), arm, Y)
    with pytest.raises(InputError, match="do not combine with doses"):
        joint(*SAFE).fit(X[:, :1], X[:, 1], Y)
    with pytest.raises(InputError, match="which outcome each event"):
        joint(*SAFE).fit(X, arm, Y, event=arm)
    with pytest.raises(InputError, match="'a_effect' would share the names"):
        joint("a", "a_effect").fit(X, arm, Y.to_numpy())
    with pytest.raises(InputError, match="differ in control"):
        each = {"score": PotentialOutcomeBounds(), "bleed": PotentialOutcomeBounds(control=1)}
        JointBounds(each).fit(X, arm, Y)
    with pytest.raises(FCRNotMetError, match=r"For 'score': Too few .* 1/2 of the FCR of 0.02"):
        joint(*SAFE, fcr=0.02).fit(X[:150], arm[:150], Y[:150])


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [-0.6, 0.6])
def test_mixed_outcomes_hold_together_and_beat_a_divided_fcr(correlation):
    found = pd.DataFrame(measure("number, yes or no, time", correlation, seed) for seed in (0, 1))
    assert found["fcr"].mean() == pytest.approx(0.1, abs=0.02)
    assert found["width"].max() < 1
    assert found["chance_error"].mean() < min(0.025, found["product_error"].mean())


@pytest.mark.slow
def test_no_more_than_the_risk_of_those_given_the_drug_are_harmed():
    found = recommended(False, 2000, 0)
    assert found["bleed"] < 0.1 < found["bleed_alone"]
    assert found["given"] > 0.4


@pytest.mark.slow
@pytest.mark.parametrize("option", sorted(set(OPTIONS) - {"confound", "doses"}))
def test_a_further_outcome_combines_with_every_other_option(option):
    with shortened_search():
        assert WithFurther(option).joint_fcr(0, 2500).mean() < 0.13


def test_the_joint_fcr_holds_within_each_group():
    design, rng = Correlated(("score", "load"), 0.6), np.random.default_rng(0)
    given, X = design.draw(rng, 3000), rng.normal(size=(20_000, 4))
    loud = given["X"][:, 3] > 0
    given["Y"]["load"] += 2 * loud * rng.normal(size=3000)
    with shortened_search():
        model = quietly(joint(*design.names, calibrate_groups=True), **given, groups=loud)
    Y, loud = design.outcomes(rng, X, 0), X[:, 3] > 0
    Y["load"] += 2 * loud * rng.normal(size=len(X))
    missed = any_missed(model.predict_bounds(X, groups=loud), dict(Y.items()), 0)
    assert [missed[loud].mean(), missed[~loud].mean()] == pytest.approx([0.095] * 2, abs=0.025)


@pytest.mark.parametrize("risk", [{"score": 0.3, "bleed": 0.1}, {"bleed": 0.1}, 0.12])
def test_a_risk_holds_where_those_who_gain_are_those_who_bleed(marked, risk):
    safe = SAFE | {"score": (-2, None)}
    found = marked.recommend([[1.8, 0, 0, 0, 0], [2, 0, 0, 0, 0]], safe, risk)
    assert found["recommendation"].isna().all()
    assert found["reason"].str.contains("bleed rules out 1").all()


@pytest.fixture(scope="module")
def marked():
    """Over all of the drug's rows 6% bleed, and of those whom it helps 18%."""
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(1000, 5)), rng.integers(2, size=1000)
    helped = (X[:, 0] > 0.67) * arm
    Y = {"score": rng.normal(6 * helped - 2), "bleed": rng.random(1000) < 0.02 + 0.16 * helped}
    return quietly(joint(*SAFE), X, arm, Y)


def test_each_outcomes_model_knows_its_training_rows(model, trial):
    X, arm, Y = trial
    with pytest.raises(InputError, match="train"):
        model.outcomes_["bleed"].evaluate(X, arm, Y["bleed"])


def test_outcomes_that_nobody_has_together_still_get_answers(trial):
    X, arm, Y = trial
    apart = Y.where(np.arange(len(Y))[:, None] % 2 == [0, 1])
    with shortened_search():
        model = quietly(joint(*SAFE), X, arm, apart)
    assert model.correlation_["correlation"].isna().all() and "in doubt" in model.warnings_[0]
    found = model.recommend([[0, -1]], SAFE, {"score": 1, "bleed": 0.2}, {"bleed": 1})
    assert found["recommendation"][0] == "1"
    assert "too few rows" in model.recommend([[0, -1]], SAFE, 0.3)["reason"][0]


def test_only_an_outcome_with_a_range_can_flag_an_arm_and_it_is_named(trial):
    X, arm, Y = trial
    lab = np.where((X[:, 0] > 0.5) & (arm == 1), np.nan, np.random.default_rng(0).normal(size=1500))
    with shortened_search():
        model = quietly(joint("score", "lab"), X, arm, Y.assign(lab=lab))
    safe = {"score": (1, None)}
    assert model.recommend([[1.5, 0]], safe, 1)["recommendation"][0] == "1"
    found = model.recommend([[1.5, 0]], safe | {"lab": (None, 5)}, 1)
    assert found["reason"][0] == "the only safe arm; 1 is flagged for lab"
