"""When each row's treatment began, and which rows are too new to have an outcome."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.data.context import PACKED_YEARS
from bpcore.data.dates import as_days, holds_dates
from bpcore.data.numbers import as_numbers
from bpcore.data.outcomes import called
from bpcore.data.table import Data
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats

# The log likelihood ratio at which outcomes go missing more often after some date. Chance passes
# it about once in a thousand. Where next to none of the earlier outcomes are missing, less will do
# to go further back: those few are not dropouts, but the longest stays.
_SURELY_RISES, _MAY_RISE, _NO_DROPOUT = 9.0, 3.0, 0.03
# By judgement. Outcomes are still awaited where most of the newest rows lack one, and to leave
# those dates out costs no more than this share of the outcomes.
_MOSTLY_MISSING, _MOST_LOST = 0.5, 0.25
# By judgement: a share of rows with no date that could hide a change.
_MANY_UNDATED = 0.02
_MOST_YEARS = 60
YEAR_IN_DAYS = 365.25
_MONTH = r"\d{4}-\d\d"


@stored("timeline")
@dataclass(frozen=True)
class Timeline:
    # Whether dates are days since 1970, and not numbers of the user's own, such as years.
    calendar: bool
    # Where the outcome has changed: the date from which rows count.
    since: float | None = None
    # The name under which new rows may give their date.
    column: str | None = None

    def value(self, date: float) -> pd.Timestamp | float:
        if self.calendar:
            return pd.Timestamp(round(date * 86_400), unit="s")
        return int(date) if float(date).is_integer() else float(date)

    def words(self, date: float) -> str:
        return str(self.value(date)).removesuffix(" 00:00:00")

    def years(self, date: Floats) -> tuple[float, ...]:
        """The lengths that a year might have in the dates' units. A wrong guess only offers a
        season that the rows will not show."""
        known = date[~np.isnan(date)]
        if self.calendar or not len(known):
            return (YEAR_IN_DAYS,)
        for year in PACKED_YEARS:
            month = known % year // (year / 100)
            if (
                (known // year >= 1900) & (known // year <= 2100) & (month >= 1) & (month <= 12)
            ).all():
                return (year,)
        if ((known >= 1900) & (known <= 2100)).all():
            return (1.0,) if (known % 1).any() else ()
        # Years, months, weeks, days, seconds or milliseconds.
        seconds = YEAR_IN_DAYS * 86_400
        lengths = 1.0, 12.0, YEAR_IN_DAYS / 7, YEAR_IN_DAYS, seconds, 1000 * seconds
        finest = 0 if (known % 1).any() else 1
        return tuple(one for one in lengths if one > finest and np.ptp(known) <= _MOST_YEARS * one)

    def current(self, date: Floats) -> Bools:
        """After a change, a row with no date cannot be shown to speak for today."""
        return np.ones(len(date), dtype=bool) if self.since is None else date >= self.since


def read_dates(column: pd.Series) -> tuple[Timeline, Floats]:
    """A blank becomes NaN."""
    name, label = called("dates", column), column.name if isinstance(column.name, str) else None
    if column.dtype.kind == "O" and column.dropna().astype(str).str.fullmatch(_MONTH).all():
        column = column.map("{}-01".format, na_action="ignore")
    if holds_dates(column):
        return Timeline(column.dtype.kind != "m", column=label), as_days(column, name)
    mend = "Write dates as 2024-01-31, or as numbers that rise with time."
    numbers = as_numbers(column, name, mend)
    if _ends_in_a_year(numbers[~np.isnan(numbers)]):
        raise InputError(
            f"The values of {name} seem to end in the year, and so are out of order. {mend}"
        )
    return Timeline(False, column=label), numbers


def _ends_in_a_year(numbers: Floats) -> bool:
    """As 31012024 and 1.2024 do."""
    digits = (numbers * 10_000).round() if (numbers < 13).all() else numbers
    head, year = np.divmod(digits, 10_000)
    return len(np.unique(head)) > 2 and bool(((head >= 1) & (year >= 1900) & (year <= 2100)).all())


def awaited(date: Floats, recorded: Bools) -> Bools:
    """The newest rows, where most have no outcome yet. Those among them that have one are marked
    too, since the outcomes that come first, as after a short stay, may differ from the rest."""
    dated = ~np.isnan(date)
    values, place = np.unique(date[dated], return_inverse=True)
    rows, missing = (np.bincount(place, w).astype(float) for w in (None, ~recorded[dated]))
    end = len(values)
    starts = []
    needed = _SURELY_RISES
    while (start := _rise(rows[:end], missing[:end], needed)) is not None:
        starts.append(end := start)
        dropout = missing[:end].sum() > _NO_DROPOUT * rows[:end].sum()
        needed = _SURELY_RISES if dropout else _MAY_RISE
    affordable = [k for k in starts if (rows - missing)[k:].sum() <= _MOST_LOST * recorded.sum()]
    if not affordable:
        return np.zeros(len(date), dtype=bool)
    newest = _later_rise(rows, missing, starts[0])
    if missing[newest:].sum() < _MOSTLY_MISSING * rows[newest:].sum():
        return np.zeros(len(date), dtype=bool)
    return date >= values[affordable[-1]]


def _later_rise(rows: Floats, missing: Floats, start: int) -> int:
    while (further := _rise(rows[start:], missing[start:], _SURELY_RISES)) is not None:
        start += further
    return start


def _rise(rows: Floats, missing: Floats, needed: float) -> int | None:
    """The date from which outcomes are most clearly missing more often than before it."""

    def likelihood(count: Floats, total: Floats) -> Floats:
        share = np.clip(count / total, 1e-12, 1 - 1e-12)
        return count * np.log(share) + (total - count) * np.log1p(-share)

    if len(rows) < 2:
        return None
    before = np.cumsum(missing)[:-1], np.cumsum(rows)[:-1]
    after = missing.sum() - before[0], rows.sum() - before[1]
    gain = likelihood(*before) + likelihood(*after) - likelihood(missing.sum(), rows.sum())
    gain *= after[0] / after[1] > before[0] / before[1]
    return int(gain.argmax()) + 1 if gain.max() > needed else None


def undated_warnings(rows: Data) -> list[str]:
    if rows.date is None or (undated := np.isnan(rows.date)).mean() <= _MANY_UNDATED:
        return []
    return [
        f"{undated.sum():,} rows have no date, so a change in the outcome would not show "
        "in them. If they are the newest, the FCR may not hold today."
    ]
