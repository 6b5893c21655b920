"""Fill the report's template."""

import html
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bpcore.answers import Driver
from bpcore.conformal.rule import weighted_quantiles
from bpcore.evaluation.baseline import Feature
from bpcore.finding import pages, wording
from bpcore.finding.fitted import Fitted
from bpcore.finding.gravity import gravest_first, is_grave
from bpcore.finding.labels import Labels
from bpcore.finding.report import findings, methods
from bpcore.finding.report.canvas import ARM_COLOURS, data_uri
from bpcore.finding.report.dose_charts import DoseCharts
from bpcore.finding.report.plots import KINDS, Plots
from bpcore.finding.report.summary import RunSummary
from bpcore.finding.summary import Summary
from bpcore.finding.tables import trial_tables
from bpcore.finding.verdicts import verdict

_HEADING = re.compile(r'<h([23]) id="(\w+)">([^<]*)')
_DRIVERS = 6
_FLAG_MEANINGS = {
    "rare": "People like them almost never received this arm",
    "outside_range": "A covariate is outside this arm's training range",
    "rarely_seen": "The outcome of people like them was almost never seen",
    "outside_population": "Not among the people to whom the required FCR applies",
    "unbounded": "A bound is infinite",
    "unseen_category": "A category, or a missing value, not seen in training",
    "unseen_group": "A group not seen in training",
}
_WITH_DOSES = {"outside_range": "A covariate, or this dose for such a person, is out of range"}


def render_report(summary: RunSummary) -> str:
    """One HTML page, with its pictures and style inside it and no script."""
    environment = pages.environment()
    environment.filters |= {
        "number": wording.number,
        "percent": wording.percent,
        "share_within": wording.share_within,
        "cell": wording.cell,
        "prefixed": lambda text, prefix: prefix + text,
        "thousands": "{:,.0f}".format,
        "arm": summary.opening.arm,
        "named": summary.opening.named,
        "group": partial(summary.labels.equals, summary.groups_name),
        "spelt_out": partial(_spelt_out, summary.labels),
    }
    environment.tests["grave"] = is_grave
    model, plots = summary.model, Plots(summary.model, summary.opening, summary)
    candidates, found = model.candidates_, summary.appraised
    dropped = {why: n for why, n in {**model.dropped_, **summary.dropped}.items() if n}
    no_outcome, arm_findings = dropped.pop("no outcome", 0), findings.arm_findings(summary)
    page = partial(
        environment.get_template("report.html").render,
        run=summary,
        model=model,
        required=model.fcr,
        colours=ARM_COLOURS,
        found=found,
        opening=summary.opening,
        finding=summary.concluded,
        origin={**summary.origin, "Made by": methods.product()},
        methods=methods.methods_paragraph(summary),
        tripod=methods.tripod_items(summary),
        size_name=plots.size_name,
        size_at=plots.size_at,
        findings=arm_findings,
        missed=findings.missed_sentences(summary),
        spreads=_chance_spreads(summary),
        drivers=_leading(found.drivers),
        effects=findings.effect_sentences(summary),
        decisions=findings.decisions(summary),
        verdict=verdict,
        warnings=gravest_first([*summary.warnings, *(() if summary.joint else model.warnings_)]),
        chart=plots.chart,
        pictures=_pictures(plots),
        trial_tables=trial_tables(summary.opening),
        doses=_dose_pictures(summary) if found.dose_response else None,
        fcr_scale=_fcr_scale(arm_findings, model.fcr),
        chosen=candidates[candidates["chosen"]].set_index("arm").to_dict("index"),
        candidate_count=candidates["candidate"].nunique(),
        failed_count=candidates.loc[candidates["failure"].notna(), "candidate"].nunique(),
        overlap=model.overlap_.to_dict("index"),
        baseline=[_baseline_row(one, summary.labels) for one in found.baseline.features]
        if found.baseline
        else [],
        flags=_flag_shares(summary),
        theorem=model.generalization_bound().to_dict("records"),
        dropped=dropped,
        no_outcome=no_outcome,
        test_rows=len(summary.y_test),
        sampled_rows=len(summary.sample.arm),
    )
    # Which sections there are is known only once the page is filled.
    headings = _HEADING.findall(page(contents={}, sections={}))
    sections = {name: html.unescape(title).strip() for _, name, title in headings}
    contents = {name: sections[name] for level, name, _ in headings if level == "2"}
    return page(contents=contents, sections=sections | {"origin": "The first page"})


