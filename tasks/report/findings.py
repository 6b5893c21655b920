"""The result in plain sentences."""

import math
from dataclasses import dataclass

import numpy as np

from bpcore.evaluation import ArmResult
from tasks.report.summary import RunSummary
from tasks.report.wording import number, percent, span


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
    return [
        ArmFinding(
            arm,
            verdict(result, summary.model.fcr),
            [_coverage(result, summary.evaluation.estimated), *_widths(result)],
        )
        for arm, result in summary.evaluation.arms.items()
    ]


def _coverage(result: ArmResult, estimated: bool) -> str:
    if math.isnan(result.fcr):
        return "No test row received this arm, so its bounds could not be checked."
    doubt = f"(95% interval {percent(result.fcr_low)} to {percent(result.fcr_high)})"
    if estimated:
        return (
            f"The bounds miss an estimated {percent(result.fcr)} of outcomes {doubt}, judging by "
            f"the {result.rows:,} test rows that received this arm."
        )
    return f"The bounds missed {percent(result.fcr)} of {result.rows:,} true outcomes {doubt}."


def _widths(result: ArmResult) -> list[str]:
    if result.infinite_share == 1:
        return ["Every bound is infinite: the training rows support no finite one."]
    widths = f"{number(result.mean_width)} wide on average, and {number(result.max_width)} at most."
    sentences = [f"The bounds are {widths}"]
    if result.infinite_share:
        sentences = [
            f"For {percent(result.infinite_share)} of people the bounds are infinite, which "
            f"counts as no miss. The rest are {widths}"
        ]
    if result.flagged_share:
        sentences.append(
            f"For {percent(result.flagged_share)} of people they are flagged, as the training "
            "rows say too little about them."
        )
    return sentences


def effect_sentences(summary: RunSummary) -> list[str]:
    prediction, arms = summary.sample.prediction, summary.model.arms_
    sentences = []
    for k, arm in enumerate(arms[1:]):
        lower, upper = prediction.bounds.effect[:, k].T
        trusted = ~prediction.flagged[:, [0, k + 1]].any(axis=1)
        raises, lowers = (trusted & (lower > 0)).mean(), (trusted & (upper < 0)).mean()
        pair = f"{summary.treatment_name} = {arm}, in place of {arms[0]},"
        if not np.isfinite(upper - lower).any():
            sentences.append(
                f"The bounds on the effect of {pair} are infinite: they need about twice as many "
                "training rows as bounds on one outcome."
            )
        elif raises + lowers == 0:
            sentences.append(
                f"The bounds are too wide to say, for any one person, whether {pair} raises or "
                f"lowers {summary.outcome_name}. It may still have an effect on average."
            )
        else:
            found = [(word, s) for word, s in (("raises", raises), ("lowers", lowers)) if s]
            said = " and ".join(
                f"{word} {summary.outcome_name} for {percent(share)} of people"
                for word, share in found
            )
            rest = "; for the rest they leave it open" if raises + lowers < 1 else ""
            sentences.append(f"By the bounds, {pair} {said}{rest}.")
    return sentences


def decisions(summary: RunSummary) -> Decisions | None:
    if summary.safe_ends is None:
        return None
    (low, high), sample, arms = summary.safe_ends, summary.sample, summary.model.arms_
    table = sample.prediction.decisions(summary.safe_range)
    chosen = np.column_stack([table["recommendation"].isin([arm]) for arm in arms])
    status = table[[f"status_{arm}" for arm in arms]].to_numpy(dtype=str)
    has_safe, advised = (status == "safe").any(axis=1).mean(), chosen.any(axis=1).mean()
    sentences = [
        f"{percent(has_safe)} of people have a safe arm: one whose bounds keep "
        f"{summary.outcome_name} {span(low, high)}."
    ]
    if percent(advised) != percent(has_safe):
        sentences.append(
            f"An arm is recommended for {percent(advised)}, as people with any flag get none."
        )
    outcomes = sample.outcomes[chosen & ~np.isnan(sample.outcomes)]
    if len(outcomes):
        inside = int(((outcomes >= low) & (outcomes <= high)).sum())
        sentences.append(
            f"Where the outcome under the recommended arm is known, it was in that range for "
            f"{inside:,} of {len(outcomes):,} people."
        )
    shares = {
        arm: [
            *((status[:, k] == word).mean() for word in ("safe", "uncertain", "unsafe")),
            chosen[:, k].mean(),
        ]
        for k, arm in enumerate(arms)
    }
    return Decisions(sentences, shares)
