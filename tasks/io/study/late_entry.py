"""Notice people who had to last until some time to be in the study, or in their arm."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bpcore.data.dates import as_days
from bpcore.data.names import quote
from bpcore.data.words import DAYS_IN, name_words, unit_of_time
from bpcore.numerics.arrays import Bools, Floats, Ints

_ENTRY_NAME = re.compile(
    r"entry|enter|trunc|enrol|recruit|inclusion|delay|wait|\b(left|lag|t0|time ?0|time1)\b"
)
# Anything may start. It is an entry only if a whole arm has it.
_START_NAME = re.compile(r"start|begin|initiat")
_HARM_NAME = re.compile(r"toxic|adverse|side effect|\bs?ae\b")
# These are bounded by a person's time too, but nobody had to reach them.
_LENGTH_NAME = re.compile(
    r"dur(?!e|al)|\b(on|total|last|stop|end)\b|^(?!.*\b(first|to|until)\b).*(dose|cycle|expos)"
)
# So many people would have left before their entry, had the two been unrelated.
_TELLING_ROWS = 5
_MOST_DATES, _ROWS = 12, 50_000


def entry_column(
    frame: pd.DataFrame, free: Sequence[str], times: Floats, arm: Ints
) -> tuple[str, str] | None:
    """A column that nobody's time falls short of, though by chance many would; and a warning."""
    some = slice(None, None, len(times) // _ROWS + 1)
    frame, times, arm = frame.iloc[some], times[some], arm[some]
    ordered = np.sort(times[~np.isnan(times)])
    arms = [arm == k for k in np.unique(arm[arm >= 0])]
    for name, entry in _candidates(frame, free):
        late = (entry > 0) & ~np.isnan(times)
        if not _may_be_entry(name_words(name), entry, late, arms):
            continue
        for scale in _scales(frame[name]):
            scaled = entry[late] * scale
            by_chance = ordered.searchsorted(scaled).sum() / max(len(ordered), 1)
            # Each further unit that is tried is another chance of a false alarm.
            is_telling = by_chance >= _TELLING_ROWS * (1 if scale == 1 else 2)
            is_reached = (scaled > times[late]).sum() <= by_chance / 10
            if is_telling and is_reached and (scaled < times[late]).mean() >= 0.8:
                return name, _warning(name, float(late.mean()))
    return None


def _may_be_entry(words: str, entry: Floats, late: Bools, arms: list[Bools]) -> bool:
    if _HARM_NAME.search(words):
        return False
    if _ENTRY_NAME.search(words):
        return True
    if _START_NAME.search(words) and any(np.isnan(entry[own]).mean() < 0.1 for own in arms):
        return True
    shares = [late[own].mean() for own in arms]
    in_one_arm = min(shares) < 0.02 and max(shares) > 0.9 and len(set(entry[late])) > 2
    return in_one_arm and not _LENGTH_NAME.search(words)


def _scales(column: pd.Series) -> list[float]:
    """What would put the column in the outcome's unit, whichever that is."""
    unit = "day" if column.dtype.kind in "mM" else unit_of_time(column.name)
    return [DAYS_IN[unit] / days for days in DAYS_IN.values()] if unit else [1.0]


def _candidates(frame: pd.DataFrame, free: Sequence[str]) -> Iterator[tuple[str, Floats]]:
    dates = [name for name in free if frame[name].dtype.kind == "M"][:_MOST_DATES]
    for name in free:
        column = frame[name]
        if column.dtype.kind in "iuf":
            yield name, column.to_numpy(float, na_value=np.nan)
        elif column.dtype.kind == "m":
            yield name, as_days(column, name)
        elif name in dates:
            # The time may be counted from any other date.
            for origin in dates:
                yield name, as_days(column, name) - as_days(frame[origin], origin)


def _warning(name: str, late: float) -> str:
    return (
        f"Column {quote(name)} looks like delayed entry: {late:.0%} of people have a value above "
        "0, and their times do not fall short of it. They had to survive until then to be counted "
        "(immortal time), which this fit does not allow for. Times look too long, and an arm that "
        "enters later looks better even if it does nothing. Neither keeping the column nor "
        "excluding it mends that. Choose a landmark time by which most had entered, keep the "
        "people who had entered by then and were still followed, and count their time from it."
    )
