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
# By judgement. Of people with several rows, where these are two eyes or many teeth, at most a half
# have exactly one censored, and then many have more.
_FEWEST_PEOPLE, _ONE_CENSORED, _SEVERAL_CENSORED = 10, 0.65, 0.03


@dataclass(frozen=True)
class Gaps:
    kept: Bools
    note: str
    warnings: tuple[str, ...] = ()


def find_gaps(
    frame: pd.DataFrame, treatment: Any, person: Ints, found: Outcomes, date: Floats | None
) -> Gaps | None:
    """`found` must not yet be cut at a horizon, which hides who was censored after it."""
    censored = found.recorded & np.isnan(found.y) & (found.followed is not None)
    rows, open_ended = np.bincount(person), np.bincount(person, censored)
    several = open_ended[rows > 1]
    if (
        len(several) < _FEWEST_PEOPLE
        or (several == 1).mean() < _ONE_CENSORED
        or (several > 1).mean() > _SEVERAL_CENSORED
    ):
        return None
    seen = (
        f"The rows look like {REPEATED_EVENTS}, since each person has one that is "
        "censored. The answers are for the time to a person's next event from the start."
    )
    alike = Gaps(
        ~censored | (rows == open_ended)[person],
        f"{seen} A censored gap counts only for those with no other, and each person counts once "
        "(Wang and Chang, 1999). This assumes that a person's later gaps are like their first.",
    )
    if date is None and not _varies(person, frame.assign(bp_treatment=np.asarray(treatment))):
        return alike
    if (order := _order(person, censored & (rows > 1)[person], date)) is None:
        warning = (
            f"The rows are {REPEATED_EVENTS}, their covariates or treatment change from "
            "gap to gap, and their order cannot be told. The answers may be biased. Sort each "
            "person's rows by time, or give their dates."
        )
        return Gaps(alike.kept, alike.note, (warning,))
    first = (pd.Series(order).groupby(person).rank(method="first") == 1).to_numpy()
    return Gaps(first, f"{seen} Only each person's first gap is used.")


def _order(person: Ints, last: Bools, date: Floats | None) -> Floats | None:
    """By date, or else down or up the file, whichever puts the censored gaps last."""
    place = np.arange(len(person), dtype=float)
    for order in (*([] if date is None else [np.nan_to_num(date, nan=np.inf)]), place, -place):
        rank = pd.Series(order).groupby(person).rank(ascending=False).to_numpy()
        if (rank[last] == 1).mean() > 0.9:
            return order
    return None


def _varies(person: Ints, table: pd.DataFrame) -> bool:
    hashes = pd.util.hash_pandas_object(table, index=False)
    return bool((hashes.groupby(person).nunique() > 1).any())
