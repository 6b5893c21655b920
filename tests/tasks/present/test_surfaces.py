"""The terminal, the JSON, the report, MLflow and the page give the same finding and figures."""

import html
import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from benchmarks.finding_designs import HORIZON, KINDS, SAFE, trial
from benchmarks.stages import run_stages
from bpcore import InputError
from bpcore.storage.pyfunc import ServedModel, Usage
from flows.commands.results import show_run
from flows.commands.terminal import Terminal
from tasks.io.store import Store
from tasks.io.strict_json import to_json
from tasks.io.study.files import load_study
from tasks.io.study.ingestion import ingest_rows
from tasks.ops.tracking.flow_summary import describe
from tasks.present.app.form import Form
from tasks.present.app.release import Release
from tasks.present.app.server import _templates
from tasks.present.report import render_run
from tasks.present.result import arms_as_read, decision_metrics, result_of
from tasks.stages.validate import model_in
from tests.shortcuts import shortened_search

LABELS = {
    "y": {"label": "the <result>", "unit": "days"},
    "marker": {"label": "gene", "values": {0: "absent", 1: "present"}},
    "treatment": {"label": "medicine"},
}


def words(page):
    return " ".join(
        html.unescape(re.sub(r"<style>.*</style>|<.*?>", " ", page, flags=re.S)).split()
    )


def study_of(folder, kind, **keys):
    data = trial(kind, np.random.default_rng(0), 1_500, with_marker=1.5, without=-0.7)
    rows = data.pop("X").assign(**data, visit=["first"] * 1_400 + ["second"] * 100)
    rows.loc[:4, "treatment"] = np.nan
    rows.to_csv(folder / "rows.csv", index=False)
    keys |= {"treatment": "treatment", "outcome": "y", "safe_range": SAFE[kind], "risk": 0.3}
    keys |= {
        "fcr": 0.1,
        "labels": LABELS,
        "where": ["visit=first"],
        "groups": "marker",
        "n_jobs": 1,
    }
    keys |= {"event": "event", "horizon": HORIZON} if kind == "time" else {}
    return load_study(
        folder / "rows.csv", keys | {"doses": [10, 50, 90] if kind == "dose" else None}
    )


@pytest.fixture(scope="module", params=KINDS)
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    study = study_of(folder, request.param)
    with shortened_search():
        stages = run_stages(study, folder)
    result = result_of("a-run", study, stages)
    page = render_run(study, stages, result, None)[0]
    return SimpleNamespace(
        result=result, json=json.loads(to_json(result)), page=page, model=model_in(stages.validated)
    )


def test_a_repeated_report_is_drawn_once_and_names_its_own_run(tmp_path):
    study = study_of(tmp_path, KINDS[0], description="Run: first-run")
    with shortened_search():
        stages = run_stages(study, tmp_path)
    drawings = Path(stages.evaluated.store.uri, "report")

    def drawn(run_id, study, **changes):
        page, plot = render_run(study, stages, result_of(run_id, study, stages) | changes, None)
        return re.sub(r"<span>Date: \d{4}-.*?</span>", "", page), plot

    (first, plot), (again, same_plot) = drawn("first-run", study), drawn("second-run", study)
    assert len(list(drawings.iterdir())) == 1 and plot == same_plot and plot.startswith(b"\x89PNG")
    assert again == first.replace("<span>Run: first-run.", "<span>Run: second-run.") != first
    assert "Date: " not in again

    renamed = study.model_copy(update={"name": "Another clinic"})
    assert "Another clinic" in drawn("third", renamed)[0]
    assert "A late warning." in drawn("fourth", study, warnings=["A late warning."])[0]


def cells(page, heading):
    """Each row's first figure in each cell, of the first table after this heading."""
    table = re.search(rf'id="{heading}".*?<tbody>(.*?)</tbody>', page, re.S)[1]
    rows = (re.findall(r"<t[hd].*?>(.*?)</t[hd]>", row, re.S) for row in table.split("<tr>")[1:])
    return {words(head): [figure(words(cell)) for cell in rest] for head, *rest in rows}


def figure(text):
    """With half of its last digit."""
    if not (found := re.search(r"-?\d[\d,]*(?:\.(\d+))?", text)):
        return None
    slack = 0.51 * 10 ** -len(found[1] or "")
    return pytest.approx(float(found[0].replace(",", "")), abs=slack)


def test_every_surface_says_the_same_finding_and_the_report_says_it_first(run, capfd):
    show_run(Terminal(as_json=True), run.result | {"report": "report.html"})
    release = Release(ServedModel(run.model, Usage()), "study", "today", result=run.json)
    found = run.json["conclusion"]
    surfaces = [
        " ".join(capfd.readouterr().err.split()),
        words(run.page[: run.page.index("<nav")]),
        html.unescape(
            describe("", [], {"this": arms_as_read(run.result)}, run.result["finding"])
        ).replace("\\", ""),
        words(
            _templates()
            .get_template("page.html")
            .render(release=release, form=Form(release), answer=None)
        ),
    ]
    assert found["answer"] == run.json["finding"] and found["verdict"] == "by person"
    assert "gene = absent" in found["answer"][0] and "marker" not in " ".join(found["answer"])
    for surface in surfaces:
        assert [sentence for sentence in found["answer"] if sentence not in surface] == []
    for sentence in (found["question"], *found["sureness"], *found["caveats"], *found["tipping"]):
        assert sentence in surfaces[1]
    for origin in ("a-run", "rows.csv", run.json["data_digest"], "bounded-outcomes 0."):
        assert origin in surfaces[1]
    for arm, tested in run.json["test"].items():
        assert f"{tested['fcr']:.3f}" in surfaces[0] and f"FCR {tested['fcr']:.3f}" in surfaces[2]
        for surface in (surfaces[1], surfaces[3]):
            shown = re.search(rf"([\d.]+)% under (medicine = )?{arm}\b", surface)[1]
            assert 100 * tested["fcr"] == figure(shown)


