"""What the page says of one person."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bpcore.answers import WITHIN_CHANCE, Prediction, can_explain, contributions, predict
from bpcore.data.figures import figure
from bpcore.finding.wording import joined, span
from tasks.present.app.aim import value_words
from tasks.present.app.drawing import Axis, Count, Plot
from tasks.present.app.flags import flag_reasons
from tasks.present.app.form import Question, group_column
from tasks.present.app.reasons import Reasons, reasons_for
from tasks.present.app.release import Release
from tasks.present.app.spending import spending_words
from tasks.present.app.sureness import USUAL_LEVEL, Sureness, sureness_of

_CURVE_POINTS = 41
_MOST_EXPLAINED = 3


@dataclass(frozen=True)
class Arm:
    position: int
    label: str
    name: str
    # Why it is flagged. A flagged arm's figures are never shown.
    flags: list[str]
    lower: float
    upper: float
    count: Count | None
    status: str | None
    recommended: bool


@dataclass(frozen=True)
class Verdict:
    # A class of the style sheet.
    tone: str
    headline: str
    why: str


class Answer:
    def __init__(self, release: Release, question: Question) -> None:
        self.release, self.question = release, question
        self.limits, self.horizon = release.profile.limits, release.profile.horizon
        self.person = release.served.without_missing_codes(question.person)
        self.person = self.person.astype(object).where(self.person.notna(), None)
        model = release.model.model_
        groups = group_column(release) if model.calibrates_groups else None
        self.has_chances = model.forecast is not None
        usage = release.served.usage
        known = None if usage.propensity_columns else usage.propensity or None
        self.prediction: Prediction = predict(
            model, self.person, groups, known, with_predictions=self.has_chances
        )

    @property
    def ends(self) -> tuple[float, float] | None:
        """What is counted: the safe range or, with none, a yes or reaching the horizon."""
        return self.question.safe_range or self.release.profile.outcome.natural_range

    @property
    def goal(self) -> str:
        """Completes "would have ..."."""
        assert self.ends is not None
        (low, high), outcome = self.ends, self.release.outcome
        if self.limits.binary:
            return f"{outcome} = {value_words(self.release, high if math.isinf(low) else low)}"
        if self.release.profile.event_label is not None and math.isinf(high):
            return f"no event before {outcome} = {figure(low, 6)}"
        return f"{outcome} {span(low, high)}"

    @property
    def otherwise(self) -> str:
        """What becomes of the rest."""
        assert self.ends is not None
        if not self.limits.binary:
            return "the rest"
        other = self.limits.observed[math.isinf(self.ends[0])]
        return f"{self.release.outcome} = {value_words(self.release, other)}"

    @cached_property
    def decided(self) -> dict[str, Any]:
        if (safe_range := self.question.safe_range) is None:
            return {}
        return self.prediction.decisions(safe_range, self.question.risk).iloc[0].to_dict()

    @cached_property
    def arms(self) -> list[Arm]:
        prediction = self.prediction
        chances = prediction.chances(self.ends).iloc[0] if self.ends and self.has_chances else None
        decided = self.decided
        bounds = prediction.outcomes().iloc[0]
        return [
            Arm(
                position,
                label,
                self.release.named(label),
                flag_reasons(prediction, self.person, position, self.release.labels),
                bounds[f"lower_{label}"],
                bounds[f"upper_{label}"],
                None if chances is None else Count(chances[f"chance_{label}"]),
                decided.get(f"status_{label}"),
                decided.get("recommendation") == label,
            )
            for position, label in enumerate(prediction.arms)
        ]

    @cached_property
    def spending(self) -> str | None:
        return spending_words(self.release, self.person, self.question.aim_is_edited)

    @property
    def levels(self) -> list[Arm]:
        """The arms in the order of a table."""
        return self.arms

    @property
    def trusted(self) -> list[Arm]:
        return [arm for arm in self.arms if not arm.flags]

    @property
    def cards(self) -> list[Arm]:
        return [arm for arm in self.arms if arm.flags or arm.count]

    @property
    def verdict(self) -> Verdict:
        chosen = next((arm for arm in self.arms if arm.recommended), None)
        if chosen is None:
            return Verdict("doubt", "No recommendation", self._why_none())
        risk, others = self.question.risk, [arm.name for arm in self.arms if arm.flags]
        if risk is None:
            why = f"Its bounds lie within the aim: {self.goal}."
        else:
            why = f"It has the best chance of {self.goal}: {chosen.count} out of 100."
        if others:
            why += f" Nothing can be said of {joined(others)}."
        elif also := [arm.name for arm in self.arms if arm.status == "safe" and arm is not chosen]:
            why += f" The aim is also met by {joined(also)}."
        if chosen.status != "safe":
            return Verdict("doubt", f"Best chance, but not safe: {chosen.name}", why)
        return self._recommending(chosen, why)

    def _recommending(self, chosen: Arm, why: str) -> Verdict:
        if self.question.extrapolates:
            return Verdict("doubt", f"Only by extrapolation: {chosen.name}", why)
        if WITHIN_CHANCE in self.decided["reason"]:
            why += f" But {WITHIN_CHANCE}: another may do as well or better."
            return Verdict("doubt", f"Not shown to be better: {chosen.name}", why)
        tone = "doubt" if self.release.all_alarms or self.question.odd_aim else "good"
        return Verdict(tone, f"Recommended: {chosen.name}", why)

    def _why_none(self) -> str:
        risk, flagged = self.question.risk, [arm.name for arm in self.arms if arm.flags]
        if not self.trusted:
            return "The model cannot speak for this person under any treatment."
        if self.question.safe_range is None:
            missing = "wanted outcome" if self.limits.binary else "safe range"
            return f"No {missing} is given, so nothing says which treatment is better."
        if risk is None:
            why = f"Under no treatment do the bounds lie within the aim: {self.goal}."
            if flagged:
                why = f"Nothing can be said of {joined(flagged)}, so the bounds cannot be compared."
            return why + " Give an accepted risk to choose by the chances." * self.has_chances
        best = max(arm.count.chance for arm in self.trusted if arm.count)
        return self._short_of_risk(best, "treatment", bool(flagged))

    def _short_of_risk(self, best: float, choice: str, some_flagged: bool) -> str:
        assert self.question.risk is not None
        needed = 100 * (1 - self.question.risk)
        source = "the model can vouch for" if some_flagged else f"any {choice} gives"
        said = (
            f"The accepted risk asks for {self.goal} in at least {figure(needed)} out of 100. The "
            f"best that {source} is {Count(best)}"
        )
        if 100 * best < needed:
            return said + ", just short of that" * (round(100 * best) >= round(needed, 6)) + "."
        if self.decided["reason"].startswith("too few"):
            return f"{said}, but the model learnt from too few people to confirm so low a risk."
        hidden = " and for hidden confounding" * (self.release.model.hidden_confounding > 1)
        return f"{said}, which is not enough after allowing for the model's own error{hidden}."

    @cached_property
    def axis(self) -> Axis:
        if self.horizon is not None:
            return Axis(0, self.horizon)
        bounds = [end for arm in self.trusted for end in (arm.lower, arm.upper)]
        return Axis.around(
            [*bounds, *(self.question.safe_range or ())], self.limits.low, self.limits.high
        )

    def bounds_words(self, arm: Arm) -> str:
        # Enough digits to tell the ends from each other, and from those of the safe range.
        ends = {arm.lower, arm.upper, *(self.question.safe_range or ())}
        digits = next((n for n in range(3, 8) if len({figure(e, n) for e in ends}) == len(ends)), 8)
        lower, upper = figure(arm.lower, digits), figure(arm.upper, digits)
        if self.limits.side == "lower" or arm.upper == self.horizon:
            return f"at least {lower}"
        if self.limits.side == "upper":
            return f"at most {upper}"
        return lower if arm.lower == arm.upper else f"{lower} to {upper}"

    @cached_property
    def survival(self) -> tuple[Plot, list[tuple[Arm, str]]] | None:
        if self.horizon is None or not self.has_chances or not self.trusted:
            return None
        plot = Plot(Axis(0, self.horizon), Axis(0, 100))
        times = np.linspace(0, self.horizon, _CURVE_POINTS)
        shares = np.vstack([self.prediction.chances((time, None)) for time in times])
        return plot, [(a, plot.points(times, 100 * shares[:, a.position])) for a in self.trusted]

    @cached_property
    def causes(self) -> dict[str, list[Count]]:
        """By the horizon: for each competing cause, its count under each unflagged arm."""
        if not (self.has_chances and self.trusted and self.prediction.people.forecast.causes):
            return {}
        labels = self.release.causes
        chances = self.prediction.causes().to_numpy().reshape(len(labels), -1)
        return {
            label: [Count(row[arm.position]) for arm in self.trusted]
            for label, row in zip(labels, chances, strict=True)
        }

    @property
    def no_event(self) -> list[Count]:
        return [
            Count(1 - sum(one.chance for one in arm))
            for arm in zip(*self.causes.values(), strict=True)
        ]

    @cached_property
    def sureness(self) -> Sureness | None:
        if not (self.trusted and self.prediction.model.gives_intervals):
            return None
        level = self.release.served.usage.interval or USUAL_LEVEL
        return sureness_of(self.prediction, [a.position for a in self.trusted], self.ends, level)

    @property
    def explained(self) -> list[Arm]:
        """Of many arms, the control and the one with the best chance."""
        arms = self.trusted
        if len(arms) <= _MOST_EXPLAINED:
            return arms
        best = max(
            arms[1:], key=lambda arm: (arm.recommended, arm.count.chance if arm.count else 0)
        )
        return [arms[0], best]

    @cached_property
    def reasons(self) -> Reasons | None:
        if not (self.explained and can_explain(self.prediction.model)):
            return None
        return reasons_for(self.release.profile, *self._contributions_and_means())

    def _contributions_and_means(self) -> tuple[np.ndarray, np.ndarray]:
        prediction, arms = self.prediction, [arm.position for arm in self.explained]
        values = contributions(prediction.model, prediction.people.X)[0]
        return values[:, arms], prediction.means().to_numpy()[0, arms]

    @property
    def measure(self) -> str:
        """What the reasons add up to."""
        outcome = self.release.outcome
        if self.limits.binary:
            yes = value_words(self.release, self.limits.observed[1])
            return f"People out of 100 with {outcome} = {yes}"
        return f"Mean {outcome}" + (f", up to {figure(self.horizon, 6)}" if self.horizon else "")
