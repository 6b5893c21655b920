"""Find the date since which the outcome has not changed, in what the learners cannot explain.

Rows are put into periods. Every step between periods, and a steady slope, is tried on the level and
the spread of each arm and of all together. The largest of these z statistics is set against its
own distribution, by a multiplier bootstrap over units (Chernozhukov, Chetverikov and Kato, 2013).
After a change the later rows are searched again (binary segmentation; Vostrikova, 1981), so a
drift is cut back to a stretch in which it no longer shows.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from bpcore.data.table import Data
from bpcore.numerics.arrays import Floats, Ints

# The chance of a false finding. Once there is a change, to cut too much costs only some width, so
# less evidence will do as long as this many outcomes an arm are left.
_ALPHA, _LATER_ALPHA, _AMPLE = 0.02, 0.2, 150
# Limits on time, and the fewest outcomes in a period.
_PERIODS, _DRAWS, _FEWEST = 40, 2_000, 12
# By judgement: periods that differ from their neighbours by this much more than their rows explain
# have shocks of their own, which are no change; and the periods that it takes to tell.
_SHOCKS, _PERIODS_FOR_SHOCKS = 1.5, 12
# By judgement: a change in level that is this share of one in spread is taken as its cause.
_AS_CLEAR = 0.7
# The median of a squared standard normal.
_MEDIAN_SQUARE = 0.455


@dataclass(frozen=True)
class Change:
    since: float
    # "level" or "spread", and the arm in which it showed most, or None for all together.
    aspect: str
    arm: int | None
    rose: bool


def find_change(
    rows: Data, residual: Floats, with_scale: bool, rng: np.random.Generator
) -> Change | None:
    """`residual` is standardised, and out of fold."""
    assert rows.date is not None
    date, found = rows.date, None
    # Cut, so that a few wild outcomes neither make a change nor hide one.
    residual = residual.clip(*np.quantile(residual, [0.005, 0.995]))
    later = np.flatnonzero(~np.isnan(date))
    while strongest := _strongest(rows.take(later), residual[later], with_scale, rng):
        change, chance = strongest
        later = later[date[later] >= change.since]
        ample = found and len(later) >= _AMPLE * rows.arm_count
        if chance > (_LATER_ALPHA if ample else _ALPHA):
            break
        first = found or change
        found = Change(change.since, first.aspect, first.arm, first.rose)
    return found


def _strongest(
    rows: Data, residual: Floats, with_scale: bool, rng: np.random.Generator
) -> tuple[Change, float] | None:
    """The clearest change, and the chance of one as clear where there is none."""
    assert rows.date is not None
    if len(starts := _starts(rows.date)) < 2:
        return None
    period, periods, arms = starts.searchsorted(rows.date, "right") - 1, len(starts), rows.arm_count
    level = _standardised(residual, rows)
    scores = [level, *[_standardised(np.abs(level), rows)] * with_scale]
    cell, cells = rows.arm * periods + period, arms * periods
    sizes = np.bincount(cell, rows.counts, cells).astype(float).reshape(arms, periods)
    # Steps into each period but the first, and then the slope.
    steps = np.triu(np.ones((periods, periods)))[1:]
    shapes = np.vstack([steps, sizes.sum(axis=0).cumsum() / sizes.sum()])
    centred = shapes[:, None] - (shapes @ sizes.T / (sizes.sum(axis=1) + 1e-300))[..., None]
    among = np.vstack([np.eye(arms), np.ones(arms)])
    contrasts = (among[:, None, :, None] * centred).reshape(-1, cells)

    unit = np.unique(rows.unit, return_inverse=True)[1]
    usual_errors = np.sqrt(contrasts**2 @ np.bincount(cell, rows.counts**2, cells))
    z, largest = [], np.zeros(_DRAWS)
    for score in scores:
        sums = scipy.sparse.csr_array(
            (score * rows.counts, (unit, cell)), shape=(unit.max() + 1, cells)
        )
        variances, axes = np.linalg.eigh((sums.T @ sums).toarray())
        loadings = contrasts @ (axes * np.sqrt(np.maximum(variances, 0)))
        errors = np.linalg.norm(loadings, axis=1) + 1e-9
        # Rows that by chance lack a skewed outcome's tail look both low and sure.
        cautious = np.maximum(errors, usual_errors)
        totals = sums.sum(axis=0)
        shocks = _shocks(totals.reshape(arms, periods), sizes, score * rows.counts, unit, period)
        z.append(contrasts @ totals / cautious / shocks)
        drawn = loadings @ rng.normal(size=(cells, _DRAWS)) / errors[:, None]
        largest = np.maximum(largest, np.abs(drawn).max(axis=0))
    found = np.reshape(z, (len(scores), arms + 1, periods))
    chance = float((largest >= np.abs(found).max()).mean())
    largest_by = np.abs(found).max(axis=2)
    # A step in level also moves its rows away from the mean of all, as a wider spread would.
    aspect = int(largest_by[0].max() < _AS_CLEAR * largest_by.max())
    arm = largest_by[aspect].argmax()
    inside = (rows.arm == arm) | (arm == arms)
    since, rose = _step(rows.take(inside), scores[aspect][inside], starts[1], starts[-1])
    name = ("level", "spread")[aspect]
    return Change(since, name, None if arm == arms else int(arm), rose), chance


def _starts(date: Floats) -> Floats:
    """The first date of each period. The newest are the shortest, to show a fresh change."""
    if len(date) < 2 * _FEWEST:
        return date[:0]
    length = max(len(date) // _PERIODS, _FEWEST)
    halvings = length // 2 ** np.arange(1, 20)
    from_end = np.r_[np.arange(length, len(date) - length + 1, length), halvings]
    ordered = np.sort(date)
    return np.unique(np.r_[ordered[0], ordered[-from_end[from_end >= _FEWEST]]])


def _standardised(values: Floats, rows: Data) -> Floats:
    """Within each arm, since the arms' shares may change with time."""

    def mean(of: Floats) -> Floats:
        totals = np.bincount(rows.arm, rows.counts)
        return (np.bincount(rows.arm, rows.counts * of) / (totals + 1e-300))[rows.arm]

    centred = values - mean(values)
    return centred / np.sqrt(mean(centred**2) + 1e-12)


