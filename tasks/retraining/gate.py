"""The rule by which a challenger becomes the champion."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcore.evaluation import ArmResult

# With fewer outcomes than this in an arm, the interval is so wide that any model would pass.
FEWEST_OUTCOMES = 20
# Shares of rows without finite bounds that differ by less than this count as the same.
_SAME_SHARE = 0.01

Arms = Mapping[str, ArmResult]


@dataclass(frozen=True)
class Contest:
    """Both models' results on the same rows, with the same weights."""

    rows: int
    challenger: Arms
    champion: Arms | None
    # Challenger's over champion's, on the bounds that are finite under both; NaN with none.
    width_ratio: float = float("nan")
    # The promises that the challenger was built to keep more strictly than the champion was.
    stricter: tuple[str, ...] = ()


@dataclass(frozen=True)
class Verdict:
    promoted: bool
    reason: str
    # No model is known to meet the required FCR, so someone must look.
    alarm: bool = False


def stricter_promises(
    challenger: Mapping[str, Any], champion: Mapping[str, Any]
) -> tuple[str, ...]:
    """From the two estimators' parameters."""
    tighter = {"fcr": challenger["fcr"] < champion["fcr"]} | {
        name: (challenger[name] or 0) > (champion[name] or 0)
        for name in ("confidence", "hidden_confounding", "calibrate_groups")
    }
    return tuple(name for name, is_tighter in tighter.items() if is_tighter)


def decide(contest: Contest, required: float) -> Verdict:
    challenger, champion = contest.challenger, contest.champion
    if (fewest := min((arm.rows for arm in challenger.values()), default=0)) < FEWEST_OUTCOMES:
        reason = (
            f"Not promoted: one arm has only {fewest} outcomes that no model has trained on, and "
            f"{FEWEST_OUTCOMES} are needed to judge. Add rows, or raise split.test."
        )
        return Verdict(False, reason, alarm=champion is None)
    challenger_miss = _miss(challenger, required)
    if champion is None:
        if challenger_miss:
            reason = f"Not promoted, and there is no champion: the challenger {challenger_miss}."
            return Verdict(False, reason, alarm=True)
        return Verdict(True, "Promoted: it meets the required FCR, and there was no champion.")

    champion_miss = _miss(champion, required) or _outdated(champion, required, contest.stricter)
    if challenger_miss and champion_miss:
        reason = (
            f"Neither model meets the required FCR. The champion {champion_miss}; the challenger "
            f"{challenger_miss}. The champion is unchanged, and its bounds should not be trusted."
        )
        return Verdict(False, reason, alarm=True)
    if challenger_miss:
        return Verdict(False, f"Not promoted: the challenger {challenger_miss}.")
    if champion_miss:
        return Verdict(
            True, f"Promoted: it meets the required FCR, and the champion {champion_miss}."
        )
    return _by_width(challenger, champion, contest.width_ratio)


def _miss(arms: Arms, required: float) -> str | None:
    """A model misses only where the whole 95% interval of its FCR is above the requirement."""
    label, worst = max(arms.items(), key=lambda item: item[1].fcr_low)
    if worst.fcr_low <= required:
        return None
    return (
        f"has an FCR of {worst.fcr:.3f} ({worst.fcr_low:.3f} to {worst.fcr_high:.3f}) in arm "
        f"{label}, above the required {required:g}"
    )


def _outdated(champion: Arms, required: float, stricter: tuple[str, ...]) -> str | None:
    """A champion that was built to promise less gets no benefit of the doubt."""
    if untestable := [name for name in stricter if name != "fcr"]:
        return f"was built with less `{untestable[0]}` than the study now asks for"
    worst = max(arm.fcr for arm in champion.values())
    if stricter and worst > required:
        return f"was built for a higher FCR than {required:g}, and has one of {worst:.3f}"
    return None


def _by_width(challenger: Arms, champion: Arms, ratio: float) -> Verdict:
    ours, theirs = (
        float(np.mean([arm.infinite_share for arm in arms.values()]))
        for arms in (challenger, champion)
    )
    if abs(ours - theirs) > _SAME_SHARE:
        narrower = ours < theirs
        why = f"{ours:.1%} of the challenger's bounds are infinite, against {theirs:.1%}"
    else:
        narrower = bool(ratio < 1)
        why = f"the challenger's mean width is {ratio:.1%} of the champion's"
    outcome = "Promoted" if narrower else "Not promoted"
    return Verdict(narrower, f"{outcome}: both meet the required FCR, and {why}.")
