"""Draw an average effect's interval against the odds of hidden confounding."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpcore.answers import Sensitivity
from bpcore.data.figures import figure as written
from bpcore.finding.report.canvas import ARM_COLOURS, INK, MUTED, as_text, new_panel, plain_ticks


def sensitivity_chart(
    found: Sensitivity, arm: int, scale: float = 1.0, axes: Axes | None = None
) -> Figure:
    """`scale` turns an effect into the units in which the report gives it."""
    figure, axes = new_panel(axes)
    estimate, low, high = scale * np.array([list(vars(one).values()) for one in found.intervals]).T
    axes.fill_between(found.odds, low, high, color=ARM_COLOURS[arm], alpha=0.3, linewidth=0)
    axes.plot(found.odds, estimate, color=ARM_COLOURS[arm])
    axes.axhline(0, color=INK, linewidth=1)
    if 1 < found.tipping <= found.odds[-1]:
        axes.plot(found.tipping, 0, "o", color=INK, markersize=5)
    if found.covariate is not None and found.covariate_odds <= found.odds[-1]:
        axes.axvline(found.covariate_odds, color=MUTED, linestyle="--", linewidth=1)
        place = {"xycoords": ("data", "axes fraction"), "ha": "center", "va": "bottom"}
        label = as_text(found.covariate, 20)
        axes.annotate(label, (found.covariate_odds, 1), fontsize=8, color=INK, **place)  # type: ignore[arg-type]
    axes.set_xscale("log")
    ticks = [1, 1.5, 2, 3, 5] if found.odds[-1] < 6 else [1, 2, 5, 10, 20, 50, 100]
    axes.set_xticks(ticks, [written(tick) for tick in ticks])
    axes.minorticks_off()
    axes.set_xlim(1, found.odds[-1])
    axes.set_xlabel("odds of hidden confounding", color=INK)
    plain_ticks(axes.yaxis)
    axes.set_ylabel("average effect", color=INK)
    return figure
