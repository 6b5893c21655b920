import base64
import html
import io
import re
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from bpcore import PotentialOutcomeBounds
from bpcore.errors import BoundsWarning
from bpcore.evaluation import ArmResult, Estimate, evaluate
from bpcore.finding.report import RunSummary, bounds_plot, render_report
from bpcore.finding.report import summary as summary_module
from bpcore.finding.report.bounds_chart import BoundsChart
from bpcore.finding.report.canvas import new_panel, plain_ticks, render
from bpcore.finding.report.findings import arm_findings, decisions, effect_sentences
from bpcore.finding.report.methods import methods_paragraph
from bpcore.finding.summary import Summary
from bpcore.finding.verdicts import verdict
from bpcore.finding.wording import number, percent, percents, share_within
from tests.shortcuts import shortened_search

MARKUP = "<script>$\\bad{$</script>"
ROWS, TRAINED = 900, 600
RANDOM = np.random.default_rng(0)
DRIVER = RANDOM.uniform(0, 4, ROWS)
OTHER = RANDOM.normal(size=ROWS)
TREATED = RANDOM.integers(0, 2, ROWS)
UNTREATED_OUTCOME = DRIVER + RANDOM.normal(0, 0.1, ROWS)


def run(X, *, arms=("control", "drug"), true=False, groups=None, fit=None, **fields):
    treatment, y = np.array(arms)[TREATED], UNTREATED_OUTCOME + 2 * TREATED
    train, test = slice(TRAINED), slice(TRAINED, None)
    model = PotentialOutcomeBounds(0.1, kernel="linear", propensity_model="logistic", **fit or {})
    with shortened_search(), warnings.catch_warnings(action="ignore", category=BoundsWarning):
        model.fit(
            X[train], treatment[train], y[train], groups=None if groups is None else groups[train]
        )
    truth = {arm: UNTREATED_OUTCOME[test] + 2 * k for k, arm in enumerate(arms)} if true else None
    rows = (X[test], treatment[test], y[test], truth)
    groups = None if groups is None else groups[test]
    evaluation = evaluate(model, *rows, groups=groups)
    return RunSummary("trial", "", model, evaluation, *rows, groups=groups, **fields)


def words(page):
    return " ".join(
        html.unescape(re.sub(r"<style>.*</style>|<.*?>", " ", page, flags=re.S)).split()
    )


def labels(svg):
    return [text.text for text in ElementTree.fromstring(svg).iterfind(".//{*}text")]


@pytest.fixture(scope="module")
def observed():
    return run(
        pd.DataFrame({"other": OTHER, MARKUP: DRIVER}),
        arms=("None", MARKUP),
        groups=np.where(OTHER > 0, MARKUP, "south"),
        outcome_name=f"{MARKUP}\x07",
        treatment_name=MARKUP,
        safe_range=(2, 3.5),
        dropped={"no outcome": 1234, "no treatment": 5},
        notes=[MARKUP],
        warnings=[f"Mind {MARKUP}"],
        comparison=pd.DataFrame({"method": [MARKUP], "mean_width": [12.3456]}),
    )


@pytest.fixture(scope="module")
def page(observed):
    return render_report(replace(observed, name=MARKUP, description=MARKUP))


@pytest.fixture(scope="module")
def simulated():
    return run(pd.DataFrame({"age": DRIVER}), true=True, fit={"hidden_confounding": 1.5})


def test_the_decision_comes_first_and_every_section_follows(page, observed):
    opening = words(page[: page.index('id="chances"')])
    result = observed.evaluation.arms["None"]
    effect = observed.model.average_effect_["estimate"].iloc[0]
    assert f"by {number(effect)} (95% interval" in opening
    assert "required to miss at most 10% of outcomes" in opening
    assert f"an estimated {percent(result.fcr)} of outcomes" in opening
    assert f"{number(result.mean_width)} wide on average" in opening
    assert f"Mind {MARKUP}" in opening
    titles = re.findall(r"<h2.*?>(.*?)</h2>", page)
    contents = re.findall(r'<li><a href="#\w+">(.*?)</a>', page)
    assert [*map(html.unescape, contents)] == [*map(html.unescape, titles)]
    assert "<details" not in page
    assert [html.unescape(title) for title in titles] == [
        "Warnings",
        "The decision",
        "The arms compared",
        "Do the bounds hold?",
        "Predicted and observed chances",
        f"Bounds against {MARKUP}",
        "Who has a safe arm",
        "What drives the model's answers",
        "Groups",
        "Other methods on the same rows",
        "How wrong could the average effect be?",
        "Assumptions",
        "The rows",
        "Workings",
        "TRIPOD+AI",
        "Methods",
    ]


