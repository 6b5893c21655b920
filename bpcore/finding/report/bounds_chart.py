"""Draw the bounds of the test rows, an arm a panel."""

from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bpcore.conformal.rule import outside
from bpcore.finding.report.canvas import (
    ARM_COLOURS,
    INK,
    MISS,
    MUTED,
    PANEL,
    SAFE,
    as_text,
    dress,
    new_panel,
    plain_ticks,
    render,
)
from bpcore.finding.report.focus import Focus, bin_values, find_focus
from bpcore.finding.report.summary import RunSummary
from bpcore.numerics.arrays import Bools, Floats, Ints

_DRAWN_OUTCOMES = 500
_DRAWN_PEOPLE = 120
_DRAWN_LEVELS = 10


@dataclass(frozen=True)
class BoundsChart:
    summary: RunSummary
    focus: Focus
    # Shared by every panel. An infinite bound runs to the edge.
    limits: tuple[float, float]

    @classmethod
    def of(cls, summary: RunSummary) -> "BoundsChart":
        sample = summary.sample
        values = np.append(sample.prediction.people.bounds.outcome, sample.outcomes)
        values = values[np.isfinite(values)]
        low, high = np.quantile(values, [0.005, 0.995]) if len(values) else (0.0, 1.0)
        reach = (high - low) or 1.0
        # A wild value or a far end of the safe range would flatten the rest, so it is left off.
        values = np.concatenate([values, summary.safe_ends or (), (low, high)])
        near = values[(values >= low - reach / 2) & (values <= high + reach / 2)]
        limits = (near.min() - 0.05 * reach, near.max() + 0.05 * reach)
        return cls(summary, find_focus(sample), limits)

    @property
    def draws_curves(self) -> bool:
        return self.focus.alone and self.focus.covariate.kind != "category"

    @property
    def _sides(self) -> Bools:
        """An open side is no bound, so no line is drawn along it."""
        return self.summary.model.model_.profile.limits.kept_sides

    def panel(self, arm: int, *, ranked: bool = False, axes: Axes | None = None) -> Figure:
        figure, axes = new_panel(axes)
        (self.draw_ranked if ranked else self.draw)(axes, arm)
        return figure

    def draw(self, axes: Axes, arm: int) -> None:
        """Against the covariate that matters most."""
        covariate, x = self.focus.covariate, self.focus.values
        if covariate.kind == "category":
            x = self._place_levels(axes)
        elif covariate.kind == "date":
            locator = AutoDateLocator(minticks=3, maxticks=6)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        rows = np.flatnonzero(~np.isnan(x))
        if self.draws_curves:
            self._curves(axes, arm, x, rows)
        else:
            spread = self._spread(x)
            self._people(axes, arm, spread, rows[:_DRAWN_PEOPLE], strength=0.25)
            self._medians(axes, arm, x)
            x = spread
        self._outcomes(axes, arm, x, rows)
        if covariate.kind not in ("category", "date"):
            plain_ticks(axes.xaxis)
        self._frame(axes, self.summary.labels.title(covariate.name))

    def draw_ranked(self, axes: Axes, arm: int) -> None:
        """A few people side by side, which shows their own bounds whatever drives them."""
        known = ~np.isnan(self.summary.sample.outcomes[:, arm])
        rows = np.flatnonzero(known if known.any() else ~known)[:_DRAWN_PEOPLE]
        rows = rows[np.argsort(self._bounds(arm)[rows].mean(axis=1))]
        x = np.zeros(len(known))
        x[rows] = np.arange(len(rows))
        self._people(axes, arm, x, rows, strength=0.55)
        self._outcomes(axes, arm, x, rows)
        axes.set_xticks([])
        self._frame(axes, f"{len(rows)} people, from low bounds to high")

    def _bounds(self, arm: int) -> Floats:
        low, high = self.limits
        bounds = self.summary.sample.judged.bounds[:, arm]
        return np.clip(bounds, 2 * low - high, 2 * high - low)

    def _place_levels(self, axes: Axes) -> Floats:
        """The commonest categories, side by side."""
        levels, counts = np.unique(self.focus.values, return_counts=True)
        levels = levels[np.argsort(-counts, kind="stable")]
        shown = np.sort(levels[~np.isnan(levels)][:_DRAWN_LEVELS])
        most = 40 // max(len(shown), 1)
        covariate, value = self.focus.covariate, self.summary.labels.value
        names = [as_text(value(covariate.name, covariate.levels[int(k)]), most) for k in shown]
        axes.set_xticks(range(len(shown)), names)
        is_shown = np.isin(self.focus.values, shown)
        return np.where(is_shown, np.searchsorted(shown, self.focus.values), np.nan)

    def _spread(self, x: Floats) -> Floats:
        """Nudge apart people who share a value."""
        steps = np.diff(np.unique(x[~np.isnan(x)]))
        gap = steps.min() if len(steps) else 1.0
        return x + gap * np.random.default_rng(0).uniform(-0.3, 0.3, len(x))

    def _curves(self, axes: Axes, arm: int, x: Floats, rows: Ints) -> None:
        _, first = np.unique(x[rows], return_index=True)
        rows = rows[first]
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), 400)).astype(int))]
        lower, upper = self._bounds(arm)[rows].T
        flagged = self.summary.sample.prediction.people.flagged[rows, arm]
        # Grey reaches to the neighbours, so that one flagged value has a width.
        doubted = flagged | np.append(flagged[1:], False) | np.append(False, flagged[:-1])
        for where, colour, strength in ((~flagged, ARM_COLOURS[arm], 0.22), (doubted, MUTED, 0.3)):
            band = {"where": where, "color": colour, "alpha": strength, "linewidth": 0}
            axes.fill_between(x[rows], lower, upper, **band)
        edges = np.column_stack([lower, upper])[:, self._sides]
        axes.plot(x[rows], edges, color=ARM_COLOURS[arm], linewidth=1.4)

    def _people(self, axes: Axes, arm: int, x: Floats, rows: Ints, strength: float) -> None:
        lower, upper = self._bounds(arm)[rows].T
        flagged = self.summary.sample.prediction.people.flagged[rows, arm]
        colours = np.where(flagged, MUTED, ARM_COLOURS[arm]).tolist()
        axes.vlines(x[rows], lower, upper, colors=colours, alpha=strength, linewidth=1.3)

    def _medians(self, axes: Axes, arm: int, x: Floats) -> None:
        bins, bounds = bin_values(x, self.focus.covariate), self._bounds(arm)
        members = [bins == k for k in np.unique(bins[bins >= 0])]
        if not members:
            return
        centres = [np.median(x[rows]) for rows in members]
        medians = [np.median(bounds[rows], axis=0)[self._sides] for rows in members]
        apart = self.focus.covariate.kind == "category" or len(members) < 3
        shape = "_" if apart else "-"
        axes.plot(centres, medians, shape, color=ARM_COLOURS[arm], lw=2, ms=22, mew=2, zorder=4)

    def _outcomes(self, axes: Axes, arm: int, x: Floats, rows: Ints) -> None:
        sample = self.summary.sample
        rows = rows[~np.isnan(sample.outcomes[rows, arm])][:_DRAWN_OUTCOMES]
        y, bounds = sample.outcomes[rows, arm], sample.judged.bounds[rows, arm]
        missed = outside(y, bounds)
        # An outcome off the scale is drawn at its edge, not lost.
        y = np.clip(y, *self.limits)
        axes.plot(x[rows][~missed], y[~missed], ".", color=INK, alpha=0.55, ms=3, mew=0, zorder=3)
        axes.plot(x[rows][missed], y[missed], "x", color=MISS, ms=5, zorder=5, clip_on=False)

    def _frame(self, axes: Axes, x_label: str) -> None:
        if self.summary.safe_ends is not None:
            low, high = np.clip(self.summary.safe_ends, *self.limits)
            axes.axhspan(low, high, color=SAFE, alpha=0.14, linewidth=0, zorder=0)
        axes.set_ylim(*self.limits)
        plain_ticks(axes.yaxis)
        axes.set_xlabel(as_text(x_label), color=INK)
        axes.set_ylabel(as_text(self.summary.outcome_title, 36), color=INK)

    def key(self, ranked: bool = False) -> list[Artist]:
        side = self.summary.model.model_.profile.limits.side
        label = {"both": "bounds", "lower": "at least", "upper": "at most"}[side]
        entries: list[Artist] = [Patch(color=ARM_COLOURS[0], alpha=0.3, label=label)]
        if not (self.draws_curves or ranked):
            entries.append(Line2D([], [], color=ARM_COLOURS[0], lw=2, label="median bounds"))
        entries += [
            Line2D([], [], color=INK, marker=".", linestyle="", label="outcome inside"),
            Line2D([], [], color=MISS, marker="x", linestyle="", label="outcome outside"),
        ]
        if self.summary.sample.prediction.people.flagged.any():
            entries.append(Patch(color=MUTED, alpha=0.4, label="flagged"))
        if self.summary.safe_ends is not None:
            entries.append(Patch(color=SAFE, alpha=0.2, label="safe range"))
        return entries


def bounds_plot(summary: RunSummary) -> bytes:
    """Every arm's bounds against the covariate that matters most, as one PNG."""
    chart, arms = BoundsChart.of(summary), summary.model.arms_
    across = 3 if len(arms) in (3, 5, 6) else 2
    down = -(-len(arms) // across)
    figure = Figure(figsize=(PANEL[0] * across, PANEL[1] * down + 0.6), layout="constrained")
    for k, arm in enumerate(arms):
        axes = dress(figure.add_subplot(down, across, k + 1))
        chart.draw(axes, k)
        axes.set_title(
            as_text(summary.labels.equals(summary.treatment_name, arm)), fontsize=11, color=INK
        )
    key = chart.key()
    figure.legend(
        handles=key, loc="outside lower center", ncols=len(key), frameon=False, fontsize=9
    )
    return render(figure, "png")
