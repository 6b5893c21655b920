"""The decision in plain sentences, which the report opens with and a run ends with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bpcore.answers import TARGET, Line
from bpcore.data.figures import figure, round_up
from bpcore.evaluation import Advice, Appraisal, Decision, Estimate
from tasks.present.report.sensitivity import sensitivity_sentence
from tasks.present.report.wording import joined, number, percent, share_within, signed, span

_FEW_OUTCOMES = 30
_EFFECTS_SHOWN = 2


@dataclass(frozen=True)
class Choice:
    """A way to choose the arm, and the share in range under it."""

    label: str
    share: Estimate
    # The arm's position, where everyone is given the same one.
    arm: int | None = None
    extrapolated: bool = False


@dataclass(frozen=True)
class Opening:
    found: Appraisal
    outcome: str
    treatment: str
    risk: float | None = None
    leaks: Sequence[Sequence[str]] = ()
    # False where the test rows' shares are counted on true outcomes, and so never extrapolated.
    estimated: bool = True

    def sentences(self) -> list[str]:
        return [
            *self.leak(),
            *self.rule(),
            *self.effects(),
            *self.causes(),
            *self.sensitivity(),
            *self.shares(),
            *self.advice(),
            *self.gains(),
        ]

    def finding(self) -> list[str]:
        """The few lines that end a run in the terminal. A leak leaves nothing else worth saying."""
        if self.leaks:
            return self.leak()
        effects = dict(zip(self.found.average_effect.values(), self.effects(), strict=True))
        largest = sorted(effects, key=lambda effect: -abs(effect.estimate))[:_EFFECTS_SHOWN]
        shown = [effects[effect] for effect in effects if effect in largest]
        choice = self.rule() if self.found.simple_rule else self.advice()[-1:]
        others = self.found.since or self.found.population == TARGET
        whom = [f"This is for {self.people}."] if others else []
        return [*shown, *self.causes()[:_EFFECTS_SHOWN], *choice, *whom]

    def rule(self) -> list[str]:
        if not self.found.simple_rule or self.leaks:
            return []
        return [*map(self._line, self.found.simple_rule), self.rule_value()]

    def rule_value(self) -> str:
        decision = self.found.decision
        assert decision is not None and decision.by_rule and decision.best_chance
        said = (
            f"On the test rows, the rule gives {self.goal} to "
            f"{share_within(decision.by_rule.in_range)} of people. The full model gives "
            f"{percent(decision.best_chance.in_range.estimate)}"
        )
        if decision.by_person is None:
            return f"{said}."
        arm = decision.by_person.arm
        said += (
            f", and the best single arm, {self.named(arm)}, "
            f"{percent(decision.all_on[arm].estimate)}{' (extrapolated)' * self._guessed(arm)}."
        )
        # The rule names an arm even where all are alike.
        line, *more = self.found.simple_rule
        others = [share.estimate for label, share in decision.all_on.items() if label != line.arm]
        is_tied = not more and not decision.by_rule.in_range.low > max(others)
        return said + " They do not show that the rule's arm is the best." * is_tied

    def _line(self, line: Line) -> str:
        if line.arm is None:
            return f"Rule: for {line.rule}, no advice, since every arm is flagged."
        known = {arm: chance for arm, chance in line.chances.items() if chance is not None}
        own = percent(known.pop(line.arm))
        said = f"Rule: for {line.rule}, give {self.named(line.arm)} ({own} safe"
        if not known:
            return f"{said}; every other arm is flagged)."
        rival = max(known, key=known.__getitem__)
        return f"{said}, against {percent(known[rival])} on {rival})."

    def amount(self, size: float) -> str:
        """Of a change in the measure."""
        return f"{number(self._size(size), 2)}{self._unit}"

    def named(self, arm: str) -> str:
        return f"{self.treatment} = {arm}"

    @property
    def people(self) -> str:
        if self.found.population == "everyone":
            since = f" from {self.found.since} on" if self.found.since else ""
            return f"everyone like the people in these rows{since}"
        if self.found.population == TARGET:
            return "the target's people, as far as the rows can speak for them"
        if self.found.population == "overlap":
            return "the people for whom no arm is rare"
        return f"people like those who had {self.named(self.found.population)}"

    @property
    def measure(self) -> str:
        """What the average effect is a difference in."""
        if self.found.binary:
            return f"the chance that {self.outcome} is {self._value(self.found.binary[1])}"
        if self.found.horizon is not None:
            horizon = figure(self.found.horizon, 6)
            return f"the restricted mean of {self.outcome} (counted up to {horizon})"
        return f"the mean of {self.outcome}"

    @property
    def goal(self) -> str:
        """Completes "the share of people with ..."."""
        decision = self.found.decision
        assert decision is not None
        values = [v for v in self.found.binary or () if decision.low <= v <= decision.high]
        if len(values) == 1:
            return f"{self.outcome} = {self._value(values[0])}"
        if self.found.curves and math.isinf(decision.high):
            return f"no event before {self.outcome} = {figure(decision.low, 6)}"
        return f"{self.outcome} {span(decision.low, decision.high)}"

    def leak(self) -> list[str]:
        names = list(dict.fromkeys(name for columns in self.leaks for name in columns))
        if not names:
            return []
        return [
            f"Do not act on these figures: {self.outcome} can be worked out from {joined(names)}. "
            "Leave out what was measured after treatment, with --exclude, and run again."
        ]

    def effects(self) -> list[str]:
        sentences, biased = [], " It may be biased: see the warnings." * self.found.may_be_biased
        for arm, effect in self.found.average_effect.items():
            pair = f"{self.named(arm)}, in place of {self.found.control},"
            if effect.low > 0 or effect.high < 0:
                way, sign = ("raises", 1) if effect.low > 0 else ("lowers", -1)
                low, high = sorted(self._size(sign * end) for end in (effect.low, effect.high))
                size = f"{number(self._size(sign * effect.estimate))}{self._unit}"
                said = (
                    f"{way} {self.measure} by {size} (95% interval {number(low)} to {number(high)})"
                )
            else:
                said = f"has no clear effect on {self.measure}: {self.change(effect, True)}"
            sentences.append(f"{pair} {said}.{self._caveat(arm, self.found.control)}{biased}")
        return sentences

    def sensitivity(self) -> list[str]:
        by_arm = self.found.sensitivity.items()
        return [text for arm, one in by_arm if (text := sensitivity_sentence(self.named(arm), one))]

    def causes(self) -> list[str]:
        """For each arm, how it moves each competing event, since they may move apart."""
        sentences = []
        for arm in self.found.average_effect if self.found.causes else ():
            parts = [
                f"{cause.name} {self.points(cause.effect[arm])}"
                for cause in self.found.causes
                if cause.name is not None
            ]
            sentences.append(
                f"The change with {self.named(arm)} in the chance of each first event before "
                f"{self.until}: {'; '.join(parts)}."
            )
        return sentences

    @property
    def until(self) -> str:
        return f"{self.outcome} = {figure(self.found.horizon or 0, 6)}"

    def points(self, effect: Estimate) -> str:
        """A difference of two chances."""
        if not math.isfinite(effect.low):
            return "too few rows to tell"
        size, low, high = (signed(100 * value, 2) for value in vars(effect).values())
        return f"{size} points ({low} to {high})"

    def change(self, effect: Estimate, spelt_out: bool = False) -> str:
        if math.isnan(effect.estimate):
            return "too few rows to tell"
        size, low, high = (signed(self._size(value)) for value in vars(effect).values())
        doubt = f"{'95% interval ' * spelt_out}{low} to {high}"
        return f"{size}{self._unit} ({'too few rows' if math.isinf(effect.low) else doubt})"

    def choices(self) -> list[Choice]:
        if (decision := self.found.decision) is None:
            return []
        choices = [Choice("current practice", decision.current)]
        for k, (arm, share) in enumerate(decision.all_on.items()):
            choices.append(Choice(f"{self.named(arm)} for all", share, k, self._guessed(arm)))
        if decision.recommended and self.risk != 1:
            choices.append(Choice("the recommendations", decision.recommended.in_range))
        if decision.by_rule:
            choices.append(Choice("the simple rule", decision.by_rule.in_range))
        if decision.best_chance:
            choices.append(Choice("each person's best chance", decision.best_chance.in_range))
        return choices

    def shares(self) -> list[str]:
        """What the report shows as a table."""
        parts = [
            f"{share_within(one.share)} under {one.label}{', extrapolated' * one.extrapolated}"
            for one in self.choices()
        ]
        return [f"The share of people with {self.goal}: {'; '.join(parts)}."] if parts else []

    def advice(self) -> list[str]:
        decision = self.found.decision
        if decision is None or decision.recommended is None:
            return [
                "The study has no safe range, so no arm is recommended. --safe-range says which "
                "outcomes are wanted."
            ]
        return [*self._by_person(decision), self._recommended(decision.recommended)]

    def gains(self) -> list[str]:
        tried, decision = self.found.who_gains, self.found.decision
        rows = "unflagged test rows" if self.found.extrapolated else "test rows"
        confirmed = [
            f"For people with {gain.rule} ({percent(gain.share)} of all), {self.named(gain.arm)} "
            f"changes {self.measure} by {self.change(gain.effect)}, against "
            f"{self.change(gain.others)} for the others. That was found on training rows, "
            f"and these figures from the {rows} confirm it."
            for gain in tried
            if gain.confirmed
        ]
        if confirmed or not self.found.average_effect:
            return confirmed
        why = "the training rows suggested no rule"
        if len(tried) == 1:
            why = "the test rows did not confirm the one rule found on training rows"
        elif tried:
            why = f"the test rows confirmed none of the {len(tried)} rules found on training rows"
        if decision and decision.by_person and decision.by_person.shown:
            return [f"No kind of person was shown to differ in the effect on the mean: {why}."]
        return [
            f"No difference between people in the effect was shown: {why}. That is not proof "
            "that there is none."
        ]

    def _by_person(self, decision: Decision) -> list[str]:
        lead, best = decision.by_person, decision.best_chance
        if lead is None or best is None:
            return []
        arm = self.named(lead.arm)
        if lead.gain.low == lead.gain.high == 0:
            but = " for whom it is not flagged" * (best.given[lead.arm] < 1 - 1e-9)
            return [f"{arm} gives the best chance to everyone{but}."]
        size, low, high = (signed(100 * value, 2) for value in vars(lead.gain).values())
        gain = "unknown" if math.isinf(lead.gain.low) else f"{size} points ({low} to {high})"
        verb = "beats" if lead.shown else "cannot be told from"
        if lead.gain.high < 0:
            verb = "did worse than"
        where = " wherever it is not flagged" * (lead.arm in self.found.extrapolated)
        return [
            f"Giving each person the arm with their best chance (--risk 1) {verb} the single arm "
            f"that did best, {arm}{where}: the difference in the share is {gain}."
        ]

    def _recommended(self, advice: Advice) -> str:
        share = min(sum(advice.given.values()), 1.0)
        if self.risk is None:
            rule = "An arm is recommended where its bounds lie in the safe range"
        elif self.risk == 1:
            rule = "The unflagged arm with the best chance is recommended"
        else:
            chance = percent(1 - self.risk)
            rule = f"An arm is recommended where its chance of a safe outcome is at least {chance}"
        if self.found.dose_response:
            rule = rule.replace("An arm", "A dose").replace("unflagged arm", "unflagged dose")
        if not share and advice.shortfall:
            return (
                f"{rule}, and the training rows confirm that. They are too few to, so nobody is "
                f"given an arm. About {figure(round_up(advice.shortfall))} times as many would do."
            )
        if not share:
            return f"{rule}. That is so for no test row, so everyone is treated as now."
        everyone = math.isclose(share, 1)
        who = "everyone" if everyone else f"{percent(share)} of people"
        rest = "" if everyone else ", and the rest count as treated as they are now"
        unsafe = "No test row had the arm recommended for it, so that advice is unchecked."
        judged = "recommended an arm"
        if self.found.dose_response and self.risk != 1:
            unsafe = "No test row had a dose in its own window, so that advice is unchecked."
            judged = "whose own dose lay in their window"
        if advice.rows:
            only = "only " * (advice.rows < _FEW_OUTCOMES)
            unsafe = (
                f"Of those {judged}, {share_within(advice.unsafe)} end outside the "
                f"range, judging by {only}{advice.rows:,} test outcome{'s' * (advice.rows > 1)}."
            )
        if self.risk is not None and advice.unsafe.low > self.risk:
            unsafe += f" That is more than the accepted risk of {percent(self.risk)}."
        return f"{rule}. That covers {who}{rest}. {unsafe}"

    def _guessed(self, arm: str) -> bool:
        return self.estimated and arm in self.found.extrapolated

    def _caveat(self, *arms: str) -> str:
        parts = [
            f"{self.named(arm)} for {percent(self.found.extrapolated[arm])} of people"
            for arm in arms
            if arm in self.found.extrapolated
        ]
        if not parts:
            return ""
        return f" This is an extrapolation: the rows say almost nothing of {' or of '.join(parts)}."

    def _size(self, difference: float) -> float:
        values = self.found.binary
        return 100 * difference / (values[1] - values[0]) if values else difference

    @property
    def _unit(self) -> str:
        return " points" if self.found.binary else ""

    def _value(self, value: float) -> str:
        if self.found.binary == (0, 1):
            return "1 (yes)" if value else "0 (no)"
        return figure(value, 6)
