"""The pictures of a dose: the average response, three people's bounds, and who had which."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bpcore.answers import Prediction, predict
from bpcore.data.doses import Doses
from bpcore.data.encoder import Covariate
from bpcore.data.figures import figure as written
from bpcore.finding.report.canvas import (
    ARM_COLOURS,
    INK,
    MUTED,
    SAFE,
    as_text,
    new_panel,
    plain_ticks,
)
from bpcore.finding.report.focus import ranked_covariates
from bpcore.finding.report.summary import RunSummary
from bpcore.numerics.arrays import Bools, Floats, Ints

_BLUE = ARM_COLOURS[0]
_AVERAGED_PEOPLE, _KINDS, _MOST_CATEGORIES = 300, 4, 6


@dataclass(frozen=True)
class Panel:
    caption: str
    figure: Figure


@dataclass(frozen=True)
class DoseCharts:
    summary: RunSummary

    @property
    def _prediction(self) -> Prediction:
        return self.summary.sample.prediction

    @property
    def _doses(self) -> Doses:
        doses = self._prediction.model.profile.doses
        assert doses is not None
        return doses

    def _of(self, rows: Ints) -> Prediction:
        sample = self.summary.sample
        groups = None if sample.judged.groups is None else sample.judged.groups.array[rows]
        propensity = None
        if self.summary.propensity is not None:
            known = self._prediction.people.bounds.nuisance.propensity[rows]
            propensity = dict(zip(self._prediction.arms, known.T, strict=True))
        return predict(self._prediction.model, sample.X.iloc[rows], groups, propensity)

    def response(self, axes: Axes | None = None) -> Figure:
        """Between levels it is the model's own average, moved to pass through theirs."""
        figure, axes = new_panel(axes)
        found = self.summary.appraised
        levels = np.array([float(label) for label in found.dose_response])
        ends = np.array([list(vars(one).values()) for one in found.dose_response.values()])
        grid = self._doses.grid()
        grid = grid[(grid >= levels[0]) & (grid <= levels[-1])]
        weights = self.summary.sample.judged.rows.weights.population[:_AVERAGED_PEOPLE]
        means = self._of(np.arange(len(weights))).at_doses(grid).mean()
        modelled = np.average(means, axis=0, weights=weights + 1e-12)
        moves = (
            np.where(np.isfinite(ends), ends, np.nan) - modelled[grid.searchsorted(levels), None]
        )
        curves = np.array([modelled + np.interp(grid, levels, move) for move in moves.T])
        curves[:, ~self._doses.were_had(grid)] = np.nan
        axes.fill_between(grid, *curves[1:], color=_BLUE, alpha=0.18, linewidth=0)
        axes.plot(grid, curves[0], color=_BLUE, linewidth=1.6)
        for label, level, (mean, low, high) in zip(found.dose_response, levels, ends, strict=True):
            colour = MUTED if label in found.extrapolated else _BLUE
            axes.vlines(level, low, high, color=colour, linewidth=1.6)
            axes.plot(level, mean, "o", color=colour, ms=5)
        self._frame(axes, f"mean {self.summary.outcome_title}")
        return figure

    @cached_property
    def _unlike(self) -> Ints:
        """Three people far apart on the first principal axis of their means at the levels."""
        means = self._prediction.means().to_numpy()
        means = means - means.mean(axis=0)
        axis = np.linalg.svd(means, full_matrices=False)[2][0]
        place = pd.Series(means @ (axis * np.copysign(1, axis.sum()))).rank(pct=True).to_numpy()
        # Of those near each place, the one who is flagged least.
        costs = np.abs(
            place - [[0.07], [0.5], [0.93]]
        ) + 0.02 * self._prediction.people.flagged.sum(axis=1)
        return np.array(list(dict.fromkeys(costs.argmin(axis=1))))

    def people(self) -> list[Panel]:
        summary, grid, prediction = self.summary, self._doses.grid(), self._of(self._unlike)
        at, binary = prediction.at_doses(grid), summary.appraised.binary
        bounds, means = at.bounds(), at.mean()
        if binary:
            means, bounds = (means - binary[0]) / (binary[1] - binary[0]), np.nan * bounds
        drawn = np.append(bounds[~at.flagged], means[~at.flagged])
        drawn = np.append(drawn, () if binary else summary.safe_ends or ())
        drawn = drawn[np.isfinite(drawn)] if np.isfinite(drawn).any() else means
        reach = 0.06 * (np.ptp(drawn) or 1.0)
        low, high = drawn.min() - reach, drawn.max() + reach
        sides, panels = prediction.model.profile.limits.kept_sides, []
        advice = summary.safe_ends and prediction.decisions(summary.safe_range, summary.risk)
        for k, row in enumerate(self._unlike):
            figure, axes = new_panel()
            edges = bounds[k].clip(2 * low - high, 2 * high - low)
            draw_person(axes, grid, edges, means[k], at.flagged[k], sides)
            caption = self._describe(row)
            if isinstance(advice, pd.DataFrame):
                draw_window(axes, advice.iloc[k])
                caption += f". {_advice(advice.iloc[k])}"
            if summary.safe_ends and not binary:
                ends = np.clip(summary.safe_ends, low, high)
                axes.axhspan(*ends, color=SAFE, alpha=0.14, linewidth=0, zorder=0)
            axes.set_ylim(low, high)
            self._frame(axes, f"{'chance of ' * bool(binary)}{summary.outcome_title}")
            if binary:
                axes.yaxis.set_major_formatter(PercentFormatter(1))
            panels.append(Panel(caption, figure))
        return panels

    @cached_property
    def _telling(self) -> list[tuple[Covariate, Floats]]:
        means = self._prediction.means().to_numpy()
        return ranked_covariates(self.summary.sample, means.T)

    def _describe(self, row: int) -> str:
        return ", ".join(
            self.summary.labels.equals(one.name, _value(one, values[row]))
            for one, values in self._telling
        )

    def practice(self) -> list[Panel]:
        """For the two covariates that the dose follows most."""
        dose, panels = self.summary.sample.judged.rows.data.dose, []
        labels = self.summary.labels
        assert dose is not None
        for covariate, values in ranked_covariates(self.summary.sample, dose[None])[:2]:
            figure, axes = new_panel()
            kinds = _kinds(covariate, values)
            for k, members in enumerate(kinds.values()):
                had = dose[members & ~np.isnan(dose)]
                some = had[:150]
                nudge = np.random.default_rng(k).uniform(-0.22, 0.22, len(some))
                axes.plot(some, k + nudge, ".", color=_BLUE, alpha=0.35, ms=4, mew=0)
                low, middle, high = (
                    np.quantile(had, [0.05, 0.5, 0.95]) if len(had) else [np.nan] * 3
                )
                axes.plot([low, high], [k, k], color=INK, linewidth=1.4)
                axes.plot(middle, k, "o", color=INK, ms=5)
            self._frame(axes, "")
            axes.set_yticks(
                range(len(kinds)),
                [as_text(labels.named_value(covariate.name, name) or name, 14) for name in kinds],
            )
            axes.set_position((0.27, 0.16, 0.67, 0.79))
            grid = self._doses.grid()
            axes.set_xlim(grid[0] - 0.1 * np.ptp(grid), grid[-1] + 0.1 * np.ptp(grid))
            panels.append(Panel(f"By {labels.title(covariate.name)}", figure))
        return panels

    def _frame(self, axes: Axes, label: str) -> None:
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis)
        axes.set_xlabel(as_text(self.summary.labels.title(self.summary.treatment_name)), color=INK)
        axes.set_ylabel(as_text(label, 32), color=INK)


