"""The parts of a sentence about one run: its arms, its people, its goal and its amounts."""

import math
from dataclasses import dataclass, field

from bpcore.answers import TARGET
from bpcore.data.figures import figure
from bpcore.evaluation import Appraisal, Estimate
from bpcore.finding.labels import Labels
from bpcore.finding.wording import number, signed, span


@dataclass(frozen=True)
class Phrases:
    found: Appraisal
    # The columns' own names.
    outcome_column: str
    treatment_column: str
    labels: Labels = field(default_factory=Labels, kw_only=True)
    event_column: str = field(default="event", kw_only=True)
    # Whether advice names the library's arguments, and not the command's flags.
    in_python: bool = field(default=False, kw_only=True)

    @property
    def outcome(self) -> str:
        return self.labels.column(self.outcome_column)

    @property
    def treatment(self) -> str:
        return self.labels.column(self.treatment_column)

    @property
    def unit(self) -> str:
        """Of the outcome itself."""
        return self.labels.unit(self.outcome_column)

    @property
    def noun(self) -> str:
        return "dose" if self.found.dose_response else "arm"

    def arm(self, arm: str) -> str:
        return self.labels.value(self.treatment_column, arm)

    def named(self, arm: str) -> str:
        return self.labels.equals(self.treatment_column, arm)

    def cause(self, name: str) -> str:
        """A bare code needs its column's name."""
        spelt = self.labels.equals(self.event_column, name) if name[:1].isdigit() else name
        return self.labels.named_value(self.event_column, name) or spelt

    def group(self, column: str, label: str) -> str:
        """Under a heading that has the column's name and unit."""
        return self.labels.named_value(column, label) or label

    def kind(self, rule: str) -> str:
        return self.labels.rule(rule, [driver.covariate for driver in self.found.drivers])

    @property
    def people(self) -> str:
        """Whom the averages are for."""
        return self._people(self.found.averaged_since)

    @property
    def covered(self) -> str:
        """Whom the FCR is for."""
        return self._people(self.found.since)

    def _people(self, since: str | None) -> str:
        if self.found.population == "everyone":
            return f"everyone like the people in these rows{f' from {since} on' if since else ''}"
        if self.found.population == TARGET:
            return "the target's people, as far as the rows can speak for them"
        if self.found.population == "overlap":
            return "the people for whom no arm is rare"
        return f"people like those who had {self.named(self.found.population)}"

    @property
    def measure(self) -> str:
        """What the average effect is a difference in."""
        if self.found.binary:
            return f"the chance that {self.outcome} is {self.value(self.found.binary[1])}"
        if self.found.horizon is not None:
            horizon = figure(self.found.horizon, 6)
            return f"the restricted mean of {self.outcome} (counted up to {horizon}{self.unit})"
        return f"the mean of {self.outcome}"

    @property
    def event(self) -> str:
        """What a risk is the chance of."""
        if self.found.binary:
            return f"{self.outcome} = {self.value(self.found.binary[1])}"
        cause = ", whatever its cause," * bool(self.found.causes)
        return f"counted{cause} if it comes before {self.until}"

    @property
    def source(self) -> str:
        """The rows that the averages come from."""
        if rows := self.found.averaged_rows:
            return f"{rows:,} training and test rows"
        return "the training rows"

    @property
    def goal(self) -> str:
        """Completes "the share of people with ..."."""
        decision = self.found.decision
        assert decision is not None
        return self.goal_between(decision.low, decision.high)

    def goal_between(self, low: float, high: float) -> str:
        values = [v for v in self.found.binary or () if low <= v <= high]
        if len(values) == 1:
            return f"{self.outcome} = {self.value(values[0])}"
        if self.found.curves and math.isinf(high):
            return f"no event before {self._time(low)}"
        return f"{self.outcome} {span(low, high)}{self.unit}"

    @property
    def until(self) -> str:
        return self._time(self.found.horizon or 0)

    def amount(self, size: float, digits: int = 2) -> str:
        """Of a change in the measure."""
        return f"{number(self.size(size), digits)}{self._unit_of_change}"

    def size(self, difference: float) -> float:
        values = self.found.binary
        return 100 * difference / (values[1] - values[0]) if values else difference

    def points(self, effect: Estimate) -> str:
        """A difference of two chances."""
        if not math.isfinite(effect.low):
            return "too few rows to tell"
        size, low, high = (signed(100 * value) for value in vars(effect).values())
        return f"{size} points ({low} to {high})"

    def change(self, effect: Estimate, spelt_out: bool = False) -> str:
        if math.isnan(effect.estimate):
            return "too few rows to tell"
        size, low, high = (signed(self.size(value)) for value in vars(effect).values())
        doubt = f"{'95% interval ' * spelt_out}{low} to {high}"
        return (
            f"{size}{self._unit_of_change} ({'too few rows' if math.isinf(effect.low) else doubt})"
        )

    @property
    def _unit_of_change(self) -> str:
        return " points" if self.found.binary else self.unit

    def _time(self, time: float) -> str:
        written = figure(time, 6)
        return f"{written}{self.unit}" if self.unit else f"{self.outcome} = {written}"

    def value(self, value: float) -> str:
        if name := self.labels.named_value(self.outcome_column, value):
            return name
        if self.found.binary == (0, 1):
            return "1 (yes)" if value else "0 (no)"
        return figure(value, 6)
