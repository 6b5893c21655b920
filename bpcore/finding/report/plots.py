"""Each kind of picture, as panels. The report draws them on figures of their own, and
`PotentialOutcomeBounds.plot` on a user's axes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpcore.bounds.grid import AROUND_THE_CHANCE
from bpcore.data.labels import match_labels
from bpcore.data.names import listing, nearest, quote
from bpcore.errors import InputError
from bpcore.finding.fitted import Fitted
from bpcore.finding.opening import Opening
from bpcore.finding.report.bounds_chart import BoundsChart
from bpcore.finding.report.canvas import INK, PANEL, as_text
from bpcore.finding.report.chance_charts import chances_chart, chances_scale, survival_chart
from bpcore.finding.report.check_charts import candidates_chart, overlap_chart, periods_chart
from bpcore.finding.report.dose_charts import DoseCharts
from bpcore.finding.report.forest import forest_chart, forest_size
from bpcore.finding.report.gain_chart import gain_chart
from bpcore.finding.report.sensitivity import sensitivity_chart
from bpcore.finding.report.summary import RunSummary

Draw = Callable[..., Figure]


@dataclass(frozen=True)
class Plots:
    """Each kind's method gives a way to draw each panel, by its arm. It takes `axes=`."""

    model: Fitted
    opening: Opening
    # None where there are no test rows.
    tested: RunSummary | None = None

    @property
    def run(self) -> RunSummary:
        assert self.tested is not None
        return self.tested

    @cached_property
    def chart(self) -> BoundsChart:
        return BoundsChart.of(self.run)

    @property
    def size_name(self) -> str:
        """The width of a one-sided pair is mostly the way to the outcome's limit."""
        side = self.opening.found.side
        return "mean width" if side == "both" else f"mean {side} bound"

    def size_at(self, width: float) -> float:
        limits = self.model.model_.profile.limits
        return width if limits.side == "both" or np.isinf(width) else limits.bound_at(width)

    def _each_arm(self, draw: Callable[[int, str], Draw], if_: Any = True) -> dict[Any, Draw]:
        return {arm: draw(k, arm) for k, arm in enumerate(self.model.arms_) if if_}

    def forest(self) -> dict[Any, Draw]:
        trial, arms = self.opening.found.trial, self.model.arms_
        contrasts = trial.contrasts if trial else ()
        return {arm: partial(forest_chart, self.opening, arm, arms.index(arm)) for arm in contrasts}

    def sensitivity(self) -> dict[Any, Draw]:
        return {
            arm: partial(sensitivity_chart, one, k, self.opening.size(1.0))
            for k, (arm, one) in enumerate(self.opening.found.sensitivity.items(), 1)
        }

    def candidates(self) -> dict[Any, Draw]:
        table, sizes = self.model.candidates_, (self.size_name, self.size_at)
        return self._each_arm(
            lambda k, arm: partial(
                candidates_chart, table[table["arm"] == arm], self.model.fcr, k, *sizes
            ),
            AROUND_THE_CHANCE.name not in set(table["candidate"]),
        )

    def bounds(self) -> dict[Any, Draw]:
        # Bounds on a yes-or-no outcome often span both values, and make no picture.
        is_number = not self.opening.found.binary
        return self._each_arm(lambda k, _: partial(self.chart.panel, k), is_number)

    def people(self) -> dict[Any, Draw]:
        return {arm: partial(draw, ranked=True) for arm, draw in self.bounds().items()}

    def chances(self) -> dict[Any, Draw]:
        found = self.opening.found.chances
        top = chances_scale(found)
        return self._each_arm(lambda k, arm: partial(chances_chart, found[arm], k, top), found)

    def survival(self) -> dict[Any, Draw]:
        found, title = self.opening.found.curves, self.run.outcome_title
        return self._each_arm(
            lambda k, arm: partial(survival_chart, found.get(arm), k, title), found
        )

    def periods(self) -> dict[Any, Draw]:
        found = self.opening.found.periods
        return self._each_arm(
            lambda k, arm: partial(periods_chart, found, arm, self.model.fcr, k), len(found) > 1
        )

    def overlap(self) -> dict[Any, Draw]:
        below = self.model.model_.profile.support.rare_below
        return self._each_arm(lambda k, _: partial(overlap_chart, self.run.sample, k, below[k]))

    def doses(self) -> dict[Any, Draw]:
        return {None: DoseCharts(self.run).response} if self.opening.found.dose_response else {}

    def gain(self) -> dict[Any, Draw]:
        words = self.opening.spending
        is_curve = words and len(words.budget.curve.points) > 1
        return {None: partial(gain_chart, words)} if words and is_curve else {}