def _shocks(totals: Floats, sizes: Floats, scores: Floats, unit: Ints, period: Ints) -> float:
    """By how much a statistic's error is larger than its units show, as where each week's batch is
    a little off. A jump or a drift hardly moves the median difference between neighbours."""
    if totals.shape[1] < _PERIODS_FOR_SHOCKS:
        return 1.0
    size, sums = sizes.sum(axis=0), scipy.sparse.csr_array((scores, (unit, period)))
    means = totals.sum(axis=0) / size
    noise = np.median(sums.multiply(sums).sum(axis=0) / size) / size
    excess = np.median(np.diff(means) ** 2 / (noise[1:] + noise[:-1] + 1e-12)) / _MEDIAN_SQUARE
    return float(np.sqrt(excess)) if excess > _SHOCKS else 1.0


def _step(rows: Data, score: Floats, first: float, last: float) -> tuple[float, bool]:
    """The date from `first` to `last` at which one step fits best, and whether it goes up."""
    assert rows.date is not None
    dates, place = np.unique(rows.date, return_inverse=True)
    before, total = np.bincount(place, rows.counts).cumsum()[:-1], rows.counts.sum()
    sums = np.bincount(place, rows.counts * score).cumsum()[:-1]
    rise = -sums / np.sqrt(before * (total - before))
    strength = np.abs(rise) * (dates[1:] >= first) * (dates[:-1] < last)
    if not strength.any():
        return float(last), True
    return float(dates[strength.argmax() + 1]), bool(rise[strength.argmax()] > 0)
