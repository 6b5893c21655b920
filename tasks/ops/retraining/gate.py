"""The rule by which a challenger becomes the champion."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv

from bpcore.data.names import listing, quote
from bpcore.evaluation import ArmResult

# With fewer outcomes than this in an arm, the interval is so wide that any model would pass.
FEWEST_OUTCOMES = 20
# Shares of rows without finite bounds that differ by less than this count as the same.
_SAME_SHARE = 0.01
# A smaller gain comes by luck in the margin, and taking each one would raise the FCR by steps.
_NARROWER = 0.95
# The chance that a challenger whose FCR in some arm is `tolerated_fcr` displaces a sound champion.
RISK = 0.1

Arms = Mapping[str, ArmResult]


@dataclass(frozen=True)
class Contest:
    """Both models' results on the same rows, with the same weights."""

    rows: int
    challenger: Arms
    champion: Arms | None
    # Challenger's over champion's, on the bounds that are finite under both; NaN with none.
    width_ratio: float = float("nan")
    # The requirements that the challenger was built to meet more strictly than the champion was.
    stricter: tuple[str, ...] = ()
    # The settings by which the two target different coverage, so that widths cannot be compared.
    different: tuple[str, ...] = ()
    # The champion's covariates that the study now excludes, or has dropped as a leak.
    barred: tuple[str, ...] = ()
    # The same results on the latest of those rows, where their order is known.
    challenger_latest: Arms | None = None
    champion_latest: Arms | None = None
    # With several outcomes, each one's own. The FCRs above are then of any outcome missed.
    outcomes: "Mapping[str, Contest]" = field(default_factory=dict)
    # Of one of those: the part of the FCR that the "challenger" and the "champion" gave it.
    parts: Mapping[str, float] = field(default_factory=dict)

    def miss(self, side: str, required: float) -> str | None:
        """How the "challenger" or the "champion" is shown to miss, overall or of late."""
        overall, latest = (getattr(self, name) or {} for name in (side, f"{side}_latest"))
        of_late = shown_miss(latest, required)
        misses = [shown_miss(overall, required), of_late and f"{of_late}, on the latest rows"]
        for name, one in self.outcomes.items():
            if side in one.parts and (own := one.miss(side, one.parts[side])):
                misses.append(f"{own}, for {quote(name)}")
        return next(filter(None, misses), None)


@dataclass(frozen=True)
class Verdict:
    promoted: bool
    reason: str
    # No model is known to meet the required FCR, so someone must look.
    alarm: bool = False
    # The judged rows show the champion's FCR to be above the required one.
    champion_misses: bool = False
    # It passed the gate, and something else keeps it from being promoted.
    held: bool = False


def stricter_guarantees(
    challenger: Mapping[str, Any], champion: Mapping[str, Any]
) -> tuple[str, ...]:
    """From the two estimators' parameters."""
    tighter = {"fcr": challenger["fcr"] < champion["fcr"]} | {
        name: (challenger[name] or 0) > (champion[name] or 0)
        for name in ("confidence", "hidden_confounding", "calibrate_groups")
    }
    return tuple(name for name, is_tighter in tighter.items() if is_tighter)


def held_back(verdict: Verdict, why: str) -> Verdict:
    """The verdict under a hold, which still says what the gate would have done."""
    if not verdict.promoted:
        return verdict
    would = verdict.reason.replace("Promoted:", "Otherwise it would be promoted:", 1)
    return replace(verdict, promoted=False, held=True, reason=f"Not promoted: {why} {would}")


def tolerated_fcr(required: float) -> float:
    """No number of rows can show that an FCR is exactly the required one; this they can."""
    return min(2 * required, required + 0.1, (1 + required) / 2)


def decide(contest: Contest, required: float) -> Verdict:
    challenger, champion = contest.challenger, contest.champion
    # A champion is not held to a requirement that it was not built for.
    champion_miss = None if contest.different else contest.miss("champion", required)

    def verdict(promoted: bool, reason: str, alarm: bool = False) -> Verdict:
        return Verdict(promoted, reason, alarm, champion_misses=bool(champion_miss))

    each = {f"values of {quote(name)}": one for name, one in contest.outcomes.items()}
    for counted, own in (each or {"outcomes": contest}).items():
        if (fewest := min((a.rows for a in own.challenger.values()), default=0)) < FEWEST_OUTCOMES:
            reason = (
                f"Not promoted: one arm has only {fewest} {counted} that no model has trained on, "
                f"and {FEWEST_OUTCOMES} are needed to judge. Add rows, or raise split.test."
            )
            return verdict(False, reason, alarm=champion is None)
    challenger_miss = contest.miss("challenger", required)
    not_shown = (
        f"The challenger is not shown to miss the required FCR of {required:g}; "
        f"its highest is {_highest(challenger)}."
    )
    if champion is None:
        if challenger_miss:
            reason = f"Not promoted, and there is no champion: the challenger {challenger_miss}."
            return verdict(False, reason, alarm=True)
        return verdict(True, f"Promoted: there was no champion. {not_shown}")

    unfit = champion_miss or _outdated(contest, required)
    if challenger_miss and unfit:
        reason = (
            f"Neither model meets the study's requirements. The champion {unfit}; the challenger "
            f"{challenger_miss}. The champion is unchanged, and should not be trusted to meet them."
        )
        return verdict(False, reason, alarm=True)
    if challenger_miss:
        return verdict(False, f"Not promoted: the challenger {challenger_miss}.")
    if unfit:
        return verdict(True, f"Promoted: the champion {unfit}. {not_shown}")
    return verdict(*_against_a_sound_champion(contest, required))


