"""One censored, weighted study's result, as its JSON, the terminal and a rival's note give it."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bpcore.finding.gravity import gravest_first
from flows.commands.results import number, show_run
from flows.commands.terminal import Terminal
from tasks.io.store import Store
from tasks.io.strict_json import to_json
from tasks.io.study.files import load_study
from tasks.io.study.ingestion import ingest_rows, roles_of
from tasks.io.tables.leaks import leak_warning
from tasks.io.tables.suspects import treatment_warning
from tasks.ops.experiments.comparison import Comparison
from tasks.present.result import Stages, decision_metrics, result_of
from tasks.stages.confound import confound
from tasks.stages.evaluate import evaluate
from tasks.stages.propensity import propensity
from tasks.stages.train import prepare, train
from tasks.stages.validate import model_in, validate
from tests.shortcuts import shortened_search

ROWS = 400


@pytest.fixture(scope="module")
@shortened_search()
def run(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    drug, left = rng.choice(["placebo", "drug"], ROWS), rng.exponential(90_000, ROWS)
    true = rng.exponential(np.where(drug == "drug", 60_000, 20_000))
    rows = {"age": rng.normal(size=ROWS), "arm": drug, "weight": rng.uniform(1, 2, ROWS)}
    rows |= {"hours": np.minimum(true, left), "event": (true <= left).astype(int)}
    rows["hours"][:10] = np.nan
    pd.DataFrame(rows).to_csv(folder / "rows.csv", index=False)
    flags = {
        **{"treatment": "arm", "outcome": "hours", "event": "event", "weights": "weight"},
        **{"population": "drug", "horizon": 40_000, "safe_range": (10_000, None)},
        **{"fcr": 0.2, "kernel": "linear", "propensity_model": "logistic", "n_jobs": 1},
    }
    study, store = load_study(folder / "rows.csv", flags), Store(str(folder / "store"))
    ingested = ingest_rows(store, study)
    roles, confounded = roles_of(ingested), confound.fn(store, study, ingested)
    weighted = propensity.fn(store, study, roles, confounded)
    prepared = prepare.fn(store, study, roles, confounded, weighted)
    numbers = range(len(prepared.facts["candidates"]))
    validated = validate.fn(store, prepared, [train.fn(store, prepared, k) for k in numbers])
    evaluated = evaluate.fn(store, study, ingested, validated)
    result = result_of("id", study, Stages(ingested, confounded, validated, evaluated, {}))
    rival = Comparison("KR-gamma", 0.2, "linear", 0, ingested, weighted, validated)
    return SimpleNamespace(result=result, model=model_in(validated), rival=rival)


def test_the_json_and_the_metrics_hold_the_runs_own_figures(run):
    result, effect = json.loads(to_json(run.result)), run.model.average_effect_
    of_all, of_training = result["average_effect"]["drug"], effect.loc["drug"]
    assert of_training["low"] < of_all["estimate"] < of_training["high"]
    assert (result["population"], result["horizon"], result["gaps"]) == ("drug", 40_000, [])
    assert result["missing_outcomes"] == run.model.overlap_["missing_share"].to_dict()
    assert (result["decision"]["low"], result["decision"]["high"]) == (10_000, None)
    metrics = decision_metrics(run.result)
    assert metrics["average_effect_low_drug"] == of_all["low"] > 0
    assert metrics["in_range_current"] == result["decision"]["all_on"]["drug"]["estimate"]


def printed(result, capfd):
    show_run(Terminal(as_json=True), result | {"report": "report.html"})
    return capfd.readouterr().err.splitlines()


@pytest.mark.parametrize("words", ["The FCR applies to", "The promise is for"])
def test_the_terminal_says_whom_the_fcr_applies_to_in_new_and_stored_words(run, capfd, words):
    (note,) = (note for note in run.result["notes"] if "people like those in arm" in note)
    note = note.replace("The FCR applies to", words)
    lines = printed(run.result | {"notes": [note]}, capfd)
    assert f"Note: {words} people like those in arm 'drug'." in lines


@pytest.mark.parametrize(
    "warning",
    [
        "Overlap is poor: the required FCR is targeted only for the unflagged.",
        "Overlap is poor: the required FCR is promised only for the unflagged.",
        "The outcome has changed over time. The calibration and the effects rest on 90 rows.",
        "The outcome has changed over time. The promise and the effects rest on 90 rows.",
    ],
)
def test_new_and_stored_words_rank_a_warning_alike(warning):
    grave, plain = "'after' gives away the outcome.", "A column is constant."
    assert gravest_first([plain, warning, grave]) == [grave, warning, plain]


def test_the_terminal_names_the_control_and_counts_the_rows_truly(run, capfd):
    text = " ".join(" ".join(printed(run.result, capfd)).split())
    assert "placebo (control)" in text
    assert sum(run.result["rows"].values()) == ROWS
    assert "left out" not in text
    assert "mean lower bound" in text
    assert "'1' is taken as the event" in text
    assert "raises the restricted mean of hours (counted up to 40,000)" in text
    assert number(17_720.4) == "17,720"


def test_the_gravest_warning_comes_first_and_never_with_half_its_advice(run, capfd):
    clipped = [f"The weights of {count} rows were clipped." for count in range(9)]
    warnings = [*clipped, leak_warning(("late",), named=False), treatment_warning("Dr. Who")]
    lines = printed(run.result | {"warnings": warnings}, capfd)
    first, second, *_ = " ".join(" ".join(lines).split()).split("Warning: ")[1:]
    assert first.strip() == warnings[-2]
    assert second.strip() == (
        "Column 'Dr. Who' all but gives away the treatment, so the arms hardly overlap. "
        "See the report on --exclude."
    )
    assert lines[-2] == "The report has 7 more warnings."
    assert max(map(len, lines)) <= 100


def test_a_rival_says_what_it_cannot_do(run):
    facts = run.rival.run().facts
    assert "two-sided" in facts["note"]
    assert "learns only from rows whose outcome was seen" in facts["note"]
    assert all(np.isfinite(arm["fcr"]) for arm in facts["arms"].values())


def test_the_simple_rule_is_judged_beside_the_model_and_the_best_arm(run):
    (line,), decision = run.result["simple_rule"], run.result["decision"]
    assert line["arm"] == "drug" and line["rule"].startswith("everyone")
    on_drug = decision["all_on"]["drug"]["estimate"]
    assert decision["by_rule"]["in_range"]["estimate"] == pytest.approx(on_drug, abs=0.03)
    assert run.result["finding"][0].startswith("Rule: for everyone")
    assert [one["covariate"] for one in run.result["drivers"]] == ["age"]
