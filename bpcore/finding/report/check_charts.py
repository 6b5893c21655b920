"""Charts of how the model was chosen, and of how far the arms overlap."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bpcore.evaluation import Period
from bpcore.finding.report.canvas import (
    ARM_COLOURS,
    INK,
    MUTED,
    as_text,
    is_lone,
    new_panel,
    plain_ticks,
)
from bpcore.finding.report.summary import DrawnRows
from bpcore.finding.wording import percent


def candidates_chart(
    candidates: pd.DataFrame,
    required: float,
    arm: int,
    size_name: str,
    size_at: Callable[[float], float],
    axes: Axes | None = None,
) -> Figure:
    """One arm's candidates on held-out rows, before and after each is given its margin.

    `size_at` turns a width into what is drawn.
    """
    figure, axes = new_panel(axes)
    colour, solved = ARM_COLOURS[arm], candidates[candidates["failure"].isna()]
    fcr = solved[["fcr_no_margin", "fcr"]].to_numpy(dtype=float).T
    width = solved[["width_no_margin", "mean_width"]].to_numpy(dtype=float).T
    passed, chosen = (solved[name].to_numpy(dtype=bool) for name in ("passed", "chosen"))
    # The frontier: each is narrower than all that miss less.
    order = np.argsort(fcr.ravel(), kind="stable")
    rising = width.ravel()[order]
    best = order[rising <= np.fmin.accumulate(rising)]
    width = np.vectorize(size_at, otypes=[float])(width)
    axes.plot(fcr.ravel()[best], width.ravel()[best], color=MUTED, linewidth=1.2)
    axes.plot(fcr[0], width[0], ".", color=MUTED, markersize=5)
    axes.plot(fcr[1, passed], width[1, passed], "o", color=colour, alpha=0.6, markersize=5)
    axes.plot(fcr[1, ~passed], width[1, ~passed], "o", color=colour, mfc="none", markersize=5)
    axes.plot(fcr[1, chosen], width[1, chosen], "*", color=INK, mec="white", markersize=16)
    for place in zip(fcr[1, chosen], width[1, chosen], strict=True):
        axes.annotate("chosen", place, (10, 8), textcoords="offset points", fontsize=9, color=INK)
    axes.margins(y=0.12)
    axes.axvline(required, color=INK, linestyle="--", linewidth=1, zorder=0)
    # A square-root scale gives room to the small rates that matter, and still has a zero.
    axes.set_xscale("function", functions=(lambda x: np.sign(x) * np.abs(x) ** 0.5, np.square))
    right = 1.08 * np.nanmax([*fcr.ravel(), 1.5 * required])
    multiples = (0, 1, 2, 4, 8) if right < 10 * required else (0, 1, 5, 10, 25, 50, 100)
    axes.set_xticks([required * multiple for multiple in multiples])
    axes.set_xlim(0, right)
    axes.xaxis.set_major_formatter(lambda share, _: percent(share))
    axes.set_xlabel("held-out FCR (square-root scale)", color=INK)
    plain_ticks(axes.yaxis)
    axes.set_ylabel(size_name, color=INK)
    return figure


def periods_chart(
    periods: list[Period], label: str, required: float, arm: int, axes: Axes | None = None
) -> Figure:
    """One arm's FCR on the test rows of each period. Those before a change are grey."""
    figure, axes = new_panel(axes)
    for place, period in enumerate(periods):
        if (found := period.fcr.get(label)) is not None:
            colour = ARM_COLOURS[arm] if period.counts else MUTED
            axes.plot([place, place], [found.low, found.high], color=colour, linewidth=2)
            axes.plot(place, found.estimate, "o", color=colour)
    axes.axhline(required, color=INK, linestyle="--", linewidth=1, zorder=0)
    starts = [as_text(period.start.partition(" ")[0]) for period in periods]
    axes.set_xticks(range(len(periods)), starts, rotation=25, ha="right")
    axes.set_xlim(-0.5, len(periods) - 0.5)
    axes.set_ylim(0, 1.05 * max(one.high for period in periods for one in period.fcr.values()))
    if is_lone(axes):
        axes.set_position((0.19, 0.2, 0.77, 0.75))
    axes.yaxis.set_major_formatter(lambda share, _: percent(share))
    axes.set_ylabel("FCR on test rows", color=INK)
    return figure


def overlap_chart(
    sample: DrawnRows, arm: int, rare_below: float, axes: Axes | None = None
) -> Figure:
    """The propensity for one arm, among those who received it and those who did not."""
    figure, axes = new_panel(axes)
    propensity, edges = (
        sample.prediction.people.bounds.nuisance.propensity[:, arm],
        np.linspace(0, 1, 21),
    )
    received, others = (
        np.histogram(propensity[rows], edges)[0] / max(rows.sum(), 1)
        for rows in (sample.arm == arm, sample.arm != arm)
    )
    axes.stairs(received, edges, color=ARM_COLOURS[arm], fill=True, alpha=0.45)
    axes.stairs(others, edges, color=INK, linewidth=1.2)
    axes.axvspan(0, rare_below, color=MUTED, alpha=0.25, linewidth=0, zorder=0)
    axes.set_xlim(0, 1)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_xlabel("chance of receiving this arm", color=INK)
    axes.set_ylabel("share of people", color=INK)
    return figure
