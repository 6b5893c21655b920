"""One budget over a whole file or folder, and the threshold that answers for one person."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from bpcore import InputError, PotentialOutcomeBounds
from bpcore.storage.pyfunc import ServedModel, Usage
from bpcore.storage.threshold import Threshold
from tasks.io.study.schema import Read
from tasks.io.tables.fetching import fetch
from tasks.ops.scoring.file import Scoring, write_scores
from tasks.ops.scoring.parts import write_parts as score_parts
from tests.clinic import runs, write_parts, write_study
from tests.shortcuts import shortened_search

pytestmark = pytest.mark.filterwarnings("ignore::bpcore.BoundsWarning")
USAGE = Usage(id="patient", costs={"drug": "price"}, better="lower")
COLUMNS = ["budget_arm", "budget_cost", "budget_gain", "budget_rank", "budget_reason"]


def people(rows, seed=1):
    """In order of need, so that an allocation part by part would differ from the whole's."""
    rng = np.random.default_rng(seed)
    need, drug = np.sort(rng.uniform(0, 1, rows)), rng.random(rows) < 0.5
    return pd.DataFrame(
        {
            "patient": [f"P{seed}-{k}" for k in range(rows)],
            "need": need,
            "price": rng.uniform(5, 15, rows).round(2),
            "drug": np.where(drug, "drug", "None"),
            "pressure": 5 - 4 * need * drug + 0.3 * rng.normal(size=rows),
        }
    )


@cache
def model():
    rows = people(600, 0)
    with shortened_search():
        found = PotentialOutcomeBounds(0.2, kernel="linear")
        return found.fit(rows[["need"]], rows["drug"], rows["pressure"], propensity=0.5)


@pytest.fixture
def score(tmp_path):
    def scored(rows, usage=USAGE, **asked):
        rows.to_csv(file := tmp_path / "new.csv", index=False, sep=";", decimal=",")
        job = Scoring(file, tmp_path / "out.parquet", Read(), None, None, **asked)
        return write_scores(ServedModel(model(), usage), job), pd.read_parquet(job.output)

    return scored


@pytest.fixture
def score_folder(tmp_path):
    def scored(budget):
        job = Scoring(tmp_path / "new", tmp_path / "out", Read(), None, None, budget=budget)
        return score_parts(ServedModel(model(), USAGE), fetch(job.file), job), pd.read_parquet(
            job.output
        )

    return scored


def assert_as_the_library(table, rows, budget):
    expected = model().allocate(rows, {"drug": "price"}, budget, better="lower")
    found = table[COLUMNS].rename(columns=lambda name: name.removeprefix("budget_"))
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), check_dtype=False)
    assert 0.95 * budget < table["budget_cost"].sum() <= budget


def test_a_file_is_allocated_whole_though_it_is_read_in_chunks(score, monkeypatch):
    from tasks.ops.scoring import file

    for function in (file.scored, file.offered):
        monkeypatch.setattr(function, "__defaults__", (70,))
    result, table = score(rows := people(300), budget=500)
    assert_as_the_library(table, rows, 500)
    spent = json.loads(json.dumps(result["budget"], allow_nan=False))
    assert spent["served"] == (table["budget_arm"] == "drug").sum()
    (reason,) = table.loc[table["row"] == spent["next_in_line"]["row"], "budget_reason"]
    assert reason == "next in line for drug"


def test_a_folder_is_allocated_whole_and_a_part_reused_only_with_the_same_share(
    score_folder, tmp_path
):
    write_parts(rows := people(300), tmp_path / "new", 3)
    result, table = score_folder(500)
    assert_as_the_library(table, rows, 500)
    waiting = result["budget"]["next_in_line"]
    part = pd.read_parquet(tmp_path / "out" / waiting["part"]).set_index("row")
    assert part.loc[waiting["row"], "budget_reason"] == "next in line for drug"
    assert score_folder(500)[0]["reused_parts"] == 3

    # No old part has changed, but the newcomers take the places of people in them.
    more = people(200, 2)[100:]
    more.to_parquet(tmp_path / "new" / "part-3.parquet", index=False)
    rows[:0].to_parquet(tmp_path / "new" / "part-4.parquet", index=False)
    result, table = score_folder(500)
    assert_as_the_library(table, rows := pd.concat([rows, more]), 500)
    assert_as_the_library(score_folder(900)[1], rows, 900)

    with pytest.raises(InputError, match="serves nobody"):
        score_folder(1)
    assert (tmp_path / "out" / "_SUCCESS").exists()
    assert "budget_rank" not in score_folder(None)[1]


@pytest.mark.parametrize(
    ("change", "asked", "message"),
    [
        ({"price": [9, None]}, {"budget": 9}, r"new\.csv: A value is missing .*'price'.*row 3"),
        ({"price": [-2, 9]}, {"budget": 9}, r"new\.csv: A value is negative .*'price'.*row 2"),
        ({"price": [-2, 9]}, {}, "A value is negative"),
        ({"price": ["9", "dear"]}, {"budget": 9}, "'price'.*row 3 holds 'dear'"),
        ({}, {"budget": 9, "costs": "prize"}, "no column 'prize' for the cost"),
        ({}, {"budget": 2}, "budget of 2 serves nobody: the cheapest choice takes"),
        ({}, {"budget": 5, "costs": {"None": 3, "drug": 9}}, "below the 6 that it takes"),
        ({}, {"budget": -1}, "--budget is -1"),
        ({}, {"budget": float("nan")}, "--budget is nan"),
        ({}, {"costs": 4.0}, "need --budget"),
        ({}, {"budget": 9, "usage": Usage(better="lower")}, "--budget needs costs"),
        ({}, {"budget": 9, "usage": Usage(), "costs": 4.0}, "needs something to gain"),
    ],
)
def test_a_faulty_cost_or_budget_is_refused(score, tmp_path, change, asked, message):
    with pytest.raises(InputError, match=message):
        score(people(9)[4:6].assign(**change), **asked)
    assert not (tmp_path / "out.parquet").exists()


