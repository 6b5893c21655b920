"""What the test showed of the bounds, in plain sentences."""

import math
from dataclasses import dataclass

import numpy as np

from bpcore.evaluation import ArmResult
from bpcore.finding.phrases import Phrases
from bpcore.finding.report.summary import RunSummary
from bpcore.finding.verdicts import Verdict, arm_verdict
from bpcore.finding.wording import number, percent, share_within, span


@dataclass(frozen=True)
class ArmFinding:
    arm: str
    verdict: Verdict
    sentences: list[str]
    # With the FCR that the verdict is on.
    guaranteed: ArmResult


@dataclass(frozen=True)
class Decisions:
    sentences: list[str]
    # For each arm, the shares of people for whom it is safe, uncertain, unsafe and recommended.
    shares: dict[str, list[float]]


def arm_findings(summary: RunSummary) -> list[ArmFinding]:
    found, findings = summary.appraised, []
    for arm, result in summary.evaluation.arms.items():
        unflagged_only = arm in found.unflagged_only
        guaranteed = result.guaranteed(unflagged_only)
        judged = arm_verdict(result, summary.model.fcr, unflagged_only)
        if summary.leaks:
            judged = Verdict("bad", "not judged: the outcome leaks")
        sentences = [
            _coverage(result, summary.evaluation.estimated),
            *_flagged(result, unflagged_only),
            *_widths(result, summary.opening, arm),
        ]
        findings.append(ArmFinding(arm, judged, sentences, guaranteed))
    return findings


def _coverage(result: ArmResult, estimated: bool) -> str:
    if math.isnan(result.fcr):
        return "No test row has an outcome in this arm, so its bounds could not be checked."
    doubt = f"(95% interval {percent(result.fcr_low)} to {percent(result.fcr_high)})"
    if estimated:
        return (
            f"The bounds miss an estimated {percent(result.fcr)} of outcomes {doubt}, judging by "
            f"{result.rows:,} test outcomes in this arm."
        )
    return f"The bounds missed {percent(result.fcr)} of {result.rows:,} true outcomes {doubt}."


def _flagged(result: ArmResult, unflagged_only: bool) -> list[str]:
    sentences = []
    if result.flagged_share:
        sentences.append(
            f"For {percent(result.flagged_share)} of people they are flagged, as the training "
            "rows say too little about them."
        )
    if unflagged_only:
        among = "No test outcome is theirs."
        if not math.isnan(result.unflagged_fcr):
            among = (
                f"Their FCR is {percent(result.unflagged_fcr)} "
                f"({percent(result.unflagged_fcr_low)} to {percent(result.unflagged_fcr_high)})."
            )
        sentences.append(f"The required FCR applies only to the unflagged. {among}")
    return sentences


def _widths(result: ArmResult, say: Phrases, arm: str) -> list[str]:
    found, outcome, unit = say.found, say.outcome, say.unit
    if result.infinite_share == 1:
        return ["Every bound is infinite: the training rows support no finite one."]
    sentences, own, plain = [], found.mean_bounds[arm], found.no_covariates.get(arm)
    if result.infinite_share:
        sentences.append(
            f"For {percent(result.infinite_share)} of people the bounds are infinite, which "
            "counts as no miss."
        )
    subject = "The rest" if result.infinite_share else "The bounds"
    if found.side != "both":
        words = "at least" if found.side == "lower" else "at most"
        said = f"{subject} say that {outcome} is {words} {number(getattr(own, found.side))}{unit}"
        without = f"; with no covariates, {number(getattr(plain, found.side))}" if plain else ""
        return [*sentences, f"{said}, on average{without}."]
    sentences.append(
        f"{subject} are {number(result.mean_width)}{unit} wide on average, and "
        f"{number(result.max_width)} at most."
    )
    if plain and plain.width:
        saved = round(1 - result.mean_width / plain.width, 2)
        compared = f"{abs(saved):.0%} {'narrower' if saved > 0 else 'wider'} than"
        sentences.append(
            f"On average they are {compared if saved else 'as wide as'} with no covariates "
            f"({number(plain.lower)} to {number(plain.upper)} for everyone)."
        )
    return sentences


