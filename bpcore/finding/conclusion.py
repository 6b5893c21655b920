"""The finding: the question, the answer, how sure it is, and what could overturn it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from bpcore.answers import Line
from bpcore.evaluation import Evaluation
from bpcore.finding.gravity import first_sentence, gravest_first, is_serious
from bpcore.finding.opening import Opening
from bpcore.finding.verdicts import arm_verdict
from bpcore.finding.wording import joined, percent, percents

Verdict = Literal[
    "leak",
    "no safe range",
    "no arm is better",
    "no arm is safe",
    "some arms",
    "one arm",
    "by person",
]
# As many as a first screen holds.
_MOST_CAVEATS = 3


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    question: str
    answer: list[str]
    sureness: list[str]
    caveats: list[str]
    # The hidden confounding at which the answer would be lost.
    tipping: list[str]


def conclude(
    opening: Opening, tested: Evaluation | None, fcr: float, warnings: Sequence[str]
) -> Finding:
    """`fcr` is the required one. A leak leaves nothing else worth saying."""
    caveats = caveats_of(warnings)
    if opening.leaks:
        return Finding("leak", _question(opening), opening.leak(), [], caveats, [])
    sureness = [*opening.rule_value(), _coverage(opening, tested, fcr)]
    return Finding(
        _verdict(opening),
        _question(opening),
        opening.answer(),
        sureness,
        caveats,
        tipping_of(opening),
    )


def caveats_of(warnings: Sequence[str]) -> list[str]:
    serious = [first_sentence(one) for one in gravest_first(warnings) if is_serious(one)]
    return list(dict.fromkeys(serious))[:_MOST_CAVEATS]


def _verdict(opening: Opening) -> Verdict:
    decision, lines = opening.found.decision, opening.found.simple_rule
    if decision is None or decision.recommended is None:
        return "no safe range"
    advised = [line.as_shown() for line in lines if line.arm is not None]
    best = [{line.arm, *line.ties} for line in advised if not line.ties or _rules_one_out(line)]
    is_split = len(best) > 1 and not set.intersection(*best)
    if is_split or (
        decision.by_person is not None and decision.by_person.shown and not _is_one(best, advised)
    ):
        return "by person"
    if _is_one(best, advised):
        return "one arm"
    if best:
        return "some arms" if len(best) == len(advised) else "by person"
    wrong = any(line.lead and line.lead.high < 0 for line in advised)
    return "some arms" if wrong else "no arm is better"


def _rules_one_out(line: Line) -> bool:
    return len(line.ties) + 1 < sum(chance is not None for chance in line.chances.values())


def _is_one(best: list[set[str | None]], advised: list[Line]) -> bool:
    return len(best) == len(advised) and len(set().union(*best)) == 1


def _question(opening: Opening) -> str:
    decision = opening.found.decision
    if decision is not None and decision.recommended is not None:
        return f"Which choice of {opening.treatment} gives the best chance of {opening.goal}?"
    asked = "what is its chance" if opening.found.binary else "between which values will it fall"
    return (
        f"What does {opening.treatment} do to {opening.outcome}, and {asked} for one person under "
        f"each {opening.noun}?"
    )


def _coverage(opening: Opening, tested: Evaluation | None, fcr: float) -> str:
    required = f"The bounds were required to miss at most {percent(fcr)} of outcomes."
    if tested is None:
        return f"{required} This summary has no test of that: `evaluate` adds one."
    misses = misses_by_arm(opening, tested, fcr, opening.found.unflagged_only)
    return f"{required} On the test rows they missed {misses}."


def misses_by_arm(opening: Opening, tested: Evaluation, fcr: float, unflagged: list[str]) -> str:
    by_verdict: dict[str, list[str]] = {}
    for arm, result in tested.arms.items():
        unflagged_only = arm in unflagged
        rate = result.guaranteed(unflagged_only).fcr
        missed = "an unknown share" if math.isnan(rate) else percents([rate, fcr])[0]
        verdict = arm_verdict(result, fcr, unflagged_only).label
        by_verdict.setdefault(verdict, []).append(f"{missed} under {opening.arm(arm)}")
    parts = [f"{joined(rates)} ({verdict})" for verdict, rates in by_verdict.items()]
    return ", and ".join(parts)


def tipping_of(opening: Opening) -> list[str]:
    if not opening.found.sensitivity:
        return []
    return opening.sensitivity(frailest_only=True) or [
        "No average effect is shown even if nothing unmeasured drove both the treatment and the "
        "outcome. Something that did could also be hiding one."
    ]