def draw_window(axes: Axes, advice: pd.Series) -> None:
    along: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": INK}
    axes.plot(advice[["dose_low", "dose_high"]].tolist(), [0.03, 0.03], "|-", lw=2, ms=8, **along)
    axes.plot(advice["dose"], 0.03, "o", ms=6, **along)


def _advice(advice: pd.Series) -> str:
    if np.isnan(advice["dose"]):
        return f"None recommended: {advice['reason']}."
    dose, low, high = map(written, advice[["dose", "dose_low", "dose_high"]])
    return f"Recommended: {dose}{f', within {low} to {high}' * (low != high)}."


def draw_person(
    axes: Axes,
    grid: Floats,
    bounds: Floats,
    means: Floats,
    flagged: Bools,
    sides: Bools | slice = slice(None),
) -> None:
    # Grey reaches to the neighbours, so that no gap is left between the two colours.
    doubted = flagged | np.append(flagged[1:], False) | np.append(False, flagged[:-1])
    for where, colour in ((doubted, MUTED), (~flagged, _BLUE)):
        shown = np.where(where, 1, np.nan)
        axes.fill_between(grid, *(bounds.T * shown), color=colour, alpha=0.22, linewidth=0)
        axes.plot(grid, bounds[:, sides] * shown[:, None], color=colour, linewidth=1.3)
        axes.plot(grid, means * shown, "--", color=colour, linewidth=1.1)
    # A dose with no unflagged neighbour, as in a trial of a few doses, makes no band.
    alone = ~flagged & np.append(flagged[1:], True) & np.append(True, flagged[:-1])
    axes.vlines(grid[alone], *bounds[alone].T, color=_BLUE, linewidth=2.5)
    axes.plot(grid[alone], means[alone], "o", color=_BLUE, ms=4)


def _value(covariate: Covariate, value: float) -> str:
    if np.isnan(value):
        return "missing"
    if covariate.kind == "category":
        return covariate.levels[int(value)]
    if covariate.kind == "date":
        return str(np.datetime64(round(value), "D"))
    return written(value, 3)


def _kinds(covariate: Covariate, values: Floats) -> dict[str, Bools]:
    """The commonest categories or values, or else quarters."""
    found, counts = np.unique(present := values[~np.isnan(values)], return_counts=True)
    if covariate.kind == "category" or len(found) <= _MOST_CATEGORIES:
        shown = np.sort(found[np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES]])
        return {_value(covariate, value): values == value for value in shown}
    edges = np.quantile(present, np.arange(1, _KINDS) / _KINDS, method="lower")
    part = np.where(np.isnan(values), -1, edges.searchsorted(values))
    members = [part == k for k in np.unique(part[part >= 0])]
    ends = [[_value(covariate, f(values[rows])) for f in (np.min, np.max)] for rows in members]
    return {
        " to ".join(dict.fromkeys(pair)): rows for pair, rows in zip(ends, members, strict=True)
    }
