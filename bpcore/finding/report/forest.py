"""The forest plot: one arm's effect in everyone, and in each group of each column."""

import math
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpcore.evaluation import Estimate
from bpcore.finding.opening import Opening
from bpcore.finding.report.canvas import ARM_COLOURS, INK, MUTED, as_text, new_panel, plain_ticks
from bpcore.finding.tables import OUTSIDE, aligned, interaction

# In inches.
_WIDTH, _LINE, _FRAME = 7.4, 0.25, 0.9


@dataclass(frozen=True)
class _Line:
    name: str
    figures: str
    # None for a heading.
    effect: Estimate | None = None
    rows: int = 0
    # Whether its interval may set the scale, which that of a handful of people must not.
    is_firm: bool = True


def _lines(say: Opening, arm: str) -> list[_Line]:
    def line(name: str, effect: Estimate, rows: int, is_firm: bool = True) -> _Line:
        sized = Estimate(*map(say.size, vars(effect).values()))
        figures = aligned(say, arm, effect)
        return _Line(f"{as_text(name, 30)} (n = {rows:,})", figures, sized, rows, is_firm)

    trial, pair, lines = say.found.trial, (arm, say.found.control), []
    assert trial is not None
    for column in (one for one in trial.subgroups if one.groups):
        lines.append(_Line(as_text(say.labels.title(column.column), 36), interaction(column, arm)))
        for group in column.groups:
            rows = sum(group.observed[one].rows for one in pair)
            name = say.group(column.column, group.label)
            lines.append(line(name, group.effect[arm], rows, arm not in group.untested))
            if group.outside_target:
                lines[-1] = replace(lines[-1], figures=OUTSIDE)
    everyone = sum(trial.arms[one].observed.rows for one in pair)
    return [*lines, line("All", say.found.average_effect[arm], everyone)]


def forest_size(say: Opening, arm: str) -> tuple[float, float]:
    return _WIDTH, _FRAME + _LINE * (len(_lines(say, arm)) + 1)


def forest_chart(say: Opening, arm: str, place: int, axes: Axes | None = None) -> Figure:
    """`place` is the arm's among all, which sets its colour. A square's area follows its rows."""
    if axes is None:
        axes = Figure(figsize=forest_size(say, arm), layout="constrained").add_subplot()
    figure, axes = new_panel(axes)
    lines, colour = _lines(say, arm), ARM_COLOURS[place]
    heights = np.arange(len(lines)) + 0.5 * (np.arange(len(lines)) == len(lines) - 1)
    ends = [end for one in lines if one.effect and one.is_firm for end in vars(one.effect).values()]
    ends = [0.0, *filter(math.isfinite, ends)]
    room = 0.06 * (np.ptp(ends) or 1.0)
    left, right = min(ends) - room, max(ends) + room
    for height, one in zip(heights, lines, strict=True):
        if one.effect is None or not math.isfinite(one.effect.low):
            continue
        estimate, low, high = vars(one.effect).values()
        if one is lines[-1]:
            corners = height + np.array([0, 0.35, 0, -0.35])
            axes.fill([low, estimate, high, estimate], corners, color=colour, linewidth=0)
            axes.axvline(estimate, color=MUTED, linestyle="--", linewidth=1, zorder=0)
            continue
        axes.plot([low, high], [height, height], color=colour, linewidth=1.4)
        size = max(11 * math.sqrt(one.rows / lines[-1].rows), 3)
        axes.plot(estimate, height, "s", color=colour, markersize=size)
        for edge, arrow, is_cut in ((left, "<", low < left), (right, ">", high > right)):
            if is_cut:
                axes.plot(edge, height, arrow, color=colour, markersize=5, clip_on=False)
    axes.axvline(0, color=INK, linewidth=1, zorder=0)
    axes.set(xlim=(left, right), ylim=(heights[-1] + 0.8, -0.7))
    axes.spines["left"].set_visible(False)
    figures = axes.secondary_yaxis("right")
    figures.spines["right"].set_visible(False)
    for side, texts in ((axes, [k.name for k in lines]), (figures, [k.figures for k in lines])):
        side.set_yticks(heights, texts)
        side.tick_params(axis="y", length=0, labelsize=9, labelcolor=INK)
    for one, name, words in zip(
        lines, axes.get_yticklabels(), figures.get_yticklabels(), strict=True
    ):
        name.set_fontweight("bold" if one.effect is None or one is lines[-1] else "normal")
        words.set_fontstyle("italic" if one.effect is None else "normal")
    plain_ticks(axes.xaxis)
    unit = "points" if say.found.binary else say.unit.strip()
    what = (
        "risk" if say.found.binary else "mean" if say.found.horizon is None else "restricted mean"
    )
    pair = f"{as_text(say.named(arm))}, against {as_text(say.arm(say.found.control), 24)}"
    if {arm, say.found.control} & set(say.found.extrapolated):
        pair += "; may be extrapolated"
    measure = f"{what} of {as_text(say.outcome, 30)}" + f" ({as_text(unit, 16)})" * bool(unit)
    axes.set_xlabel(f"difference in {measure}\n{pair}", color=INK)
    return figure
