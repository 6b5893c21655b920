"""What the report says of a budget, and that it agrees with the rest of the report."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from pydantic import TypeAdapter

from benchmarks.budget_designs import Design
from benchmarks.running import fit
from bpcore import InputError
from bpcore.answers import read_costs
from bpcore.evaluation import Appraisal, Estimate, Plan, appraise, judge_rows
from bpcore.evaluation.budget import judge_budget
from bpcore.evaluation.spending import Unsafe
from bpcore.finding.opening import Opening

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")
DESIGN = Design()


def rows_of(seed, count):
    rows = DESIGN.draw(np.random.default_rng(seed), count)
    return rows | {"groups": np.where(rows["X"]["x1"] > 0, "<b>high", "low")}


@pytest.fixture(scope="module")
def model():
    rows = rows_of(0, 600)
    given = [rows.pop(name) for name in ("X", "treatment", "y", "propensity")]
    return fit(*given, given=rows, kernel="linear", fcr=0.2)


@pytest.fixture(scope="module")
def judged(model):
    return judge_rows(model, **rows_of(1, 800))


def plan(model, budget=8, **asked):
    costs = read_costs(40, model.arms_, np.zeros((800, 1)))
    return Plan(costs, **asked or {"better": "higher"}, budget_per_person=budget)


@pytest.fixture(scope="module")
def found(model, judged):
    return appraise(judged, 0.2, plan=plan(model))


def said(found, **changed):
    found = replace(found, budget=replace(found.budget, **changed))
    return " ".join(Opening(found, "score", "drug").sentences())


def test_the_finding_says_what_the_budget_buys_and_who_is_served(found):
    answer = " ".join(Opening(found, "score", "drug").answer())
    assert "A budget of 8 a person serves 20% of people." in answer
    assert f"raises the mean of score by {found.budget.at_budget.gain:.2f}"[:-1] in answer
    assert "Targeting is shown to beat" in answer and "no arm is recommended" not in answer
    everyone, high, low = found.budget.served
    assert (everyone.group, high.group) == (None, "<b>high") and high.money > 0.9
    assert high.people * high.given["1"] + low.people * low.given["1"] == pytest.approx(0.2)
    assert TypeAdapter(Appraisal).validate_python(asdict(found)).budget == found.budget


def test_a_budget_beyond_the_curve_says_how_much_of_it_is_needed(model, judged):
    found = appraise(judged, 0.2, plan=plan(model, 100))
    assert found.budget.at_budget == found.budget.curve.points[-1] and found.budget.price is None
    assert "Of a budget of 100 a person" in said(found)


def test_a_budget_below_the_cheapest_choice_is_refused(model, judged):
    dear = replace(plan(model), costs=plan(model).costs + 10)
    with pytest.raises(InputError, match="8 a person is below the 10"):
        appraise(judged, 0.2, plan=dear)


def test_with_nothing_safe_to_buy_the_finding_names_the_risk(model, judged):
    found = appraise(judged, 0.2, (1, 1.1), plan=plan(model, safe_range=(1, 1.1)))
    assert "Money buys nothing more" in said(found) and "The risk sets how safe" in said(found)


def test_no_difference_is_claimed_only_where_targeting_shows_none(found):
    plain = replace(found, who_gains=[], group_effect={})
    level = replace(found.budget.curve, targeting="not shown")
    assert "No difference between people" not in said(plain)
    assert "No difference between people" in said(plain, curve=level)


def test_beating_a_lottery_is_not_passed_off_as_a_gain(found):
    unclear = replace(found.budget.at_budget, low=-0.1)
    assert "at random, but not to beat spending nothing" in said(found, at_budget=unclear)
    loss = replace(unclear, gain=-0.05, high=-0.01)
    assert "lowers the mean of score by 0.05" in said(found, at_budget=loss)
    assert "do not spend" in said(found, at_budget=loss)


def test_a_gain_that_only_the_test_rows_show_is_called_unconfirmed(found):
    level = replace(found.budget.curve, targeting="not shown")
    assert "unconfirmed" not in said(found, curve=level)
    no_effect = replace(found, average_effect={"1": Estimate(0.0, -0.1, 0.1)})
    assert "unconfirmed" in said(no_effect, curve=level)


def test_a_harm_that_all_the_rows_show_is_set_beside_those_served(model, judged, found):
    harm = {"group": "<b>high", "arm": "1", "estimate": -0.3, "low": -0.5, "high": -0.1}
    budget = judge_budget(judged, plan(model), (harm,))
    assert budget.curve == found.budget.curve and not found.budget.conflicts
    assert budget.conflicts[0].share == pytest.approx(budget.served[1].money)
    answer = Opening(replace(found, budget=budget), "score", "drug").answer()
    assert "are people with group = <b>high, who as a whole do better with 0" in answer[-1]


def test_a_price_is_of_one_case_however_a_yes_is_coded(found):
    coded = replace(found, binary=(0.0, 5.0), budget=replace(found.budget, price=30.0))
    words = Opening(coded, "score", "drug").spending.price(threshold=20.0)
    assert "cost of 150 for each further case gained" in words and "pays up to 100" in words


def test_more_of_those_served_ending_unsafe_than_was_accepted_is_on_the_first_screen(found):
    def answer(share):
        budget = replace(found.budget, unsafe=Unsafe(8.0, share, 0.1))
        return " ".join(Opening(replace(found, budget=budget), "score", "drug").answer())

    assert "30% (20% to 40%) end outside the safe range" in answer(Estimate(0.3, 0.2, 0.4))
    assert "outside the safe range" not in answer(near := Estimate(0.12, 0.05, 0.2))
    assert "though within chance" in said(found, unsafe=Unsafe(8.0, near, 0.1))


def test_what_everyone_costs_anyway_is_no_groups_share_of_the_money(model, judged, found):
    dear = replace(plan(model, 58), costs=plan(model).costs + 50)
    served = appraise(judged, 0.2, plan=dear).budget.served
    assert [one.money for one in served] == pytest.approx([o.money for o in found.budget.served])


def test_a_leak_leaves_the_budget_unsaid(found):
    assert "budget" not in " ".join(Opening(found, "score", "drug", leaks=[["x0"]]).sentences())


def test_the_report_draws_the_curve_and_keeps_a_groups_name_as_text(model, tmp_path):
    model.gain_curve(**rows_of(1, 300), costs=40, safe_range=(0.5, None), risk=1)
    page = model.report(tmp_path / "report.html", (0.5, None), 1).read_text(encoding="utf-8")
    section = page.partition('<h2 id="budget">')[2].partition("<h2")[0]
    assert "The gain at each spend" in section
    assert "the share of people with the outcome at or above 0.5" in section
    assert "&lt;b&gt;high" in section and "<b>high" not in page
