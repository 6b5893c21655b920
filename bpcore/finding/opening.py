"""The decision in plain sentences, which the report opens with and a run ends with."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bpcore.answers import EVERYONE, Line, Sensitivity
from bpcore.data.figures import figure, round_up
from bpcore.evaluation import Advice, Decision, Estimate
from bpcore.finding.budget import BudgetWords
from bpcore.finding.phrases import Phrases
from bpcore.finding.wording import joined, number, percent, percents, share_within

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
class Opening(Phrases):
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
            *(self.spending.sentences() if self.spending else ()),
        ]

    @property
    def spending(self) -> BudgetWords | None:
        budget = self.found.budget
        return BudgetWords(self, budget) if budget and not self.leaks else None

    def answer(self) -> list[str]:
        """The few sentences that every surface leads with."""
        effects = zip(self.found.average_effect, self.effects(), strict=True)
        shown = [sentence for arm, sentence in effects if arm in self._largest]
        decision, lines = self.found.decision, self.found.simple_rule
        choice, advice = [*map(self._line, lines)], [] if lines else self.advice()[-1:]
        unruled = all(line.as_shown().ties for line in lines)
        if unruled and decision and decision.by_person and decision.by_person.shown:
            choice += self._by_person(decision)
        if self.spending:
            # In place of the advice, which with no rule says only that nothing is recommended.
            advice = self.spending.answer()
        others = self.found.averaged_since or self.found.population != "everyone"
        whom = [f"This is for {self.people}."] if others else []
        return [*choice, *shown, *self.causes()[:_EFFECTS_SHOWN], *advice, *whom]

    @property
    def _largest(self) -> list[str]:
        effects = self.found.average_effect
        return sorted(effects, key=lambda arm: -abs(effects[arm].estimate))[:_EFFECTS_SHOWN]

    def rule(self) -> list[str]:
        return [] if self.leaks else [*map(self._line, self.found.simple_rule), *self.rule_value()]

    def rule_value(self) -> list[str]:
        """Only of a rule that chooses by person: one arm for all is among the shares."""
        decision = self.found.decision
        if len({line.arm for line in self.found.simple_rule} - {None}) < 2:
            return []
        if not self.found.is_tested:
            return ["The rule's figures are of the rows that suggested it, and may flatter it."]
        assert decision is not None and decision.by_rule and decision.best_chance
        if math.isnan(decision.by_rule.in_range.estimate):
            return ["The test rows had a say in the rule, so they cannot also test it."]
        said = (
            f"Judged on the test rows, the rule gives {self.goal} to "
            f"{self.share(decision.by_rule.in_range)} of people. The full model gives "
            f"{self._percent(decision.best_chance.in_range.estimate)}"
        )
        if decision.by_person is None:
            return [f"{said}."]
        arm = decision.by_person.arm
        share = self._percent(decision.all_on[arm].estimate) + " (extrapolated)" * self._guessed(
            arm
        )
        return [f"{said}, and the best single {self.noun}, {self.named(arm)}, {share}."]

    def given(self, line: Line) -> str:
        """What a line of the rule advises, in a few words."""
        if line.arm is None:
            return "no advice"
        if line.ties and len(line.ties) + 1 == sum(c is not None for c in line.chances.values()):
            return f"no {self.noun} is shown to be better"
        return joined([self.named(line.arm), *map(self.arm, line.ties)], "or")

    def chances(self, line: Line) -> dict[str, str]:
        """For the arms that are not flagged."""
        known = {arm: chance for arm, chance in line.chances.items() if chance is not None}
        return dict(zip(known, percents(list(known.values()), self._places), strict=True))

    def _line(self, line: Line) -> str:
        if line.avoided:
            return (
                f"{self._line(line.as_shown())} To be safe, the rule does not give them "
                f"{joined([*map(self.arm, line.avoided)], 'or')}: a group that holds most of them "
                "did worse with it, though among several groups that may be chance."
            )
        who, chances = self.kind(line.rule), self.chances(line)
        if line.arm is None:
            why = " or is found to harm them" * bool(line.harmful)
            return f"Rule: for {who}, no advice, since every {self.noun} is flagged{why}."
        others = [arm for arm in chances if arm != line.arm]
        rival = line.rival or max(others, key=lambda arm: line.chances[arm] or 0, default=None)
        own, advice = chances[line.arm], self.given(line)
        if rival is None:
            said = f"Rule: for {who}, give {advice} ({own} safe; every other is flagged)."
        elif line.lead and line.lead.high < 0:
            said = (
                f"The rule is wrong for {who}: it gives {self.named(line.arm)} ({own} safe), and "
                f"the true outcomes favour {self.arm(rival)} ({chances[rival]})."
            )
        elif not line.ties:
            against = f"{chances[rival]} on {self.arm(rival)}"
            said = f"Rule: for {who}, give {advice} ({own} safe, against {against})."
            if line.lead and line.lead.low <= 0 and rival not in line.harmful:
                said += (
                    " That lead is within chance, but most of them are of a kind that is found to "
                    f"do worse with {self.arm(rival)}."
                )
        elif len(line.ties) < len(others):
            shares = joined([chances[arm] for arm in (line.arm, *line.ties)])
            said = f"Rule: for {who}, give {advice}: the rows cannot tell which ({shares} safe)."
        else:
            whom = "" if line.rule.startswith(EVERYONE) else f" for {who}"
            lead = f", a difference of {self.points(line.lead)}" if line.lead else ""
            said = (
                f"No {self.noun} is shown to be better{whom}: the chance of {self.goal} is {own} "
                f"with {self.named(line.arm)} and {chances[rival]} with {self.arm(rival)}{lead}."
            )
        if line.harmful:
            harmful = joined([*map(self.arm, line.harmful)], "or")
            said += f" They are found to do worse with {harmful}."
        if line.better_mean:
            other = joined([*map(self.arm, line.better_mean)], "or")
            said += f" Yet {self.measure} is better with {other}: the two measures disagree."
        for kind in line.in_doubt:
            said += (
                f" In doubt: people with {self.kind(kind)}. The rows cannot settle whether "
                f"{self.arm(line.arm)} harms them."
            )
        return said

    def share(self, share: Estimate) -> str:
        """Every share in range is rounded alike, and so that their differences show."""
        return share_within(share, self._places)

    def _percent(self, share: float) -> str:
        return percents([share], self._places)[0]

    @property
    def _places(self) -> int:
        shares = self.found.decision.all_on.values() if self.found.decision else ()
        written = percents([share.estimate for share in shares][:2], 1)
        return max((len(text.rpartition(".")[2]) - 1 for text in written if "." in text), default=1)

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
            pair = f"{self.named(arm)}, in place of {self.arm(self.found.control)},"
            if effect.low > 0 or effect.high < 0:
                way, sign = ("raises", 1) if effect.low > 0 else ("lowers", -1)
                low, high = sorted(self.size(sign * end) for end in (effect.low, effect.high))
                size = self.amount(sign * effect.estimate, 3)
                said = (
                    f"{way} {self.measure} by {size} (95% interval {number(low)} to {number(high)})"
                )
            else:
                said = f"has no clear effect on {self.measure}: {self.change(effect, True)}"
            sentences.append(f"{pair} {said}.{self._caveat(arm, self.found.control)}{biased}")
        return sentences

    def sensitivity(self, frailest_only: bool = False) -> list[str]:
        """Where the interval already holds zero, there is nothing to explain away."""
        shown = [(arm, one) for arm, one in self.found.sensitivity.items() if one.tipping > 1]
        if frailest_only:
            # Of those that the answer gives, if it gives any.
            shown.sort(key=lambda pair: (pair[0] not in self._largest, pair[1].tipping))
        return [self._tipping(*pair) for pair in shown[: 1 if frailest_only else None]]

    def _tipping(self, arm: str, found: Sensitivity) -> str:
        tipping = "over 100" if math.isinf(found.tipping) else figure(found.tipping, 3)
        sentence = (
            f"The interval for {self.named(arm)} would reach zero if something unmeasured "
            f"multiplied or divided a person's odds of that arm by {tipping}."
        )
        if self.found.average_effect[arm].low <= 0 <= self.found.average_effect[arm].high:
            sentence += " That is less than this run allows for."
        if found.covariate is None or found.covariate_odds < 1.005:
            return f"{sentence} No measured covariate moves those odds."
        return (
            f"{sentence} The strongest measured covariate, {self.labels.column(found.covariate)}, "
            f"does so by up to {figure(found.covariate_odds, 3)}"
            f"{', so something as strong could do it' * (found.covariate_odds >= found.tipping)}."
        )

    def causes(self) -> list[str]:
        """For each arm, how it moves each competing event, since they may move apart."""
        sentences = []
        for arm in self.found.average_effect if self.found.causes else ():
            parts = [
                f"{self.cause(cause.name)}, {self.points(cause.effect[arm])}"
                for cause in self.found.causes
                if cause.name is not None
            ]
            sentences.append(
                f"The change with {self.named(arm)} in the chance of each first event before "
                f"{self.until}: {'; '.join(parts)}."
            )
        return sentences

    def choices(self) -> list[Choice]:
        if (decision := self.found.decision) is None:
            return []
        choices = [Choice("current practice", decision.current)]
        for k, (arm, share) in enumerate(decision.all_on.items()):
            choices.append(Choice(f"{self.named(arm)} for all", share, k, self._guessed(arm)))
        if decision.recommended and self.risk != 1 and self.found.is_tested:
            choices.append(Choice("the recommendations", decision.recommended.in_range))
        if decision.by_rule:
            choices.append(Choice("the simple rule", decision.by_rule.in_range))
        if decision.best_chance:
            choices.append(Choice("each person's best chance", decision.best_chance.in_range))
        return choices

    def shares(self) -> list[str]:
        """What the report shows as a table."""
        parts = [
            f"{self.share(one.share)} under {one.label}{', extrapolated' * one.extrapolated}"
            for one in self.choices()
        ]
        return [f"The share of people with {self.goal}: {'; '.join(parts)}."] if parts else []

    def advice(self) -> list[str]:
        decision = self.found.decision
        if decision is None or decision.recommended is None:
            if self.in_python:
                return ["No arm is recommended until `safe_range` says which outcomes are wanted."]
            return [
                "The study has no safe range, so no arm is recommended. --safe-range says which "
                "outcomes are wanted."
            ]
        return [*self._by_person(decision), self._recommended(decision.recommended)]

    def assumption(self) -> str:
        if self.found.propensity_known:
            return f"The chances of each {self.noun} were known."
        return (
            "All of it assumes that the covariates hold whatever drove both the treatment and the "
            "outcome."
        )

    def gains(self) -> list[str]:
        tried, decision = self.found.who_gains, self.found.decision
        whom = "unflagged people" if self.found.extrapolated else "people"
        confirmed = [
            f"For {whom} with {self.kind(gain.rule)} ({percent(gain.share)} of all), "
            f"{self.named(gain.arm)} changes {self.measure} by {self.change(gain.effect)}, against "
            f"{self.change(gain.others)} for the others. The training rows suggested that "
            "difference, and the test rows confirm it."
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
        by_person = decision and decision.by_person and decision.by_person.shown
        targeted = self.found.budget and self.found.budget.curve.targeting == "better"
        if by_person or targeted or self.found.group_effect or len(self.found.simple_rule) > 1:
            return [
                f"A search for kinds of people who differ in the mean effect added none: {why}."
            ]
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
            return [f"The model's chances favour {arm} for everyone{but}."]
        gain = "unknown" if math.isinf(lead.gain.low) else self.points(lead.gain)
        verb = "beats" if lead.shown else "cannot be told from"
        if lead.gain.low > 0 and not lead.shown:
            verb = f"is not shown to beat every {self.noun}, though it is ahead of"
        if lead.gain.high < 0:
            verb = "did worse than"
        how = "risk=1" if self.in_python else "--risk 1"
        said = (
            f"Giving each person the {self.noun} with their best chance ({how}) {verb} the "
            f"single {self.noun} that did best, {arm}"
        )
        # The two shares differ by another amount, so a second figure would only confuse.
        if lead.arm in self.found.extrapolated:
            return [f"{said}, among the people for whom it is not flagged."]
        return [f"{said}: the difference in the share is {gain}."]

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
            rows = "test" if self.found.is_tested else "training"
            return f"{rule}. That is so for no {rows} row, so everyone is treated as now."
        everyone = math.isclose(share, 1)
        who = "everyone" if everyone else f"{percent(share)} of people"
        rest = "" if everyone else ", and the rest count as treated as they are now"
        unsafe = "No test row had the arm recommended for it, so that advice is unchecked."
        judged = "recommended an arm"
        if self.found.dose_response and self.risk != 1:
            unsafe = "No test row had a dose in its own window, so that advice is unchecked."
            judged = "whose own dose lay in their window"
        if not self.found.is_tested:
            unsafe = "This summary has no test of that advice."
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
