"""Fill the report's template."""

from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from bpcore.answers import Driver
from bpcore.conformal.rule import weighted_quantiles
from bpcore.stages import AROUND_THE_CHANCE
from tasks.present.report import findings, wording
from tasks.present.report.bounds_chart import BoundsChart
from tasks.present.report.canvas import ARM_COLOURS, data_uri
from tasks.present.report.chance_charts import chances_chart, chances_scale, survival_chart
from tasks.present.report.check_charts import candidates_chart, overlap_chart, periods_chart
from tasks.present.report.decision import Opening
from tasks.present.report.dose_charts import DoseCharts
from tasks.present.report.gravity import gravest_first, is_grave
from tasks.present.report.sensitivity import sensitivity_chart
from tasks.present.report.summary import RunSummary

_BALANCE_ROWS = 8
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
    environment = Environment(
        loader=PackageLoader("tasks.present.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": wording.number,
        "percent": wording.percent,
        "share_within": wording.share_within,
        "cell": wording.cell,
        "prefixed": lambda text, prefix: prefix + text,
        "thousands": "{:,.0f}".format,
    }
    environment.tests["grave"] = is_grave
    model, chart = summary.model, BoundsChart.of(summary)
    candidates, found = model.candidates_, summary.appraised
    opening = Opening(
        found,
        summary.outcome_name,
        summary.treatment_name,
        summary.risk,
        summary.leaks,
        summary.evaluation.estimated,
    )
    dropped = {why: n for why, n in {**model.dropped_, **summary.dropped}.items() if n}
    no_outcome, arm_findings = dropped.pop("no outcome", 0), findings.arm_findings(summary)
    return environment.get_template("report.html").render(
        run=summary,
        model=model,
        required=model.fcr,
        colours=ARM_COLOURS,
        found=found,
        opening=opening,
        findings=arm_findings,
        missed=findings.missed_sentences(summary),
        spreads=_chance_spreads(summary),
        drivers=_leading(found.drivers),
        effects=findings.effect_sentences(summary),
        decisions=findings.decisions(summary),
        verdict=findings.verdict,
        warnings=gravest_first([*summary.warnings, *model.warnings_]),
        chart=chart,
        pictures=_pictures(summary, chart),
        doses=_dose_pictures(summary) if found.dose_response else None,
        fcr_scale=_fcr_scale(arm_findings, model.fcr),
        chosen=candidates[candidates["chosen"]].set_index("arm").to_dict("index"),
        candidate_count=candidates["candidate"].nunique(),
        failed_count=candidates.loc[candidates["failure"].notna(), "candidate"].nunique(),
        overlap=model.overlap_.to_dict("index"),
        balance=_worst_balance(summary),
        flags=_flag_shares(summary),
        theorem=model.generalization_bound().to_dict("records"),
        dropped=dropped,
        no_outcome=no_outcome,
        test_rows=len(summary.y_test),
        sampled_rows=len(summary.sample.arm),
    )


def _pictures(summary: RunSummary, chart: BoundsChart) -> dict[str, list[str]]:
    model, arms = summary.model, range(len(summary.model.arms_))
    candidates, rare_below = model.candidates_, model.model_.profile.support.rare_below
    found, top = summary.appraised, chances_scale(summary.appraised.chances)
    # Bounds on a yes-or-no outcome often span both values, and make no picture.
    bounded = () if found.binary else arms
    figures = {
        "sensitivity": [
            sensitivity_chart(one, k + 1, 100 / np.ptp(found.binary) if found.binary else 1)
            for k, one in enumerate(found.sensitivity.values())
        ],
        "chances": [chances_chart(bins, k, top) for k, bins in enumerate(found.chances.values())],
        "survival": [
            survival_chart(found.curves.get(model.arms_[k]), k, summary.outcome_name)
            for k in (arms if found.curves else ())
        ],
        "periods": [
            periods_chart(found.periods, model.arms_[k], model.fcr, k)
            for k in (arms if len(found.periods) > 1 else ())
        ],
        "bounds": [chart.panel(k) for k in bounded],
        "ranked": [] if chart.focus.alone else [chart.panel(k, ranked=True) for k in bounded],
        "candidates": [
            candidates_chart(candidates[candidates["arm"] == model.arms_[k]], model.fcr, k)
            for k in (() if AROUND_THE_CHANCE.name in set(candidates["candidate"]) else arms)
        ],
        "overlap": [overlap_chart(summary.sample, k, rare_below[k]) for k in arms],
    }
    return {name: [data_uri(figure) for figure in drawn] for name, drawn in figures.items()}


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


def _worst_balance(summary: RunSummary) -> dict[str, dict[str, Any]]:
    """For the least balanced features, the largest gap of any arm before and after weighting."""
    balance = summary.model.balance_
    gaps: pd.DataFrame = balance[["before", "after"]].abs().groupby(balance["covariate"]).max()
    worst = gaps.max(axis=1).nlargest(_BALANCE_ROWS).index
    return gaps.loc[worst].to_dict("index")


def _flag_shares(summary: RunSummary) -> dict[str, list[float]]:
    prediction = summary.sample.prediction
    flags = prediction.arm_flags | {name: v[:, None] for name, v in prediction.row_flags.items()}
    meanings = _FLAG_MEANINGS | (_WITH_DOSES if prediction.model.profile.doses else {})
    return {
        meanings.get(name, name): np.resize(rows.mean(axis=0), len(prediction.arms)).tolist()
        for name, rows in flags.items()
        if rows.any()
    }
