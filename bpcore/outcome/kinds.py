"""Choose the class of an outcome: a number, a yes or no, or a time."""

from dataclasses import replace
from typing import TypeAlias

from bpcore.data.cohort import Cohort
from bpcore.data.events import EventLabel
from bpcore.numerics.arrays import Bools
from bpcore.outcome.limits import Limits, check_within, find_limits
from bpcore.outcome.number import Number
from bpcore.outcome.time import Time
from bpcore.outcome.transform import LINEAR, Transform
from bpcore.outcome.yes_or_no import YesOrNo

OutcomeKind: TypeAlias = Number


def outcome_kind(
    limits: Limits, horizon: float | None, event_label: EventLabel | None
) -> OutcomeKind:
    """From what a model file holds."""
    if horizon is not None:
        return Time(limits, horizon, event_label)
    return YesOrNo(limits) if limits.binary else Number(limits)


def find_outcome(
    cohort: Cohort,
    may_see: Bools,
    outcome_range: object = "auto",
    side: str = "auto",
    transform: Transform = LINEAR,
) -> tuple[OutcomeKind, list[str]]:
    """From the rows `may_see`, with a sentence for each thing that was inferred."""
    if side == "auto":
        side = "both" if cohort.event_label is None else "lower"
    check_within(cohort.y[cohort.seen], outcome_range)
    # With no outcome among them the fit is refused, and that needs the limits for its message.
    y = cohort.y[cohort.seen & (may_see | (not cohort.seen[may_see].any()))]
    limits, notes = find_limits(y, outcome_range, side, cohort.horizon)
    limits = replace(limits, transform=transform)
    return outcome_kind(limits, cohort.horizon, cohort.event_label), notes
