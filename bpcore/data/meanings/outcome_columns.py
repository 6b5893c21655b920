"""Columns that are part of the outcome: how long it was counted for, and when it came."""

import re

import numpy as np

from bpcore.data.dates import as_days
from bpcore.data.meanings.suspicion import Inspected, Suspicion, as_indicator, rank_correlation
from bpcore.data.names import flag, quote
from bpcore.data.words import NAMED_AS_EARLIER, name_words
from bpcore.numerics.arrays import Floats

_SPAN = r"(time|years?|yrs?|months?|weeks?|days?|hours?|nights?|duration|length|period)"
_WATCHED = r"(at ?risk|follow(ed)?( ?up)?|fu|observ\w+|obs|on study|expos\w+|monitored|enrolled)"
_AT_RISK = re.compile(
    rf"(.+ )?((person|patient|pt|catheter|bed) ?{_SPAN}|{_SPAN} (of |under )?{_WATCHED}"
    rf"|{_WATCHED} ?{_SPAN})( .+)?|exposure|follow ?up|p ?y(rs?|ears)?|ptime"
)
_A_TIME = re.compile(rf"\b({_SPAN}|fu ?time|offset|tar|trtdur\w*)\b")
_ENDS = re.compile(
    r"\b(end\w*|stop\w*|exit|death|died|dod|discharge\w*|censor\w*|event|outcome|relapse"
    r"|last (contact|seen|follow ?up|known))\b"
)
BEGINS = re.compile(r"\b(start\w*|begin|index|random\w*|enrol\w*|admi\w+|entry|treat\w*|surgery)\b")
# By judgement: a z statistic that chance seldom gives, a correlation that an age alone seldom
# does, and a gap in years that is an age.
_CLEAR, _STRONG, _AN_AGE = 3.0, 0.3, 15
# The least power of the time by which a count grows: with a name that says so, and without.
_IN_PROPORTION = 0.2, 0.5


def time_at_risk(table: Inspected) -> Suspicion | None:
    counts = table.y[~np.isnan(table.y)]
    is_count = len(np.unique(counts)) > 2 and (counts >= 0).all() and (counts % 1 == 0).all()
    if table.has_events or not is_count:
        return None
    for name in map(str, table.frame):
        words = name_words(name)
        is_named, values = bool(_AT_RISK.fullmatch(words)), table.numbers(name)
        if not (is_named or _A_TIME.search(words)) or NAMED_AS_EARLIER.search(words):
            continue
        if values is None or (values < 0).any() or _z(values, table.y) <= _CLEAR:
            continue
        # Any other time must also differ between the arms, as only then does it mislead.
        differs = abs(_z(values, table.arm.astype(float))) > _CLEAR
        power = _power(values, table.y)
        if power > _IN_PROPORTION[0] if is_named else differs and power > _IN_PROPORTION[1]:
            return Suspicion(
                (name,),
                "looks like time at risk",
                f"{quote(name)} looks like the time at risk over which {quote(table.outcome)} was "
                "counted. An arm that was followed for longer then has more, whatever it does.",
                f"If so, give {flag('exposure', name)}, and the outcome becomes a rate.",
                "If so, divide the outcome by it, and leave it out of X.",
            )
    return None


def _power(time: Floats, count: Floats) -> float:
    """1 where the count grows in proportion to the time, between its lowest and highest thirds."""
    known = ~np.isnan(time + count)
    time, count = time[known], count[known]
    low, high = time <= np.quantile(time, 1 / 3), time >= np.quantile(time, 2 / 3)
    growth = [np.log((one[high].mean() + 1e-9) / (one[low].mean() + 1e-9)) for one in (count, time)]
    return float(growth[0] / max(growth[1], 1e-9))


def late_dates(table: Inspected) -> Suspicion | None:
    """A date by which the outcome was known, as the end of follow-up is."""
    days = {
        str(name): as_days(column, "a date")
        for name, column in table.frame.items()
        if column.dtype.kind == "M"
    }
    for name in (name for name in table.covariates if name in days):
        words = name_words(name)
        ends = bool(_ENDS.search(words))
        if NAMED_AS_EARLIER.search(words) or (BEGINS.search(words) and not ends):
            continue
        starts = [
            other for other in days if other != name and _comes_after(days[name], days[other])
        ]
        starts = [other for other in starts if BEGINS.search(name_words(other))] or starts
        start = min(starts, key=lambda other: np.nanmedian(days[name] - days[other]), default=None)
        gap = days[name] - (0 if start is None else days[start])
        strong = start is not None and abs(rank_correlation(gap, table.y)) > _STRONG
        if abs(_z(gap, table.y)) > _CLEAR and (ends or strong):
            is_last = not any(_comes_after(days[k], days[name]) for k in days if k != name)
            return _late_date(table, name, start, is_last)
    return None


def _late_date(table: Inspected, name: str, start: str | None, is_last: bool) -> Suspicion:
    flags, python = f"give {flag('exclude', name)}.", "leave it out of X."
    if (
        start
        and is_last
        and not table.has_events
        and as_indicator(table.frame.assign(y=table.y)["y"]) is not None
    ):
        timed = " ".join(map(flag, ("outcome", "start", "event"), (name, start, table.outcome)))
        flags = f"study the time to the event instead, with {timed}."
        python = f"pass the days from {quote(start)} to it as y, and the outcome as the event."
    after = (
        f"is later than {quote(start)}, and the time between them" if start else "is a date that"
    )
    return Suspicion(
        (name,),
        "may come after treatment",
        f"{quote(name)} may come after treatment: it {after} tells of the outcome. To adjust for "
        "it can hide the whole effect.",
        f"If it did come after, {flags} If it was known before treatment, keep it.",
        f"If it did come after, {python} If it was known before treatment, keep it.",
    )


def _comes_after(later: Floats, earlier: Floats) -> bool:
    gap = (later - earlier)[~np.isnan(later - earlier)]
    return bool(len(gap) and (gap >= 0).mean() > 0.98 and np.median(gap) < _AN_AGE * 365)


def _z(values: Floats, y: Floats) -> float:
    return rank_correlation(values, y) * float(np.sqrt((~np.isnan(values + y)).sum()))
