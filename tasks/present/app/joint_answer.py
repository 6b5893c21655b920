"""What the page says of one person, on several outcomes."""

from dataclasses import dataclass, replace
from functools import cached_property

from bpcore.answers import MET, RULED_OUT, WITHIN_CHANCE, JointPrediction
from bpcore.data.figures import figure
from bpcore.finding.wording import joined
from bpcore.storage.pyfunc import Aim
from tasks.present.app.answer import Answer, Arm, Verdict
from tasks.present.app.drawing import Count
from tasks.present.app.form import Question
from tasks.present.app.release import Release


@dataclass(frozen=True)
class Cell:
    """One outcome under one arm."""

    answer: Answer
    arm: Arm
    # Why this outcome does not leave the arm, if it does not.
    objection: str


@dataclass(frozen=True)
class Option:
    name: str
    # Why it is flagged, for any outcome with an aim. Its figures are then never shown.
    flags: list[str]
    cells: list[Cell]
    # Of meeting every aim, and the sum of worth times chance.
    all_met: Count | None
    balance: float | None
    recommended: bool


class JointAnswer:
    def __init__(self, release: Release, question: Question) -> None:
        self.release, self.question = release, question
        asked = {"safe_range": question.safe_range, "risk": question.risk, "also": question.also}
        served = replace(release.served, usage=replace(release.served.usage, **asked))  # type: ignore[arg-type]
        self.aims: dict[str, Aim] = served.aims
        self.each = {
            name: Answer(release.each[name], _alone(question, aim))
            for name, aim in self.aims.items()
        }
        assert served.joint is not None
        self.policy = served.policy
        self.prediction = JointPrediction(
            served.joint, {k: a.prediction for k, a in self.each.items()}
        )
        self._choice = self.prediction.choice(self.policy) if self.policy else None

    @cached_property
    def options(self) -> list[Option]:
        policy, found, choice, options = self.policy, self.prediction, self._choice, []
        for arm, label in enumerate(found.first.arms):
            judged = (
                dict(zip(policy.ends, choice.judgement[0, arm], strict=True))
                if policy and choice
                else {}
            )
            cells = [
                Cell(one, one.arms[arm], self._objection(name, judged.get(name, MET)))
                for name, one in self.each.items()
            ]
            all_met = balance = None
            if policy and len(policy.ends) > 1:
                all_met = Count(found.all_safe(policy.ends)[0, arm])
            if policy and policy.worth:
                balance = policy.balance(found.each_chance(policy.ends))[0, arm]
            # An outcome with no aim has no say, and so its flag hides only its own figures.
            named = zip(self.each, cells, strict=True)
            deciding = [cell for name, cell in named if not policy or name in policy.ends]
            flags = list(dict.fromkeys(text for cell in deciding for text in cell.arm.flags))
            chosen = bool(choice and choice.option[0] == arm)
            options.append(
                Option(self.release.named(label), flags, cells, all_met, balance, chosen)
            )
        return options

    def _objection(self, name: str, judgement: int) -> str:
        if judgement == MET:
            return ""
        if (risk := self.aims[name].risk) is None:
            return "its bounds are not within the aim" if judgement == RULED_OUT else ""
        if judgement == RULED_OUT:
            return f"its risk is not shown to be within {figure(100 * risk)} out of 100"
        return "too few people confirm so low a risk"

    @property
    def worths(self) -> str:
        worth = self.policy.worth if self.policy else {}
        return joined([f"{figure(v)} for {self.release.each[k].outcome}" for k, v in worth.items()])

    @property
    def verdict(self) -> Verdict:
        policy, trusted = self.policy, [one for one in self.options if not one.flags]
        if not trusted:
            why = "The model cannot speak for this person under any treatment."
            return Verdict("doubt", "No recommendation", why)
        if policy is None:
            why = "No aim is given, so nothing says which treatment is better."
            return Verdict("doubt", "No recommendation", why)
        said = [
            f"{cell.answer.release.outcome} rules out {one.name}: {cell.objection}."
            for one in trusted
            for cell in one.cells
            if cell.objection
        ]
        said = [f"The outcome {text}" for text in said]
        if flagged := [one.name for one in self.options if one.flags]:
            said.append(f"Nothing can be said of {joined(flagged)}.")
        choice = self._choice
        assert choice is not None
        if (chosen := next((one for one in trusted if one.recommended), None)) is None:
            if choice.reason[0] == "flagged":
                said.append("So the bounds cannot be compared. Give each outcome an accepted risk.")
            return Verdict("doubt", "No recommendation", " ".join(said))
        why = "It is the only treatment that is left."
        if choice.options.allowed[0].sum() > 1:
            first = self.release.each[policy.decider].outcome
            why = "It has the best balance." if policy.worth else f"It does best on {first}."
        why = " ".join([why, *said])
        if not choice.safe[0, choice.option[0]]:
            return Verdict("doubt", f"Best, but not safe: {chosen.name}", why)
        if self.question.extrapolates:
            return Verdict("doubt", f"Only by extrapolation: {chosen.name}", why)
        if WITHIN_CHANCE in choice.reason[0]:
            why += f" But {WITHIN_CHANCE}: another may do as well or better."
            return Verdict("doubt", f"Not shown to be better: {chosen.name}", why)
        tone = "doubt" if self.release.all_alarms or self.question.odd_aim else "good"
        return Verdict(tone, f"Recommended: {chosen.name}", why)


def _alone(question: Question, aim: Aim) -> Question:
    return replace(question, safe_range=aim.safe_range, risk=aim.risk, also={})  # type: ignore[arg-type]