def _spelt_out(labels: Labels, name: str) -> str:
    """With the column's own name, by which it is found in the file."""
    label = labels.column(name)
    return name if label == name else f"{label} ({name})"


def _baseline_row(feature: Feature, labels: Labels) -> tuple[str, list[tuple[str, str]]]:
    name, shown = labels.title(feature.covariate), wording.number
    if feature.kind == "level":
        name = labels.equals(feature.covariate, feature.level)
    elif feature.kind == "missing":
        name = f"{labels.column(feature.covariate)} is missing"

    def written(mean: float) -> str:
        if feature.kind == "date" and np.isfinite(mean):
            return str(np.datetime64(round(mean), "D"))
        return shown(mean) if feature.kind == "number" else wording.percent(mean)

    cells = [(written(a), written(b)) for a, b in zip(feature.before, feature.after, strict=True)]
    before, after = (shown(round(one, 2)) for one in (feature.apart_before, feature.apart_after))
    return name, [*cells, (before, after)]


def _pictures(plots: Plots) -> dict[str, list[str]]:
    trial = plots.opening.found.trial
    left_out = {
        # The section on doses draws its own.
        "doses": True,
        # Bounds that are curves already show each person's.
        "people": plots.chart.focus.alone,
        "forest": not (trial and any(one.groups for one in trial.subgroups)),
    }
    return {
        name: []
        if left_out.get(name)
        else [data_uri(draw()) for draw in kind.panels(plots).values()]
        for name, kind in KINDS.items()
    }


def render_untested(model: Fitted, summary: Summary, name: str, origin: Mapping[str, str]) -> str:
    """The summary, and the pictures that need no test rows."""
    say = summary.opening
    plots, captions = Plots(model, say), {"forest": "Effect", "sensitivity": "Hidden confounding"}
    pictures = [
        (f"{caption}: {say.named(arm)}", data_uri(draw()), kind == "forest")
        for kind, caption in captions.items()
        for arm, draw in KINDS[kind].panels(plots).items()
    ]
    origin = {**origin, "Made by": methods.product()}
    page = pages.template("untested.html")
    return page.render(name=name, summary=summary, pictures=pictures, origin=origin)


def _leading(drivers: list[Driver]) -> list[Driver]:
    """The largest for the outcome, and any others among the largest for the difference."""
    by_difference = sorted(drivers, key=lambda driver: -driver.difference)
    return list(dict.fromkeys([*drivers[:_DRIVERS], *by_difference[:_DRIVERS]]))


def _dose_pictures(summary: RunSummary) -> dict[str, Any]:
    charts = DoseCharts(summary)
    panels = {"people": charts.people(), "practice": charts.practice()}
    return {"response": data_uri(charts.response())} | {
        name: [(one.caption, data_uri(one.figure)) for one in drawn]
        for name, drawn in panels.items()
    }


def _fcr_scale(arms: list[findings.ArmFinding], required: float) -> float:
    highs = [arm.guaranteed.fcr_high for arm in arms if not np.isnan(arm.guaranteed.fcr)]
    return min(1.0, 1.1 * max([2 * required, *highs]))


def _chance_spreads(summary: RunSummary) -> list[list[float]]:
    """For each arm, the chances between which nine in ten people lie."""
    if (decision := summary.appraised.decision) is None:
        return []
    chances = summary.sample.prediction.chances((decision.low, decision.high)).to_numpy()
    population, levels = summary.sample.judged.rows.weights.population, np.array([0.05, 0.95])
    return [weighted_quantiles(chance, population, levels).tolist() for chance in chances.T]


def _flag_shares(summary: RunSummary) -> dict[str, list[float]]:
    prediction = summary.sample.prediction
    flags = prediction.arm_flags | {name: v[:, None] for name, v in prediction.row_flags.items()}
    meanings = _FLAG_MEANINGS | (_WITH_DOSES if prediction.model.profile.doses else {})
    return {
        meanings.get(name, name): np.resize(rows.mean(axis=0), len(prediction.arms)).tolist()
        for name, rows in flags.items()
        if rows.any()
    }
