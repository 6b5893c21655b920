"""With dates: which rows still speak for today."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bpcore.data.cohort import Cohort
from bpcore.data.names import listing, quote
from bpcore.data.splits import Splits
from bpcore.errors import FCRNotMetError
from bpcore.nuisance.change import Change, find_change
from bpcore.nuisance.propensity import is_learnable
from bpcore.numerics.splits import at_most, generator, renumbered
from bpcore.outcome.kinds import OutcomeKind

# A limit on time.
_MOST_ROWS = 100_000


def fit_change(cohort: Cohort, splits: Splits, outcome: OutcomeKind, seed: int) -> Change | None:
    """In the residuals of a model that is told neither the dates nor any calibration row."""
    if cohort.date is None:
        return None
    rng = generator(seed, "change")
    rows = at_most(np.flatnonzero(splits.training & cohort.recorded), _MOST_ROWS, rng)
    data, fold = cohort.take(rows).with_dose(), renumbered(splits.fold[rows])
    # Too few rows to cross-fit are refused later, with the reason.
    if not len(rows) or not is_learnable(np.eye(data.arm_count)[data.arm], fold):
        return None
    residuals = outcome.standardised_residuals(data, fold, seed)
    return find_change(data, residuals, outcome.has_own_shape(data), rng)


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
        f"{change_in_words(cohort, change)} The promise and the effects rest on the "
        f"{len(rows):,} rows since then, and not on the other {len(cohort) - len(rows):,}. "
        "They are means over that time, and lag behind a drift that goes on."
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