@pytest.mark.parametrize(
    "phrase",
    [
        "Here it is an estimate",
        "The 1,234 rows with no outcome are among these",
        "Left out: no treatment 5",
        "by subgroup",
        "narrower than with no covariates",
        "No hidden confounding",
        "exceeds 1 for every outcome and effect",
        f"{MARKUP} 12.3",
    ],
)
def test_the_page_says(phrase, page):
    assert phrase in words(page)


def test_the_page_needs_no_other_file(page):
    targets = set(re.findall(r'(?:src|href)="(data:|[^"]*)', page))
    assert targets <= {"data:", *(f"#{name}" for name in re.findall(r'id="(\w+)"', page))}
    assert "url(" not in page


def test_users_text_stays_text(page):
    assert "<script" not in page
    picture = base64.b64decode(re.search(r'"Bounds against.*?base64,(.*?)"', page)[1])
    assert MARKUP in labels(picture)


def test_true_outcomes_and_hidden_confounding_change_the_wording(simulated):
    text = words(render_report(simulated))
    assert "of 300 true outcomes" in text
    assert "an estimate" not in text
    assert "raises the mean of the outcome by 2" in text
    assert "Where the effect differs" in text
    assert "odds of treatment by up to 1.5 times" in text
    assert "safe arm" not in text


def test_a_leak_is_named_and_nothing_is_on_target(observed):
    met = ArmResult(0.05, 0.03, 0.08, 1.0, 1.0, 0.0, 0.0, 100)
    arms = dict.fromkeys(observed.model.arms_, met)
    clean = replace(observed, evaluation=replace(observed.evaluation, arms=arms))
    text = words(render_report(replace(clean, leaks=[("before", "after")])))
    assert arm_findings(clean)[0].verdict.label == "on target"
    assert "on target" not in text
    assert text.index("worked out from before and after") < text.index("The decision")


def test_where_overlap_is_poor_the_verdict_is_on_the_unflagged(observed):
    result = ArmResult(0.3, 0.25, 0.35, 1.0, 1.0, 0.0, 0.3, 100, 0.08, 0.05, 0.12)
    evaluation = replace(observed.evaluation, arms={"None": result})

    def judged(arms):
        appraisal = replace(observed.appraised, unflagged_only=arms)
        run = replace(observed, evaluation=evaluation, appraisal=appraisal)
        (found,) = arm_findings(run)
        return found, Summary.of(run.opening, evaluation, 0.1, "cross", []).warnings

    found, warned = judged(["None"])
    assert (found.verdict.label, warned) == ("unflagged: on target", [])
    assert (
        "The required FCR applies only to the unflagged. Their FCR is 8% (5% to 12%)."
        in found.sentences
    )
    found, warned = judged([])
    assert (found.verdict.label, len(warned)) == ("target missed", 1)


def test_ticks_are_written_as_people_write_them():
    figure, axes = new_panel()
    axes.set_ylim(0, 3e6)
    plain_ticks(axes.yaxis)
    assert "2,000,000" in labels(render(figure, "svg"))
    assert axes.yaxis.get_tightbbox().x0 > 0


def test_the_shares_are_those_of_the_models_own_recommendations(observed):
    table = observed.model.recommend(observed.X_test, (2, 3.5), groups=observed.groups)
    safe = table.filter(like="status_") == "safe"
    found = decisions(observed)
    assert 0.2 < safe.any(axis=1).mean() < 0.9
    assert found.sentences[0].startswith(
        f"{percent(safe.any(axis=1).mean())} of people have a safe"
    )
    assert found.shares["None"][0] == safe["status_None"].mean()
    assert found.shares["None"][3] == (table["recommendation"] == "None").mean()


def test_an_effect_is_claimed_only_for_rows_without_a_flag(simulated):
    share = percent(1 - simulated.model.predict_flags(simulated.X_test).any(axis=1).mean())
    assert f"raises the outcome for {share} of people" in effect_sentences(simulated)[0]


def test_infinite_bounds_are_said_and_drawn():
    groups = np.where((np.arange(ROWS) < 4) | (np.arange(ROWS) >= 870), "tiny", "large")
    summary = run(pd.DataFrame({"age": DRIVER}), groups=groups, fit={"calibrate_groups": True})
    text = words(render_report(summary))
    assert "For 10% of people the bounds are infinite, which counts as no miss" in text
    assert "A bound is infinite 10% 10%" in text
    assert not re.search(r"\b(nan|inf)\b", text)