def shown_miss(arms: Arms, required: float) -> str | None:
    """A model is shown to miss where the whole 95% interval of its FCR is above the requirement."""
    if not (missing := {label: arm for label, arm in arms.items() if arm.fcr_low > required}):
        return None
    return f"has an FCR of {_highest(missing)}, above the required {required:g}"


def fcr_ceiling(arm: ArmResult) -> float:
    """The one-sided upper limit of the FCR that is too low with a chance of `RISK`.

    It is the Clopper-Pearson limit on as many effective rows as the arm's 95% interval rests on,
    and so allows for weights and repeated visits just as that interval does.
    """

    def limit(rows: float, level: float) -> float:
        return float(betaincinv(arm.fcr * rows + 1, (1 - arm.fcr) * rows, level))

    most = 2 * arm.rows
    if not arm.fcr < 1 or not limit(most, 0.975) < arm.fcr_high < limit(1, 0.975):
        return arm.fcr_high
    rows = brentq(lambda rows: limit(rows, 0.975) - arm.fcr_high, 1, most, rtol=1e-6)
    return limit(rows, 1 - RISK)


def _highest(arms: Arms) -> str:
    label, worst = max(arms.items(), key=lambda item: item[1].fcr)
    return f"{worst.fcr:.3f} ({worst.fcr_low:.3f} to {worst.fcr_high:.3f}) in arm {label}"


def _outdated(contest: Contest, required: float) -> str | None:
    """A champion that was built to a weaker or another requirement gets no benefit of the doubt."""
    if contest.different:
        return f"was built for another `{contest.different[0]}` than the study now asks for"
    if contest.barred:
        return f"uses {listing(contest.barred)}, which the study now leaves out"
    if untestable := [name for name in contest.stricter if name != "fcr"]:
        return f"was built with less `{untestable[0]}` than the study now asks for"
    worst = max(arm.fcr for arm in (contest.champion or {}).values())
    if contest.stricter and worst > required:
        return f"was built for a higher FCR than {required:g}, and has one of {worst:.3f}"
    return None


def _against_a_sound_champion(contest: Contest, required: float) -> tuple[bool, str]:
    """Bounds get narrower by missing more, so the burden of proof is on the narrower model."""
    narrower, widths = _is_narrower(contest)
    if not narrower:
        return False, f"Not promoted: the champion is not shown to miss, and {widths}."
    ceilings = {label: fcr_ceiling(arm) for label, arm in contest.challenger.items()}
    label, tolerated = max(ceilings, key=ceilings.__getitem__), tolerated_fcr(required)
    if ceilings[label] > tolerated:
        doubtful = contest.challenger[label]
        return False, (
            f"Not promoted: {widths}, but {doubtful.rows:,} outcomes in arm {label} do not show "
            f"that it is safe. Its FCR there is {doubtful.fcr:.3f} and may be as high as "
            f"{ceilings[label]:.3f}; to displace a champion it must be shown under {tolerated:g}."
        )
    return True, (
        f"Promoted: {widths}, and its FCR is shown to be under {tolerated:g} in every arm, with "
        f"{1 - RISK:.0%} confidence. Its highest is {_highest(contest.challenger)}, for a "
        f"required {required:g}."
    )


def _infinite_shares(contest: Contest) -> list[float]:
    each = [*contest.outcomes.values()] or [contest]
    sides = [one.challenger for one in each], [one.champion or {} for one in each]
    return [
        float(np.mean([a.infinite_share for arms in side for a in arms.values()])) for side in sides
    ]


def _is_narrower(contest: Contest) -> tuple[bool, str]:
    for name, one in contest.outcomes.items():
        ours, theirs = _infinite_shares(one)
        if one.width_ratio > 1 / _NARROWER or ours > theirs + _SAME_SHARE:
            return False, f"for {quote(name)} {_is_narrower(one)[1]}"
    ours, theirs = _infinite_shares(contest)
    if abs(ours - theirs) > _SAME_SHARE:
        why = f"{ours:.1%} of the challenger's bounds are infinite, against {theirs:.1%}"
        return ours < theirs, why
    if np.isnan(ratio := contest.width_ratio):
        return False, "there are no finite widths to compare"
    return ratio <= _NARROWER, f"the challenger's mean width is {ratio:.1%} of the champion's"