def missed_sentences(summary: RunSummary) -> list[str]:
    sentences = []
    for arm, kind in summary.appraised.most_missed.items():
        tested = "No test outcome is theirs, so that is unchecked."
        if kind.rows:
            confirms = "confirms" if kind.fcr.low > summary.model.fcr else "does not confirm"
            tested = (
                f"In the test their FCR is {share_within(kind.fcr)}, on {kind.rows:,} outcomes, "
                f"which {confirms} that it is above the required one."
            )
        sentences.append(
            f"Under {summary.opening.named(arm)}, the people missed most are those with "
            f"{summary.opening.kind(kind.rule)}: {percent(kind.training_fcr)} of their held-out "
            f"training rows. {tested}"
        )
    return sentences or [
        "A search of the held-out training rows found no kind of person who is missed far more "
        "often than required. A small kind could escape it."
    ]


def effect_sentences(summary: RunSummary) -> list[str]:
    judged, arms, say = summary.sample.judged, summary.model.arms_, summary.opening
    effects, basis = judged.prediction.people.bounds.effect, "By the bounds"
    if summary.correlation is not None:
        table = judged.prediction.effects(summary.correlation)
        effects = table.to_numpy().reshape(effects.shape)
        basis = f"If what is unexplained in two arms correlates {number(summary.correlation)}"
    sentences, undecided = [], []
    for k, arm in enumerate(arms[1:]):
        lower, upper = effects[:, k].T
        trusted = ~judged.rows.flagged[:, [0, k + 1]].any(axis=1)
        raises, lowers = (summary.sample.share(trusted & sign) for sign in (lower > 0, upper < 0))
        pair = f"{say.named(arm)}, in place of {say.arm(arms[0])},"
        if not np.isfinite(upper - lower).any():
            sentences.append(
                f"The bounds on the effect of {pair} are infinite: they need about twice as many "
                "training rows as bounds on one outcome."
            )
        elif raises + lowers == 0:
            undecided.append(say.arm(arm))
        else:
            found = [(word, s) for word, s in (("raises", raises), ("lowers", lowers)) if s]
            said = " and ".join(
                f"{word} {say.outcome} for {percent(share)} of people" for word, share in found
            )
            rest = "; for the rest its sign is open" if raises + lowers < 1 else ""
            sentences.append(f"{basis}, {pair} {said}{rest}.")
    if undecided:
        sentences.append(
            f"The bounds are too wide to say, for any one person, whether {say.treatment} "
            f"= {' or '.join(undecided)}, in place of {say.arm(arms[0])}, raises or lowers "
            f"{say.outcome}."
        )
    return sentences


def decisions(summary: RunSummary) -> Decisions | None:
    if summary.safe_ends is None or summary.joint:
        return None
    sample, arms, say = summary.sample, summary.model.arms_, summary.opening
    decision = summary.appraised.decision
    given = decision.recommended.given if decision and decision.recommended else {}
    table = sample.prediction.decisions(summary.safe_range, summary.risk)
    status = table[[f"status_{arm}" for arm in arms]].to_numpy(dtype=str)
    way = "whose bounds keep" if summary.risk is None else "that is likely enough to keep"
    safe = sample.share((status == "safe").any(axis=1))
    if "dose" in table:
        safe = sum(given.values())
    sentences = [
        f"{percent(safe)} of people have a safe {say.noun}: one {way} {say.outcome} "
        f"{span(*summary.safe_ends)}{say.unit}."
    ]
    if "dose" in table:
        sentences.append(
            "It may lie between two levels, and then counts as recommended at the nearer one, "
            "though that level itself may not be safe."
        )
    shares = {
        arm: [
            *(sample.share(status[:, k] == word) for word in ("safe", "uncertain", "unsafe")),
            given.get(arm, sample.share(table["recommendation"].isin([arm]).to_numpy())),
        ]
        for k, arm in enumerate(arms)
    }
    return Decisions(sentences, shares)