def test_a_person_with_two_rows_is_warned_of(score):
    (warning,) = score(people(50).replace("P1-7", "P1-8"), budget=50)[0]["budget"]["warnings"][-1:]
    assert "1 rows repeat an earlier row's 'patient'" in warning


def test_with_no_budget_each_row_is_answered_alone_at_the_studys_price(score):
    usage = replace(USAGE, threshold=Threshold(4.0, None, None, 3.0))
    assert Usage.from_json(usage.to_json()) == usage
    result, table = score(rows := people(200), usage)
    gain = table["mean_None"] - table["mean_drug"]
    answered = table["budget_arm"].notna()
    is_cheap = (gain > 0) & (rows["price"] <= 4 * gain)
    assert ((table["budget_arm"] == "drug") == is_cheap)[answered].all()
    assert answered.mean() > 0.95 and 0.1 < is_cheap.mean() < 0.9
    said = "at up to 4 for each unit of the outcome gained, by the study's budget of 3 a person"
    assert any(said in note for note in result["notes"]) and not result["warnings"]
    alone = ServedModel(model(), usage).predict(rows.iloc[150].to_dict())
    assert alone.loc[0, "budget_arm"] == table.loc[150, "budget_arm"]


def test_one_missing_cost_empties_only_that_rows_answer(score, score_folder, tmp_path):
    usage = replace(USAGE, threshold=Threshold(4.0, None, None), propensity={"drug": "p"})
    whole = score(rows := people(40).assign(p=0.5), usage)[1]
    gap = rows.assign(price=rows["price"].mask(rows.index == 7))
    result, table = score(gap, usage)
    pd.testing.assert_frame_equal(table.drop(index=7), whole.drop(index=7), check_dtype=False)
    assert table.loc[7, "upper_drug"] == whole.loc[7, "upper_drug"]
    assert table.loc[7, COLUMNS[:3]].isna().all()
    assert table.loc[7, "budget_reason"] == "the cost in 'price' is missing"
    write_parts(gap, tmp_path / "new", 2)
    for found in (result, score_folder(None)[0], score_folder(None)[0]):
        assert ["cost in 'price' is missing" in one for one in found["warnings"]] == [True]
    alone = ServedModel(model(), usage).predict(gap.iloc[[7, 7]])
    assert list(alone["budget_arm"]) == [None, None]


def test_a_doubt_is_a_warning_with_a_budget_and_without(score):
    usage = replace(USAGE, safe_range=(None, 4), risk=1, better="higher")
    for found in (score(people(40), usage)[0], score(people(40), usage, budget=50)[0]["budget"]):
        assert any("safe range asks for lower outcomes" in one for one in found["warnings"])
    agreed = score(people(40), replace(usage, better="lower"))[0]
    assert not any("safe range asks" in one for one in agreed["warnings"])


def test_what_the_control_costs_anyway_is_told_apart(score):
    spent = score(people(40), budget=200, costs={"None": 3, "drug": 13})[0]["budget"]
    assert (spent["served"], spent["spent"], spent["control_cost"]) == (8, 200, 120)


def test_the_price_is_not_used_without_the_costs_or_for_another_aim(score):
    usage = replace(USAGE, safe_range=(None, 4), risk=0.5, threshold=Threshold(4.0, (None, 4), 0.5))
    served, rows = ServedModel(model(), usage), people(20)
    assert served.predict(rows, {"safe_range": [-np.inf, 4]})["budget_arm"].notna().any()
    for params in ({"safe_range": [None, 3]}, {"risk": 0.1}):
        other = served.predict(rows, params)
        assert other["budget_arm"].isna().all() and "its own safe range" in other.iloc[0, -1]
    result, table = score(rows.drop(columns="price"), usage)
    assert table["budget_arm"].isna().all() and table["upper_drug"].notna().all()
    assert any("lack the cost in 'price'" in note for note in result["notes"])


@pytest.mark.slow
@pytest.mark.usefixtures("short_search", "no_report", "no_child_runs")
def test_a_studys_budget_is_what_its_served_model_spends_on_new_people(bp, tmp_path):
    write_study(tmp_path, people(1500, 0), propensity=0.5)
    flags = ["--costs", "drug=price", "--budget-per-person", 3, "--better", "lower"]
    result = bp("run", "clinic.yaml", *flags, "--json").json
    assert result["covariates"] == ["need", "price"] and result["price_threshold"] > 0
    found = result["budget"]
    assert found["at_budget"]["spend"] == 3 and found["curve"]["targeting"] == "better"
    assert any("A budget of 3 a person" in one for one in result["finding"])
    (run,) = runs(f"attributes.run_id = '{result['run_id']}'")
    assert run.data.metrics["budget_gain"] == pytest.approx(found["at_budget"]["gain"])
    (new := people(3000)[["patient", "need", "price"]]).to_csv(tmp_path / "new.csv", index=False)
    bp("predict", "new.csv", "--model", "clinic")
    assert pd.read_csv(tmp_path / "new-bounds.csv")["budget_cost"].mean() == pytest.approx(3, 0.1)

    write_parts(new, tmp_path / "parts", 3)
    said = bp("predict", "parts", "--model", "clinic", "--budget", 2000, "--costs", 10).stdout
    assert "200 are served, for 2,000 of the budget of 2,000" in " ".join(said.split())
    served = pd.read_parquet(tmp_path / "parts-bounds")["budget_arm"] == "drug"
    assert served.sum() == 200 and new["need"][served].min() > 0.9
