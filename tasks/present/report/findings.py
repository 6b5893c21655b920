"""What the test showed of the bounds, in plain sentences."""

import math
from dataclasses import dataclass

import numpy as np

from bpcore.evaluation import Appraisal, ArmResult
from tasks.present.report.summary import RunSummary
from tasks.present.report.wording import number, percent, share_within, span


@dataclass(frozen=True)
class Verdict:
    # A class of the page's style sheet, and the words that go with its colour.
    tone: str
    label: str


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


def verdict(result: ArmResult, required: float) -> Verdict:
    if math.isnan(result.fcr):
        return Verdict("doubt", "not tested")
    if result.infinite_share == 1:
        return Verdict("doubt", "no finite bounds")
    if result.fcr_low > required:
        return Verdict("bad", "target missed")
    if result.fcr > required:
        return Verdict("doubt", "above target, within chance")
    if result.fcr_high > 3 * required:
        return Verdict("doubt", "on target, but few test rows")
    return Verdict("good", "on target")


def arm_findings(summary: RunSummary) -> list[ArmFinding]:
    found, findings = summary.appraised, []
    for arm, result in summary.evaluation.arms.items():
        unflagged_only = arm in found.unflagged_only
        guaranteed = result.guaranteed(unflagged_only)
        judged = verdict(guaranteed, summary.model.fcr)
        if summary.leaks:
            judged = Verdict("bad", "not judged: the outcome leaks")
        elif unflagged_only:
            judged = Verdict(judged.tone, f"unflagged: {judged.label}")
        sentences = [
            _coverage(result, summary.evaluation.estimated),
            *_flagged(result, unflagged_only),
            *_widths(result, found, arm, summary.outcome_name),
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


def _widths(result: ArmResult, found: Appraisal, arm: str, outcome: str) -> list[str]:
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
        said = f"{subject} say that {outcome} is {words} {number(getattr(own, found.side))}"
        without = f"; with no covariates, {number(getattr(plain, found.side))}" if plain else ""
        return [*sentences, f"{said}, on average{without}."]
    sentences.append(
        f"{subject} are {number(result.mean_width)} wide on average, and "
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
            f"Under {summary.treatment_name} = {arm}, the people missed most are those with "
            f"{kind.rule}: {percent(kind.training_fcr)} of their held-out training rows. {tested}"
        )
    return sentences or [
        "A search of the held-out training rows found no kind of person who is missed far more "
        "often than required. A small kind could escape it."
    ]


def effect_sentences(summary: RunSummary) -> list[str]:
    judged, arms = summary.sample.judged, summary.model.arms_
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
        pair = f"{summary.treatment_name} = {arm}, in place of {arms[0]},"
        if not np.isfinite(upper - lower).any():
            sentences.append(
                f"The bounds on the effect of {pair} are infinite: they need about twice as many "
                "training rows as bounds on one outcome."
            )
        elif raises + lowers == 0:
            undecided.append(arm)
        else:
            found = [(word, s) for word, s in (("raises", raises), ("lowers", lowers)) if s]
            said = " and ".join(
                f"{word} {summary.outcome_name} for {percent(share)} of people"
                for word, share in found
            )
            rest = "; for the rest its sign is open" if raises + lowers < 1 else ""
            sentences.append(f"{basis}, {pair} {said}{rest}.")
    if undecided:
        sentences.append(
            f"The bounds are too wide to say, for any one person, whether {summary.treatment_name} "
            f"= {' or '.join(undecided)}, in place of {arms[0]}, raises or lowers "
            f"{summary.outcome_name}."
        )
    return sentences


def decisions(summary: RunSummary) -> Decisions | None:
    if summary.safe_ends is None:
        return None
    sample, arms = summary.sample, summary.model.arms_
    table = sample.prediction.decisions(summary.safe_range, summary.risk)
    status = table[[f"status_{arm}" for arm in arms]].to_numpy(dtype=str)
    way = "whose bounds keep" if summary.risk is None else "that is likely enough to keep"
    sentence = (
        f"{percent(sample.share((status == 'safe').any(axis=1)))} of people have a safe arm: one "
        f"{way} {summary.outcome_name} {span(*summary.safe_ends)}."
    )
    sentences = [sentence]
    if "dose" in table:
        share = percent(sample.share(table["dose"].notna().to_numpy()))
        sentences.append(f"Counting the doses between these levels, {share} have a safe dose.")
    shares = {
        arm: [
            *(sample.share(status[:, k] == word) for word in ("safe", "uncertain", "unsafe")),
            sample.share(table["recommendation"].isin([arm]).to_numpy()),
        ]
        for k, arm in enumerate(arms)
    }
    return Decisions(sentences, shares)
