"""The ACIC figures: width against achieved FCR, violation against required FCR, and refusals."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from bpcore.finding.report.canvas import MUTED
from tasks.ops.experiments.palette import line, mark, panels
from tasks.ops.experiments.summary import NOT_RUN, OK


def acic_figures(summary: pd.DataFrame) -> dict[str, Figure]:
    figures = {}
    for size, rows in summary[summary["status"] != NOT_RUN].groupby("n"):
        figures[f"acic-{size}"] = _figure(rows[~rows["model"].str.endswith("-CCI")])
        figures[f"acic-{size}-cci"] = _figure(rows)
    return figures


def _figure(summary: pd.DataFrame) -> Figure:
    figure, all_axes = panels(2, 3, 10, 6.4)
    for row, (arm, rows) in enumerate(summary.groupby("arm")):
        widths, violations, answers = all_axes[3 * row : 3 * row + 3]
        for model, levels in rows.groupby("model", sort=False):
            style = line(str(model)) | mark(str(model))
            answers.plot(levels["required_fcr"], levels["finite_share"], label=model, **style)
            # With most bounds infinite, the few finite ones would look both safe and narrow.
            shown = levels[levels["finite_share"] >= 0.5]
            whole, required = shown["status"] == OK, shown["required_fcr"]
            _curve(widths, shown["fcr"], shown["mean_width"], whole, style)
            _curve(violations, required, shown["fcr"] - required, whole, style)
        violations.axhline(0, color=MUTED, linestyle=":")
        widths.set(xlabel="achieved FCR", ylabel=f"mean width of Y({arm})", yscale="log")
        widths.set_yticks([3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 200])
        widths.autoscale(axis="y")
        violations.set(xlabel="required FCR", ylabel="achieved - required FCR")
        answers.set(xlabel="required FCR", ylabel="share with finite bounds", xscale="log")
        answers.set_ylim(-0.04, 1.04)
        for axis in (widths.yaxis, answers.xaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
    figure.legend(
        *answers.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=6,
        frameon=False,
        title=f"n = {summary['n'].iloc[0]:,}. Hollow: some bounds were refused or infinite. "
        "Absent: most were.",
    )
    return figure


def _curve(axes: Axes, x: pd.Series, y: pd.Series, whole: pd.Series, style: dict[str, Any]) -> None:
    axes.plot(x, y, markerfacecolor="white", **style)
    axes.plot(x[whole], y[whole], **style)[0].set_linestyle("none")