def test_the_reports_tables_hold_the_figures_of_the_json_and_the_metrics(run):
    decision, metrics = run.json["decision"], decision_metrics(run.result)
    shares = cells(run.page, "decision")
    assert 100 * metrics["in_range_current"] == shares["current practice"][0]
    assert 100 * metrics["in_range_recommended"] == shares["the recommendations"][0]
    assert 100 * metrics["in_range_best_chance"] == shares["each person's best chance"][0]
    for arm, share in decision["all_on"].items():
        assert 100 * share["estimate"] == shares[f"medicine = {arm} for all"][0]
        assert 100 * decision["recommended"]["given"][arm] == cells(run.page, "safe")[arm][3]
    for line, shown in zip(run.json["simple_rule"], cells(run.page, "rule").values(), strict=True):
        assert [100 * chance for chance in line["chances"].values()] == shown[2:]
    lead = decision["by_person"]
    gain = metrics["in_range_best_chance"] - decision["all_on"][lead["arm"]]["estimate"]
    assert lead["gain"]["estimate"] == pytest.approx(gain)
    assert 100 * gain == figure(words(run.page).partition("the difference in the share is")[2])


def test_one_question_has_one_answer(run):
    arm, effect = list(run.json["average_effect"].items())[-1]
    by_marker = {f"marker = {group}": one[arm] for group, one in run.json["group_effect"].items()}
    gains = [gain for gain in run.json["who_gains"] if gain["confirmed"] and gain["arm"] == arm]
    assert gains and gains[0]["effect"] == pytest.approx(by_marker[gains[0]["rule"]], rel=0.03)
    assert run.json["averaged_rows"] == sum(run.json["rows"].values()) == 1_395
    assert effect["high"] - effect["low"] < np.ptp(run.model.average_effect_.loc[arm].to_numpy())
    if run.model.model_.profile.limits.binary:
        on = run.json["decision"]["all_on"]
        assert on["1"]["estimate"] - on["0"]["estimate"] == pytest.approx(
            effect["estimate"], abs=1e-4
        )


def test_the_rows_are_counted_from_read_to_used_and_described(run):
    rows = {name: count for name, (count,) in cells(run.page, "rows").items()}
    assert rows == {
        "Read": 1_500,
        "Left out: not chosen by `where`": 100,
        "Left out: no treatment": 5,
        "Used to train": run.json["rows"]["train"],
        "Used to test": run.json["rows"]["test"],
    }
    baseline = cells(run.page, "baseline")
    assert sum(one.expected for one in baseline["Rows"][:-1]) == 1_395
    assert baseline["gene = present"][0].expected == pytest.approx(40, abs=7)
    assert ("mean width" in words(run.page).partition("Methods Bounds")[0]) == (
        run.json["side"] == "both"
    )


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_labels_come_from_the_file_unasked_and_the_study_replaces_them(kind, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / f"rows.{kind.replace('xport', 'xpt')}"
    rows = pd.DataFrame({"t": rng.integers(2, size=200), "y": rng.integers(1, 3, 200)})
    rows = rows.assign(wt=rng.normal(size=200), age=rng.normal(size=200))
    values = {} if kind == "xport" else {"variable_value_labels": {"y": {1: "Yes", 2: "No"}}}
    labels = ["Drug", "Had a stroke", "Weight", None]
    getattr(pyreadstat, f"write_{kind}")(rows, str(path), column_labels=labels, **values)
    keys = {"treatment": "t", "outcome": "y", "labels": {"WT": {"unit": "kg"}, "agee": "Age"}}
    facts = ingest_rows(Store(str(tmp_path / "store")), load_study(path, keys)).facts
    assert facts["labels"] == {
        "t": {"label": "Drug"},
        "y": {"label": "Had a stroke"} | ({"values": {"1": "Yes", "0": "No"}} if values else {}),
        "wt": {"label": "Weight", "unit": "kg"},
    }
    assert "`labels` names 'agee', which the file lacks. Did you mean 'age'?" in facts["notes"]


def test_a_recoded_outcome_is_labelled_and_aimed_at_without_turning_it_round(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "rows.sav"
    rows = pd.DataFrame({name: rng.integers(1, 3, 200) for name in "ty"} | {"x": rng.random(200)})
    coding = {"y": {1: "No", 2: "Yes"}, "t": {1: "Placebo", 2: "Drug"}}
    pyreadstat.write_sav(rows, str(path), variable_value_labels=coding)
    labels = {"y": {"values": {1: "lived", 2: "died"}}, "t": {"values": {2: "aspirin"}}}
    keys, store = {"treatment": "t", "outcome": "y", "labels": labels}, Store(str(tmp_path / "s"))
    assert ingest_rows(store, load_study(path, keys)).facts["labels"] == {
        "t": {"values": {"Drug": "aspirin"}},
        "y": {"values": {"0": "lived", "1": "died"}},
    }
    with pytest.raises(InputError, match=r"neither value .* 0 and 1\. .*'0 = No', '1 = Yes'"):
        ingest_rows(Store(str(tmp_path / "new")), load_study(path, keys | {"safe_range": (2, 2)}))
