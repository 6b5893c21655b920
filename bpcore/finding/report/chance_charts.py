"""Charts that set predicted chances beside observed ones."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bpcore.evaluation import ChanceBin, Curves
from bpcore.finding.report.canvas import ARM_COLOURS, INK, MUTED, as_text, new_panel, plain_ticks


def chances_chart(bins: list[ChanceBin], arm: int, top: float, axes: Axes | None = None) -> Figure:
    figure, axes = new_panel(axes)
    axes.plot([0, top], [0, top], color=MUTED, linestyle="--", linewidth=1)
    for one in bins:
        seen = one.observed
        axes.vlines(one.predicted, seen.low, seen.high, color=ARM_COLOURS[arm], alpha=0.5)
        axes.plot(one.predicted, seen.estimate, "o", color=ARM_COLOURS[arm], ms=5, clip_on=False)
    axes.set(xlim=(0, top), ylim=(0, top))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=int(top < 0.05)))
    axes.set_xlabel("predicted chance", color=INK)
    axes.set_ylabel("observed share", color=INK)
    return figure


def chances_scale(chances: dict[str, list[ChanceBin]]) -> float:
    """Where every arm's axes end, so that a rare outcome does not huddle in a corner."""
    ends = [max(one.predicted, one.observed.high) for bins in chances.values() for one in bins]
    return float(np.clip(1.1 * max(ends, default=1), 0.01, 1))


def survival_chart(
    curves: Curves | None, arm: int, time_name: str, axes: Axes | None = None
) -> Figure:
    """Empty for an arm that no test row received."""
    figure, axes = new_panel(axes)
    if curves is not None:
        axes.step(curves.times, curves.observed, where="post", color=INK, label="Kaplan-Meier")
        axes.plot(curves.times, curves.predicted, color=ARM_COLOURS[arm], lw=2, label="predicted")
        axes.set_xlim(0, curves.times[-1])
        axes.legend(frameon=False, fontsize=9, loc="lower left")
    axes.set_ylim(0, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    plain_ticks(axes.xaxis)
    axes.set_xlabel(as_text(time_name), color=INK)
    axes.set_ylabel("share with no event yet", color=INK)
    return figure