def test_an_arm_with_no_test_rows_is_not_called_a_success(observed):
    rows = observed.treatment_test == "None"
    X, treatment, y = observed.X_test[rows], observed.treatment_test[rows], observed.y_test[rows]
    evaluation = evaluate(observed.model, X, treatment, y)
    summary = RunSummary("trial", "", observed.model, evaluation, X, treatment, y)
    assert arm_findings(summary)[1].verdict.label == "not tested"
    assert "could not be checked" in words(render_report(summary))


@pytest.mark.parametrize(
    ("rate", "infinite", "label"),
    [
        ((0.04, 0.03, 0.06), 0, "on target"),
        ((0.0, 0.0, 0.4), 0, "on target, but few test rows"),
        ((0.06, 0.04, 0.08), 0, "above target, within chance"),
        ((0.09, 0.06, 0.12), 0, "target missed"),
        ((0.0, 0.0, 0.01), 1, "no finite bounds"),
    ],
)
def test_the_verdict_weighs_the_uncertainty(rate, infinite, label):
    assert verdict(ArmResult(*rate, 1.0, 1.0, infinite, 0.0, 100), 0.05).label == label


@pytest.mark.parametrize(
    ("driver", "tick"),
    [
        (np.array(["low", "mid", "high", "top"])[DRIVER.astype(int)], "mid"),
        (pd.Timestamp("2020") + pd.to_timedelta(DRIVER * 365, "D"), "2022"),
        (np.where(OTHER > 2, np.nan, DRIVER), "3"),
    ],
)
def test_the_plot_is_against_the_covariate_that_drives_the_bounds(driver, tick):
    X = pd.DataFrame(np.random.default_rng(1).normal(size=(ROWS, 6))).add_prefix("noise")
    X.insert(3, "driver", driver)
    found = labels(render(BoundsChart.of(run(X)).panel(0), "svg"))
    assert tick in found[: found.index("driver")]


def test_crosses_mark_exactly_the_missed_outcomes(simulated):
    (axes,) = BoundsChart.of(simulated).panel(1).axes
    (crosses,) = (line for line in axes.lines if line.get_marker() == "x")
    assert len(crosses.get_xdata()) == round(300 * simulated.evaluation.arms["drug"].fcr) > 0


def test_the_safe_range_is_shaded_in_the_png(simulated):
    def green_share(safe_range):
        image = imread(io.BytesIO(bounds_plot(replace(simulated, safe_range=safe_range))))
        return (image[..., 1] > np.maximum(image[..., 0], image[..., 2]) + 0.01).mean()

    assert green_share(None) == 0
    assert green_share((3, None)) > 0.15


def test_a_large_test_set_is_sampled_and_the_page_says_so(observed, monkeypatch):
    monkeypatch.setattr(summary_module, "SAMPLED_ROWS", 100)
    summary = replace(observed, propensity=np.full(300, 0.5))
    assert "come from a random 100" in words(render_report(summary))
    assert len(summary.sample.X) == 100


def test_rounding_never_hides_a_share_or_a_size():
    assert [percent(share) for share in (0, 1e-6, 0.005, 0.1, 0.9999, 1)] == [
        *("0%", "under 0.01%", "0.5%", "10%", "over 99.9%", "100%")
    ]
    assert [number(size) for size in (0.012345, 12345.6, np.inf)] == [
        "0.0123",
        "12,346",
        "infinite",
    ]


def test_rounding_never_hides_a_difference():
    assert percents([0.381, 0.384]) == ["38.1%", "38.4%"]
    assert percents([0.38101, 0.38142, 0.5], 1) == ["38.10%", "38.14%", "50.00%"]
    assert percents([0.9998, 0.25], 1) == ["over 99.9%", "25.0%"]
    assert share_within(Estimate(0.982, 0.979, 0.984)) == "98.2% (97.9% to 98.4%)"
    assert share_within(Estimate(0.5, 0.4, 0.6)) == "50% (40% to 60%)"


def test_the_methods_are_those_of_this_run(simulated, observed):
    said = methods_paragraph(simulated)
    assert "out of fold by penalised logistic regression" in said and "kernel “linear”" in said
    assert "hidden confounding of odds up to 1.5" in said
    assert "hidden confounding of odds" not in methods_paragraph(observed)
    split = run(pd.DataFrame({"age": DRIVER}), fit={"calibration": "split", "loss": "l1"})
    assert re.search("bounds' mean width.*split-conformal", methods_paragraph(split))
