"""How often the bounds miss on the test rows of each period."""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.conformal.rates import Estimate
from bpcore.data.timeline import Timeline
from bpcore.evaluation.misses import JudgedModel
from bpcore.numerics.arrays import Bools, Floats

# As many as a chart can label, and by judgement the fewest rows an arm that say anything.
_MOST_PERIODS, _FEWEST_ROWS = 6, 25


@dataclass(frozen=True)
class Period:
    # The first and the last date in it, as text.
    start: str
    end: str
    # Whether the calibration rests on it.
    counts: bool
    # For the arms that have an outcome in it.
    fcr: dict[str, Estimate]


def by_period(judged: JudgedModel, fcr: float) -> list[Period]:
    profile, rows = judged.prediction.model.profile, judged.rows
    if profile.timeline is None or rows.data.date is None:
        return []
    date = judgeable_dates(judged)
    if not len(known := date[~np.isnan(date)]):
        return []
    # The rows from before a change have no weight as they come.
    everyone = judged.reweighed(current=None)
    everyone = replace(everyone, rows=everyone.rows.covering(profile.flagged_shares > fcr))
    count = np.clip(len(known) // (_FEWEST_ROWS * rows.arm_count), 1, _MOST_PERIODS)
    starts = np.quantile(known, np.arange(count) / count, method="higher")
    if (since := profile.timeline.since) is not None and known.min() < since <= known.max():
        nearest = 1 + np.abs(starts[1:] - since).argsort()[:1]
        starts = np.r_[np.delete(starts, nearest), since]
    starts = np.unique(starts)
    among = [(date >= a) & (date < b) for a, b in zip(starts, [*starts[1:], np.inf], strict=True)]
    return [period_of(everyone, one, profile.timeline) for one in among if one.any()]


def judgeable_dates(judged: JudgedModel) -> Floats:
    data = judged.rows.data
    assert data.date is not None
    return judged.prediction.model.profile.outcome.judgeable_dates(data.date, data.last_known)


def followed_as(judged: JudgedModel, among: Bools) -> JudgedModel:
    """Weighed for being observed as these rows were."""
    outcome = judged.prediction.model.profile.outcome
    return judged.reweighed(observed=outcome.observed_among(judged.rows, among))


def period_of(judged: JudgedModel, among: Bools, timeline: Timeline) -> Period:
    assert judged.rows.data.date is not None
    date, guaranteed = judged.rows.data.date[among], followed_as(judged, among).guaranteed()
    results = {label: guaranteed.result(k, among) for k, label in enumerate(judged.prediction.arms)}
    return Period(
        timeline.words(date.min()),
        timeline.words(date.max()),
        bool(timeline.current(date).all()),
        {arm: Estimate(r.fcr, r.fcr_low, r.fcr_high) for arm, r in results.items() if r.rows},
    )
