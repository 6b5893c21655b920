"""The gain at each spend, with its band, beside spending at random."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpcore.finding.budget import BudgetWords
from bpcore.finding.report.canvas import ARM_COLOURS, INK, MUTED, as_text, new_panel, plain_ticks


def gain_chart(words: BudgetWords, axes: Axes | None = None) -> Figure:
    figure, axes = new_panel(axes)
    budget, colour = words.budget, ARM_COLOURS[0]
    table = budget.curve.table()
    spend, found = table.pop("spend"), words.scale * table
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.plot(spend, found["gain"], color=colour, linewidth=2, label="targeted")
    axes.plot(spend, found["random"], color=INK, linestyle="--", linewidth=1.2, label="at random")
    # The first few people served may have a band so wide that it would flatten the rest.
    ends = found[["low", "high"]].to_numpy()[len(found) // 10 :]
    shown = np.r_[0, ends[np.isfinite(ends)], found["gain"], found["random"]]
    room = 0.05 * (np.ptp(shown) or 1.0)
    low, high = shown.min() - room, shown.max() + room
    band = (found[side].clip(low, high) for side in ("low", "high"))
    axes.fill_between(spend, *band, color=colour, alpha=0.18, linewidth=0, label="95% band")
    if budget.price is not None:
        at = budget.at_budget
        axes.vlines(at.spend, low, words.scale * at.gain, color=MUTED, linestyle=":")
        axes.plot(at.spend, words.scale * at.gain, "o", color=colour, ms=6, label="the budget")
    axes.set_ylim(low, high)
    axes.margins(x=0)
    for axis in (axes.xaxis, axes.yaxis):
        plain_ticks(axis)
    unit = words.unit.strip()
    axes.set_xlabel("spend a person", color=INK)
    axes.set_ylabel(as_text(f"gain a person{f' ({unit})' * bool(unit)}"), color=INK)
    axes.legend(frameon=False, fontsize=9)
    return figure