@dataclass(frozen=True)
class Kind:
    panels: Callable[[Plots], dict[Any, Draw]]
    # What a model with no such picture lacks.
    needs: str
    needs_test: bool = True


_REFIT = "a model of this release, so fit it again"
_A_NUMBER = "an outcome that is not yes or no. Plot 'chances'"
KINDS = {
    "forest": Kind(Plots.forest, _REFIT, needs_test=False),
    "sensitivity": Kind(Plots.sensitivity, _REFIT, needs_test=False),
    "candidates": Kind(Plots.candidates, _A_NUMBER, needs_test=False),
    "bounds": Kind(Plots.bounds, _A_NUMBER),
    "people": Kind(Plots.people, _A_NUMBER),
    "chances": Kind(Plots.chances, "a `safe_range`, whose chance it checks"),
    "survival": Kind(Plots.survival, "a time, with `event`"),
    "periods": Kind(Plots.periods, "`dates`, and test rows enough for two periods"),
    "overlap": Kind(Plots.overlap, "test rows"),
    "doses": Kind(Plots.doses, "a treatment that is a dose"),
    "gain": Kind(Plots.gain, "a call of `gain_curve` that found something to buy"),
}


def find_kind(name: Any, is_tested: bool) -> Kind:
    if not isinstance(name, str) or name not in KINDS:
        hint = f" Did you mean {quote(guess)}?" if (guess := nearest(name, KINDS)) else ""
        raise InputError(
            f"There is no plot {quote(name)}.{hint} The kinds are {listing(KINDS, 20)}."
        )
    if KINDS[name].needs_test and not is_tested:
        call = "gain_curve(X, treatment, y, ...)" if name == "gain" else "evaluate(X, treatment, y)"
        raise InputError(
            f"The plot {quote(name)} is of test rows. First call {call} on rows that the model "
            "never saw."
        )
    return KINDS[name]


def plot(plots: Plots, name: str, ax: Any, arm: Any) -> Any:
    """Gives the one Axes, or an array of them."""
    if not (panels := KINDS[name].panels(plots)):
        raise InputError(f"The plot {quote(name)} needs {KINDS[name].needs}.")
    if arm is not None and None not in panels:
        if (place := match_labels([arm], list(panels))[0]) < 0:
            raise InputError(
                f"The plot {quote(name)} has no arm {quote(arm)}: only {listing(panels)}."
            )
        panels = dict([list(panels.items())[place]])
    all_axes = _new_axes(plots, name, list(panels)) if ax is None else np.ravel(ax)
    if len(all_axes) != len(panels) or not all(isinstance(one, Axes) for one in all_axes):
        raise InputError(
            f"The plot {quote(name)} has {len(panels)} panel{'s' * (len(panels) > 1)}. Give `ax` "
            f"as that many Matplotlib Axes{', or choose one with `arm`' * (len(panels) > 1)}."
        )
    for axes, (label, draw) in zip(all_axes, panels.items(), strict=True):
        draw(axes=axes)
        # A forest plot's axis names its arm.
        if label is not None and name != "forest":
            # Clear of the covariate's name, which stands over the plot of sensitivity.
            room = 16 if name == "sensitivity" else None
            axes.set_title(as_text(plots.opening.named(label)), fontsize=11, color=INK, pad=room)
    if ax is None and name in ("bounds", "people"):
        key = plots.chart.key(ranked=name == "people")
        across = 3 * min(len(panels), 2)
        place = "outside lower center"
        all_axes[0].figure.legend(handles=key, loc=place, ncols=across, frameon=False, fontsize=9)
    return all_axes[0] if len(all_axes) == 1 else all_axes


def _new_axes(plots: Plots, name: str, arms: list[Any]) -> np.ndarray:
    """From pyplot, so that a notebook shows the figure."""
    from matplotlib import pyplot

    across, (width, height) = min(len(arms), 3 if len(arms) in (3, 5, 6) else 2), PANEL
    if name == "forest":
        across, (width, height) = 1, forest_size(plots.opening, arms[0])
    down = -(-len(arms) // across)
    figure = pyplot.figure(figsize=(width * across, (height + 0.3) * down), layout="constrained")
    return np.array([figure.add_subplot(down, across, k + 1) for k in range(len(arms))])
