"""Rows that are the gaps between one person's repeated events, such as admissions.

A person's last gap is always censored, and their short gaps are the ones that fit into the
follow-up. Taken as they come, the gaps make times look too long.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.outcomes import Outcomes
from bpcore.numerics.arrays import Bools, Floats, Ints

LATER_GAP, REPEATED_EVENTS = "a later gap between events", "gaps between repeated events"
# By judgement. Where rows are two eyes or many teeth, many of those with few rows have no censored
# one, or else many have several.
_FEWEST_PEOPLE, _ONE_CLOSING, _SEVERAL_CLOSING = 10, 0.8, 0.03


@dataclass(frozen=True)
class Gaps:
    kept: Bools
    note: str
    warnings: tuple[str, ...] = ()


def find_gaps(
    frame: pd.DataFrame, treatment: Any, person: Ints, found: Outcomes, date: Floats | None
) -> Gaps | None:
    """`found` must not yet be cut at a horizon, which hides who was censored after it."""
    if found.followed is None:
        return None
    censored, terminal = found.recorded & np.isnan(found.y), _terminal(person, found)
    rows, closing = np.bincount(person), np.bincount(person, censored | terminal)
    # Those with the most rows may have met a limit on the events that are recorded.
    unfinished = (rows < rows.max()) & (np.bincount(person, ~found.recorded) == 0)
    if (
        min(unfinished.sum(), (rows > 1).sum()) < _FEWEST_PEOPLE
        or (closing[unfinished] == 1).mean() < _ONE_CLOSING
        or (closing[rows > 1] > 1).mean() > _SEVERAL_CLOSING
    ):
        return None
    seen = (
        f"The rows look like {REPEATED_EVENTS}, since each person has one that ends their "
        "follow-up. The answers are for the time to a person's next event from the start."
    )
    alike = Gaps(
        ~censored | (rows == np.bincount(person, censored))[person],
        f"{seen} A censored gap counts only for those with no other, and each person counts once "
        "(Wang and Chang, 1999). This assumes that a person's later gaps are like their first.",
    )
    # A date of entry, which is the same on all of a person's rows, tells nothing of their order.
    if date is not None and not _varies(person, pd.DataFrame({"date": date})):
        date = None
    varies = _varies(person, frame.assign(bp_treatment=np.asarray(treatment)))
    if date is None and not varies and not terminal.any():
        return alike
    last = (censored | terminal) & (rows > 1)[person]
    if (order := _order(person, last, date, found.y)) is None:
        warning = (
            f"The rows are {REPEATED_EVENTS}. A person's later gaps are not like their first, and "
            "their order cannot be told. The answers may be biased. Give the date on which each "
            "gap began, or keep only each person's first."
        )
        return Gaps(alike.kept, alike.note, (warning,))
    first = (pd.Series(order).groupby(person).rank(method="first") == 1).to_numpy()
    return Gaps(first, f"{seen} Only each person's first gap is used.")


def _terminal(person: Ints, found: Outcomes) -> Bools:
    """The rows of any cause, such as death, that nobody has twice though another recurs."""
    if found.cause is None:
        return np.zeros(len(person), dtype=bool)
    happened = ~np.isnan(found.y)
    causes = np.unique(found.cause[happened])
    once = [k for k in causes if np.bincount(person[happened & (found.cause == k)]).max() == 1]
    return happened & np.isin(found.cause, once) & (len(once) < len(causes))


def _order(person: Ints, last: Bools, date: Floats | None, gap: Floats) -> Floats | None:
    """By date, or else down or up the file, whichever puts the closing gaps last."""
    place = np.arange(len(person), dtype=float)
    steps = pd.Series(np.where(last, np.nan, gap)).groupby(person).diff().dropna()
    by_length = len(steps) >= _FEWEST_PEOPLE and max((steps > 0).mean(), (steps < 0).mean()) > 0.9
    orders = [] if date is None else [np.nan_to_num(date, nan=np.inf)]
    for order in (*orders, *(() if by_length else (place, -place))):
        rank = pd.Series(order).groupby(person).rank(ascending=False).to_numpy()
        if last.any() and (rank[last] == 1).mean() > 0.9:
            return order
    return None


def _varies(person: Ints, table: pd.DataFrame) -> bool:
    hashes = pd.util.hash_pandas_object(table, index=False)
    return bool((hashes.groupby(person).nunique() > 1).any())
