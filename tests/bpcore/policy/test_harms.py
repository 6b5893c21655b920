"""No rule gives an arm to people whom the same fit finds it to harm."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.finding_designs import SAFE, run, trial
from bpcore import PotentialOutcomeBounds
from bpcore.answers import find_rule, predict
from bpcore.evaluation import Estimate, appraise, judge_rows
from bpcore.evaluation.shares import unbeaten
from bpcore.finding.conclusion import conclude
from bpcore.finding.opening import Opening
from bpcore.policy import simple_rule
from bpcore.policy.harms import group_harms
from bpcore.policy.leads import leads_of

pytestmark = [pytest.mark.usefixtures("short_search"), pytest.mark.filterwarnings("ignore")]


@pytest.fixture
def no_clear_lead(monkeypatch):
    """As where the harm is plain in the mean, and slight in the share that is safe."""
    monkeypatch.setattr(simple_rule, "leads_of", lambda *a: replace(leads_of(*a), by_person=0.0))


@pytest.mark.parametrize("groups", [None, "marker"])
@pytest.mark.parametrize("kind", ["number", "time"])
def test_a_harmed_majority_is_spared(kind, groups, no_clear_lead):
    data = trial(kind, np.random.default_rng(0), with_marker=1.5, without=-0.45)
    done = run(kind, data, 0, groups)
    table, lines = done.model.simple_rule(data["X"], SAFE[kind]), done.opening.found.simple_rule
    for pairs in (table[["rule", "arm"]].to_numpy(), [(one.rule, one.arm) for one in lines]):
        assert {words[:10]: arm for words, arm in pairs} == {"marker = 0": "0", "marker = 1": "1"}
    assert done.finding.verdict == "by person"
    assert "They are found to do worse with 1." in " ".join(done.finding.answer)


@pytest.fixture(scope="module")
def sites():
    data = trial("number", np.random.default_rng(0), with_marker=2.0, without=-0.5)
    data["X"]["site"] = np.where(data["X"]["noise"] > 0, "north", "south")
    return data


def test_a_groups_mean_gain_does_not_undo_a_finer_split(sites):
    done = run("number", sites, 0, "site")
    assert all(arms["1"].low > 0 for arms in done.opening.found.group_effect.values())
    assert [line.arm for line in done.opening.found.simple_rule] == ["0", "1"]


def test_a_rule_that_the_test_rows_amend_is_not_tested_on_them():
    data = trial("number", np.random.default_rng(0), with_marker=0.6, without=0.6)
    model = run("number", data, 0, "marker").model
    people = predict(model.model_, data["X"]).people
    harm = {"group": "0", "arm": "1", "estimate": -0.3, "low": -0.5, "high": -0.1}
    rule = find_rule(people, (0, None), np.ones(len(people.X)))
    assert [line.arm for line in rule.lines] == ["1"]
    assert not list(group_harms(people, (harm,), 0, "marker"))
    forecast = people.forecast
    model.model_ = replace(
        model.model_, forecast=replace(forecast, effects=(forecast.effects[0], harm))
    )
    data = trial("number", np.random.default_rng(1), with_marker=0.6, without=-0.6)
    found = appraise(judge_rows(model, **data), 0.1, (0, None), rule=replace(rule, harms=()))
    assert (found.simple_rule[0].rule[:10], found.simple_rule[0].harmful) == ("marker = 0", ["1"])
    assert np.isnan(found.decision.by_rule.in_range.estimate)


def test_a_harm_that_the_rows_cannot_settle_names_who_is_in_doubt(no_clear_lead):
    data = trial("number", np.random.default_rng(1), with_marker=1.0, without=-0.02)
    done = run("number", data, 0)
    (line,) = done.opening.found.simple_rule
    assert (line.arm, line.in_doubt) == ("1", ["marker = 0"])
    assert "In doubt: people with marker = 0." in done.finding.answer[0]
    assert (
        "1 may harm those with marker = 0"
        in done.model.simple_rule(data["X"], (0, None))["rule"][0]
    )


def test_an_arm_that_is_safer_stands_though_its_mean_is_lower():
    rng = np.random.default_rng(0)
    data = trial("number", rng)
    data["y"] = 0.9 + data["treatment"] + rng.normal(size=1_800) * (0.5 + 2 * data["treatment"])
    done = run("number", data, 0, "marker")
    (line,) = done.opening.found.simple_rule
    assert (line.arm, line.better_mean, done.finding.verdict) == ("0", ["1"], "one arm")
    assert "the two measures disagree" in done.finding.answer[0]
    assert done.model.simple_rule(data["X"], (0, None))["arm"].tolist() == ["0"]


def test_a_harmful_arm_is_never_offered_as_a_tie_and_two_that_win_are_some_arms():
    rng = np.random.default_rng(0)
    data = trial("number", rng) | {"treatment": pd.Series(rng.integers(3, size=1_800))}
    # So few are safe that the shares can hardly tell the arms apart.
    data["y"] = rng.normal(size=1_800) - 2.6 - 0.4 * (data["treatment"] == 2)
    done = run("number", data, 0, "marker")
    assert all("2" not in (line.arm, *line.ties) for line in done.opening.found.simple_rule)
    assert done.finding.verdict in ("some arms", "one arm")


@pytest.mark.parametrize(
    ("errors", "ties"),
    [
        ({"a": 2.1}, []),
        ({"a": 1.9}, ["a"]),
        ({"a": 2.1, "b": 2.1}, []),
        ({"a": 0.5, "b": 2.3}, ["a", "b"]),
        ({"a": 0.5, "b": 2.5}, ["a"]),
    ],
)
def test_one_of_several_arms_is_ruled_out_only_allowing_for_their_number(errors, ties):
    assert unbeaten({arm: Estimate(z, z - 1.96, z + 1.96) for arm, z in errors.items()}) == ties


def test_an_arm_that_wins_only_by_a_groups_harm_says_so():
    done = run("number", trial("number", np.random.default_rng(0), 1_800, 0.5, -0.4), 0, "marker")
    found = done.opening.found
    lead = Estimate(0.03, -0.02, 0.08)
    line = replace(found.simple_rule[0], arm="0", rival="1", lead=lead, ties=[], harmful=[])
    said = replace(done.opening, found=replace(found, simple_rule=[line])).answer()[0]
    assert "That lead is within chance" in said and said.endswith("do worse with 1.")


@pytest.mark.parametrize(("errors", "avoided"), [(2.1, ["1"]), (2.6, [])])
def test_a_groups_harm_that_may_be_luck_is_heeded_but_crowns_no_arm(errors, avoided, no_clear_lead):
    data = trial("number", np.random.default_rng(0), with_marker=0, without=0)
    model = run("number", data, 0, "marker").model
    harm = {"estimate": -errors, "low": -errors - 1.96, "high": 1.96 - errors}
    forecast = model.model_.forecast
    effects = tuple(one | harm if one["group"] == "0" else one for one in forecast.effects)
    forecast = replace(forecast, effects=effects, effect_rules=())
    model.model_ = replace(model.model_, forecast=forecast)
    rule = find_rule(predict(model.model_, data["X"]).people, (0, None), np.ones(1_800))
    judged = judge_rows(model, **data, groups="marker")
    opening = Opening(appraise(judged, 0.1, (0, None), rule=rule), "outcome", "drug")
    finding = conclude(opening, judged.evaluation(), 0.1, [])
    line = opening.found.simple_rule[0]
    assert (line.arm, line.ties, line.avoided) == ("0", [], avoided)
    assert (finding.verdict == "no arm is better") == bool(avoided)
    assert ("To be safe, the rule does not give them 1" in finding.answer[0]) == bool(avoided)


def test_groups_that_are_no_covariate_warn_that_recommendations_miss_their_harm():
    data = trial("number", np.random.default_rng(0), with_marker=1.5, without=-0.5)
    marker = data["X"].pop("marker")
    model = PotentialOutcomeBounds(0.1).fit(**data, groups=marker)
    assert "in doubt for the group '0'" in " ".join(model.warnings_)
