"""With dates: which rows still speak for today."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bpcore.data.cohort import Cohort
from bpcore.data.context import HALF_YEAR, SEASON, TREND, date_blocks
from bpcore.data.names import listing, quote
from bpcore.data.table import Data
from bpcore.errors import FCRNotMetError
from bpcore.nuisance.change import Change, find_change
from bpcore.nuisance.context import ContextRegression
from bpcore.numerics.arrays import Floats
from bpcore.numerics.splits import generator
from bpcore.outcome.kinds import OutcomeKind
from bpcore.outcome.model import Pilot

# By judgement: a cut starves an arm that keeps less than this part of its share of the rows.
_STARVED = 0.6


def fit_change(data: Data, pilot: Pilot, seed: int) -> Change | None:
    """`pilot` is of these rows."""
    if data.date is None:
        return None

    def search(residuals: Floats) -> Change | None:
        return find_change(data, residuals, pilot.with_scale, generator(seed, "change"))

    if (change := search(pilot.standardised)) is None:
        return None
    blocks = date_blocks(data)
    waves = {name: block for name, block in blocks.items() if name in (SEASON, HALF_YEAR)}
    plain = ContextRegression(data, Pilot(pilot.standardised, pilot.standardised, False))
    # A season is no change, though the latest months differ from the rest.
    of_arm = np.eye(data.arm_count)[data.arm][:, 1:, None]
    by_arm = {
        f"{name} by arm": (of_arm * one[:, None]).reshape(len(data), -1)
        for name, one in waves.items()
    }
    if waves and (kept := plain.selected(waves | by_arm)):
        waves |= {name: block for name, block in by_arm.items() if name in kept}
        if (change := search(plain.fit(waves)[2])) is None:
            return None
    # Nor is a steady drift, where one arm took over meanwhile: only the past can compare the arms.
    since = data.date >= change.since
    shares = [
        np.bincount(data.arm[rows], None, data.arm_count) / rows.sum()
        for rows in (since, since | True)
    ]
    if TREND in blocks and (shares[0] < _STARVED * shares[1]).any():
        drift, jump = (
            plain.fit(waves | {TREND: one})[2]
            for one in (blocks[TREND], since[:, None].astype(float))
        )
        if drift @ drift < jump @ jump and search(drift) is None:
            return None
    return change


def since_change(cohort: Cohort, outcome: OutcomeKind, change: Change) -> Cohort:
    """The rows since the change, with a warning that says so."""
    assert cohort.timeline is not None and cohort.date is not None
    timeline = replace(cohort.timeline, since=change.since)
    rows = cohort.take(timeline.current(cohort.date))
    had = np.bincount(rows.arm[rows.seen], minlength=rows.arm_count)
    if absent := [label for label, count in zip(rows.arms, had, strict=True) if not count]:
        raise FCRNotMetError(
            f"No row since then has an outcome in arm {listing(absent)}, so nothing says "
            "what that arm does today."
        )
    warning = (
        f"{change_in_words(cohort, change)} The calibration rests on the "
        f"{len(rows):,} rows since then, and not on the other {len(cohort) - len(rows):,}. "
        "It and the effects are means over that time, and lag behind a drift that goes on."
    )
    outcome.check_recent(rows)
    return replace(rows.recounted(), timeline=timeline, warnings=(warning, *rows.warnings))


@contextmanager
def telling_of(told: str) -> Iterator[None]:
    """A refusal for too few rows makes no sense without any change that left so few."""
    try:
        yield
    except FCRNotMetError as refusal:
        if not told:
            raise
        raise FCRNotMetError(
            f"{told} Only the rows since then speak for today. {refusal}"
        ) from refusal


def change_in_words(cohort: Cohort, change: Change) -> str:
    assert cohort.timeline is not None
    where = "" if change.arm is None else f", most clearly in arm {quote(cohort.arms[change.arm])}"
    return (
        f"The outcome has changed over time: its {change.aspect} "
        f"{'rose' if change.rose else 'fell'}{where}, and shows no more change from "
        f"{cohort.timeline.words(change.since)} on."
    )
