"""What the page says of one person, where the treatment is a dose."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bpcore.answers import dose_contributions
from bpcore.data.figures import figure
from tasks.present.app.answer import Answer, Arm, Verdict
from tasks.present.app.drawing import Axis, Count, Plot


@dataclass(frozen=True)
class Curve:
    plot: Plot
    # For each unbroken run of unflagged doses: its line, and any band around that.
    lines: list[str]
    bands: list[str]


class DoseAnswer(Answer):
    @cached_property
    def along(self) -> pd.DataFrame:
        return self.prediction.along_doses(None, self.ends).sort_values("dose", ignore_index=True)

    @property
    def window(self) -> tuple[float, float] | None:
        """Where the risk is so high that any dose passes, a window would mislead."""
        if self.chosen is None or (self.question.risk or 0) > 0.5:
            return None
        return self.decided["dose_low"], self.decided["dose_high"]

    @cached_property
    def chosen(self) -> Arm | None:
        if math.isnan(dose := self.decided.get("dose", math.nan)):
            return None
        found, label = self.along.set_index("dose").loc[dose], figure(dose, 7)
        count, name = Count(found["chance"]), self.release.named(label)
        return Arm(-1, label, name, [], found["lower"], found["upper"], count, None, True)

    @property
    def cards(self) -> list[Arm]:
        """The recommended dose alone. The curve and the table have the others."""
        if self.chosen:
            return [self.chosen]
        return [] if self.trusted else self.arms[:1]

    @property
    def explained(self) -> list[Arm]:
        return [self.chosen] if self.chosen else super().explained

    def _contributions_and_means(self) -> tuple[np.ndarray, np.ndarray]:
        if self.chosen is None:
            return super()._contributions_and_means()
        dose, people = self.decided["dose"], self.prediction.people
        mean = self.along.loc[self.along["dose"] == dose, "mean"].to_numpy()
        return dose_contributions(people.model, people.X, dose)[0], mean

    @property
    def levels(self) -> list[Arm]:
        return sorted(self.arms, key=lambda arm: float(arm.label))

    @property
    def verdict(self) -> Verdict:
        if (chosen := self.chosen) is None:
            return Verdict("doubt", "No recommendation", self._why_no_dose())
        assert chosen.count is not None
        why = f"At {chosen.label}, {chosen.count} out of 100 would have {self.goal}."
        if self.window:
            low, high = (figure(end, 7) for end in self.window)
            doses = f"Every dose from {low} to {high}" if low != high else "No dose beside it"
            test = (
                "is within the accepted risk" if self.question.risk else "has bounds within the aim"
            )
            why = (
                f"{why} {doses} {test}" + ", but the ends are the least sure" * (low != high) + "."
            )
        why += self._at_the_edge()
        if chosen.count.chance < 0.5 and self.question.risk:
            return Verdict("doubt", f"Best chance, but not safe: {chosen.name}", why)
        return self._recommending(chosen, why)

    def _at_the_edge(self) -> str:
        """Such a dose may be best only because the rows stop there. Nothing is less than none."""
        trusted, dose = self.along.loc[~self.along["flagged"], "dose"], self.decided["dose"]
        if len(trusted) == 1:
            place, others = "the only", "another"
        elif dose == trusted.max():
            place, others = "the highest", "a higher one"
        elif dose == trusted.min() != 0:
            place, others = "the lowest", "a lower one"
        else:
            return ""
        return (
            f" {figure(dose, 7)} is {place} dose of which the model can speak for this person: "
            f"{others} may be better or worse."
        )

    def _why_no_dose(self) -> str:
        trusted = self.along[~self.along["flagged"]]
        if self.question.safe_range is None or trusted.empty:
            return self._why_none()
        some = "of which the model can speak " * bool(self.along["flagged"].any())
        if self.question.risk is not None:
            return self._short_of_risk(trusted["chance"].max(), "dose", bool(some))
        return (
            f"At no dose {some}do the bounds lie within the aim: {self.goal}. Give an accepted "
            "risk to choose by the chances."
        )

    @cached_property
    def doses(self) -> Axis:
        return Axis(self.along["dose"].min(), self.along["dose"].max())

    def _runs(self, flagged: bool) -> list[pd.DataFrame]:
        marks = self.along["flagged"]
        runs = self.along.groupby((marks != marks.shift()).cumsum())
        return [run for _, run in runs if run["flagged"].iloc[0] == flagged]

    @property
    def unknown(self) -> list[tuple[float, float]]:
        """The stretches of flagged doses, each up to the unflagged dose beside it."""
        dose, last = self.along["dose"], len(self.along) - 1
        runs = self._runs(flagged=True)
        return [(dose[max(r.index[0] - 1, 0)], dose[min(r.index[-1] + 1, last)]) for r in runs]

    @property
    def chance_curve(self) -> Curve | None:
        if self.ends is None or not (runs := self._runs(flagged=False)):
            return None
        plot = Plot(self.doses, Axis(0, 100))
        return Curve(plot, [_line(plot, run["dose"], 100 * run["chance"]) for run in runs], [])

    @property
    def bounds_curve(self) -> Curve | None:
        if self.limits.binary or not (runs := self._runs(flagged=False)):
            return None
        values = [*pd.concat(runs)[["lower", "mean", "upper"]].to_numpy().ravel()]
        values += self.question.safe_range or ()
        plot = Plot(self.doses, Axis.around(values, self.limits.low, self.limits.high))
        bands = [
            plot.points(np.r_[r["dose"], r["dose"][::-1]], np.r_[r["lower"], r["upper"][::-1]])
            for r in runs
        ]
        return Curve(plot, [_line(plot, run["dose"], run["mean"]) for run in runs], bands)


def _line(plot: Plot, doses: pd.Series, values: pd.Series) -> str:
    """Each point twice, so that a dose that stands alone is drawn as a dot."""
    return plot.points(doses.repeat(2), values.repeat(2))
