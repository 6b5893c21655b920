import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from bpcore import PotentialOutcomeBounds
from bpcore.answers.prediction import predict
from bpcore.data.encoder import Encoder
from bpcore.errors import InputError
from bpcore.policy.options import NO_CHOICE
from bpcore.policy.simple_rule import find_rule
from bpcore.rules.policy_tree import TreeSearch, choices, leaves
from bpcore.rules.splits import path_words
from tests.shortcuts import shortened_search

SAFE = (0, None)


def searched(frame, reward, cost=0.001):
    encoder = Encoder.fit(frame)
    X, share = encoder.transform(frame).matrix, np.full(len(frame), 1 / len(frame))
    tree = TreeSearch(X, encoder, share, reward, np.zeros(reward.shape, dtype=bool)).best(cost)
    return choices(tree, X), {path_words(path, X, encoder): arm for path, arm in leaves(tree)}


@pytest.mark.parametrize("seed", range(3))
def test_no_tree_of_two_levels_earns_more(seed):
    rng = np.random.default_rng(seed)
    X, reward = rng.integers(3, size=(300, 3)), rng.normal(size=(300, 3))
    cuts = [X[:, column] >= value for column, value in product(range(3), (1, 2))]

    def split(rows):
        return max(sum(reward[rows & side].sum(axis=0).max() for side in (c, ~c)) for c in cuts)

    chosen, _ = searched(pd.DataFrame(X), reward, cost=0)
    most = max(split(cut) + split(~cut) for cut in cuts)
    assert reward[np.arange(300), chosen].sum() == pytest.approx(most, rel=0.01)


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        (lambda X: X.age.between(50, 69), "age from 50 to under 70"),
        (lambda X: X.age == 45, "age under 46"),
        (lambda X: X.age == 60, "age = 60"),
        (lambda X: X.site.isin(["b", "f"]), "site = b or f"),
        (lambda X: ~X.site.isin(["b"]), "site other than b"),
        (lambda X: X.sex.isna(), "sex = unknown"),
        (lambda X: (X.sex == "F") & (X.smokes == 1), "sex = F and smokes = 1"),
        (lambda X: X.mass.isna(), "mass unknown"),
        (lambda X: ~(X.mass >= 90), "mass under 90 (or unknown)"),
        (lambda X: X.seen < "2024-01-11", "seen before 2024-01-11"),
    ],
)
def test_each_kind_of_covariate_is_put_in_words(wanted, words):
    rng, rows = np.random.default_rng(0), 2_000
    X = pd.DataFrame(
        {
            "age": rng.integers(45, 75, rows),
            "site": rng.choice(list("abcdef"), rows),
            "sex": rng.choice(["F", "M", None], rows),
            "smokes": rng.integers(2, size=rows),
            "mass": np.where(rng.random(rows) < 0.2, np.nan, rng.integers(70, 100, rows)),
            "seen": np.datetime64("2024-01-01") + rng.integers(30, size=rows),
            **{f"noise{k}": rng.normal(size=rows) for k in range(8)},
        }
    )
    chosen, lines = searched(X, np.eye(2)[wanted(X).astype(int)])
    assert (chosen == wanted(X)).all()
    assert [set(line.split(" and ")) for line, arm in lines.items() if arm] == [
        set(words.split(" and "))
    ]


def fit(gain, given=lambda X: True):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(30, 90, 1_200), "other": rng.normal(size=1_200)})
    arm = ((rng.random(len(X)) < 0.5) & given(X)) * 1
    y = 0.5 * X["other"] + arm * gain(X) + rng.normal(size=len(X))
    with shortened_search(), warnings.catch_warnings(action="ignore"):
        return PotentialOutcomeBounds(0.1, kernel="linear").fit(X, np.asarray(arm), y), X


def test_a_known_rule_is_found():
    model, X = fit(lambda X: np.where(X["age"] > 60, 1.5, -1.5))
    rule = model.simple_rule(X, SAFE)
    assert list(rule) == ["rule", "people", "arm", "chance"]
    assert rule[["rule", "arm"]].to_numpy().tolist() == [
        ["age under 60", "0"],
        ["age 60 or more", "1"],
    ]
    assert rule["people"].tolist() == [(X["age"] < 60).sum(), (X["age"] >= 60).sum()]
    assert rule["chance"].tolist() == pytest.approx([0.5, 0.91], abs=0.06)
    with pytest.raises(InputError, match="no rows"):
        model.simple_rule(X[:0], SAFE)


def test_noise_in_the_chances_makes_no_split():
    model, X = fit(lambda _: 0)
    chances = model.predict_chance(X, SAFE)
    assert 0.05 < (chances["chance_1"] > chances["chance_0"]).mean() < 0.95
    assert len(model.simple_rule(X, SAFE)) == 1


def test_an_arm_is_never_given_where_it_is_flagged():
    model, X = fit(lambda _: 1.5, given=lambda X: X["age"] < 75)
    X.loc[:4, "other"] = np.nan
    people = predict(model.model_, X).people
    rule = find_rule(people, SAFE, np.ones(len(X)))
    arm = rule.arms_for(people)
    assert [line.arm for line in rule.lines] == ["1", "0"]
    assert (arm[X["age"] >= 75] != 1).all() and (arm[:5] == NO_CHOICE).all()
    assert (arm[X["age"] < 70] == 1).mean() > 0.98
    assert rule.lines[0].rule.endswith("unless flagged") and rule.lines[1].chances["1"] is None
    assert "only because 1 is mostly flagged" in rule.lines[1].rule


@pytest.mark.parametrize(("if_young", "arms"), [(1.0, ["1"]), (-1.5, ["0", "1"])])
def test_scattered_flags_do_not_withhold_an_arm_that_helps(if_young, arms):
    model, X = fit(lambda X: np.where(X["age"] > 60, 1.0, if_young))
    # The drug is flagged for two in five of the old.
    rare = np.outer((X["age"] > 60) & (X.index % 5 < 2), [False, True])
    people = replace(predict(model.model_, X).people, flagged=rare)
    rule = find_rule(people, SAFE, np.ones(len(X)))
    assert [line.arm for line in rule.lines] == arms and rule.lines[-1].flagged > 200
