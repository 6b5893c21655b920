"""Whether an arm's bounds held on the test rows, in a few words."""

import math
from dataclasses import dataclass

from bpcore.evaluation import ArmResult


@dataclass(frozen=True)
class Verdict:
    # A class of the page's style sheet, and the words that go with its colour.
    tone: str
    label: str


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


def arm_verdict(result: ArmResult, required: float, unflagged_only: bool) -> Verdict:
    found = verdict(result.guaranteed(unflagged_only), required)
    return Verdict(found.tone, f"unflagged: {found.label}") if unflagged_only else found
