"""A row's context: when and where it was treated, as terms of a regression."""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.conformal.clustering import WHOLLY_ASSIGNED, intraclass_correlation
from bpcore.data.table import Data
from bpcore.numerics.arrays import Floats

# By judgement: the years that it takes to tell a season from a drift.
_FEWEST_YEARS = 1.2
# By judgement: the rows that repay a knot, and those that repay a level for each of a few dates.
_ROWS_A_KNOT, _MOST_KNOTS, _ROWS_A_DATE, _FEW_DATES = 150, 8, 20, 24
_BY_CHANCE = 0.1
# The length of a year where dates are written as 20240131, and as 202401.
PACKED_YEARS = 10_000.0, 100.0
TREND, BENDS, SEASON, HALF_YEAR, HABITS = "trend", "bends", "season", "half year", "habits"


@stored("date_terms")
@dataclass(frozen=True)
class DateTerms:
    first: float
    today: float
    # The length of a year in the dates' units, where they span enough years to show a season.
    year: float | None

    @classmethod
    def fit(cls, data: Data) -> "DateTerms | None":
        if data.date is None or np.isnan(data.date).all():
            return None
        # Not the very ends, which a slip of the pen could set.
        first, today = np.nanquantile(data.date, [0.005, 0.995], method="nearest").tolist()
        if today == first:
            return None
        ends = np.array([first, today])
        ways = [
            cls(first, today, year)
            for year in data.years
            if np.ptp(_in_years(ends, year)) >= _FEWEST_YEARS
        ]
        # Only a season that the treatment follows can confound it, and no outcome is read.
        return max(ways, key=lambda way: way.explains(data), default=cls(first, today, None))

    def explains(self, data: Data) -> float:
        """The most of any treatment term's variance that the season accounts for."""
        assert data.date is not None
        return float(explained(self.season(data.date), data.treatment_terms).max())

    def trend(self, date: Floats) -> Floats:
        """From -1 at the first date to 0 today, and no further either way."""
        return np.clip((date - self.today) / (self.today - self.first), -1, 0)

    def season(self, date: Floats) -> Floats:
        """Waves of a year and of half a year. With no date, their mean over the year."""
        if self.year is None:
            return np.zeros((len(date), 4))
        # Quarterly dates leave one wave at 0, whose rounding error would be scaled up as a term.
        return np.nan_to_num(waves(_in_years(date, self.year))).round(6)


def _in_years(date: Floats, year: float) -> Floats:
    if year not in PACKED_YEARS:
        return date / year
    month, day = np.divmod(date % year * (10_000 / year), 100)
    return date // year + (month - 1) / 12 + day / 365


def explained(terms: Floats, values: Floats) -> Floats:
    """The R squared of each column of `values` on the terms."""
    terms, values = terms - terms.mean(axis=0), values - values.mean(axis=0)
    fitted = terms @ np.linalg.lstsq(terms, values)[0]
    return (fitted**2).sum(axis=0) / ((values**2).sum(axis=0) + 1e-300)


def waves(years: Floats) -> Floats:
    return np.column_stack([f(k * 2 * np.pi * years) for k in (1, 2) for f in (np.cos, np.sin)])


def date_blocks(data: Data) -> dict[str, Floats]:
    """Each is (rows, terms), and is kept or left out whole."""
    if (terms := DateTerms.fit(data)) is None or data.date is None:
        return {}
    trend = terms.trend(data.date)
    trend = np.nan_to_num(trend, nan=float(np.nanmean(trend)))
    blocks = {TREND: trend[:, None], BENDS: _bends(trend)}
    if terms.year is not None:
        blocks[SEASON], blocks[HALF_YEAR] = np.hsplit(terms.season(data.date), 2)
    return {
        name: block
        for name, block in blocks.items()
        if block.size and np.ptp(block, 0).max() > 1e-6
    }


def _bends(trend: Floats) -> Floats:
    """What a broken line adds to a straight one."""
    knots = np.unique(trend)
    if len(knots) > min(_FEW_DATES, len(trend) // _ROWS_A_DATE):
        count = min(len(trend) // _ROWS_A_KNOT, _MOST_KNOTS) + 2
        knots = np.unique(np.quantile(trend, np.linspace(0, 1, count), method="nearest"))
    peaks = [np.interp(trend, knots, heights) for heights in np.eye(len(knots))[1:-1]]
    bends, line = np.reshape(peaks, (-1, len(trend))).T, np.vander(trend, 2)
    return bends - line @ np.linalg.lstsq(line, bends)[0]


def habits(data: Data) -> Floats:
    """The mean treatment in the row's cluster. Holding it fixed compares people within clusters
    (Mundlak, 1978), which takes out whatever makes one cluster treat more than another."""
    treated = data.arm >= 0
    sizes = np.maximum(np.bincount(data.unit, treated), 1)
    columns = np.where(treated, data.treatment_terms.T, 0)
    return np.column_stack([(np.bincount(data.unit, one) / sizes)[data.unit] for one in columns])


def varies_within_clusters(data: Data) -> np.ndarray:
    """For each of the treatment's terms. Where whole clusters were assigned, none does."""
    treated = data.arm >= 0
    columns = data.treatment_terms[treated].T
    return np.array(
        [intraclass_correlation(one, data.unit[treated]) < WHOLLY_ASSIGNED for one in columns]
    )


def _habits_differ(data: Data) -> np.ndarray:
    """Whether clusters differ in their mean treatment by more than chance. If not, none can lend
    the treatment its own effect, and to compare only within them would waste rows."""
    from scipy.special import chdtrc  # reading a file need not wait for SciPy

    terms, own = data.treatment_terms[data.arm >= 0], habits(data)[data.arm >= 0]
    explained = own.var(axis=0) / (terms.var(axis=0) + 1e-300)
    clusters, people = (len(np.unique(one)) for one in (data.unit, data.person))
    return chdtrc(max(clusters - 1, 1), people * explained) < _BY_CHANCE


def context_blocks(data: Data) -> dict[str, Floats]:
    blocks = date_blocks(data)
    if data.clustered and (varies := varies_within_clusters(data) & _habits_differ(data)).any():
        blocks[HABITS] = habits(data) * varies
    return blocks
