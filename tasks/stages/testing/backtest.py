"""How a model of the earlier rows does on the latest. It is reported, and decides nothing."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import clone

from bpcore import BoundsWarning, FCRNotMetError, InputError, PotentialOutcomeBounds
from bpcore.evaluation import judge_rows
from bpcore.evaluation.periods import Period, judgeable_dates, period_of
from bpcore.inputs.outcomes import outcome_numbers
from bpcore.inputs.timeline import read_dates
from tasks.io.store import Entry
from tasks.io.study.roles import KEY, Roles

# With no change, the share of the rows that are the latest; and a limit on time.
_LATEST, _MOST_ROWS = 0.2, 10_000


def backtest(model: PotentialOutcomeBounds, roles: Roles, ingested: Entry) -> Period | None:
    """None where the earlier rows cannot support a model."""
    train, timeline = ingested.table("train"), model.model_.profile.timeline
    assert timeline is not None
    rows = pd.concat([train, ingested.table("test")], ignore_index=True)
    date = read_dates(rows[roles.dates])[1]
    if roles.event:
        date = judgeable_dates(date, outcome_numbers(rows[roles.outcome]), model.horizon_)
    if np.isnan(date).all():
        return None
    start = timeline.since
    if start is None:
        start = np.nanquantile(date, 1 - _LATEST, method="higher")
    earlier = _some(rows[(date < start) & (np.arange(len(rows)) < len(train))])
    latest = _some(rows[(date >= start) & ~rows[KEY].isin(earlier[KEY])])
    settled = {"horizon": model.horizon_, "doses": roles.doses or "auto"}
    then = clone(model).set_params(**settled, event_value=roles.event_value)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BoundsWarning)
            then.fit(**roles.given(earlier) | {"dates": None})
        judged = judge_rows(then, **roles.given(latest))
    except (FCRNotMetError, InputError):
        return None
    # The earlier rows may have had no censoring at all, and so no weights for it.
    if (follow_up := model.model_.profile.weigher.follow_up) and roles.event:
        own = judged.rows
        chance = follow_up.seen(
            model.model_.profile.encoder.transform(latest).matrix, own.arm, own.y
        ).own
        weight = own.weight * own.seen_chance / chance
        judged = replace(judged, rows=replace(own, weight=weight, seen_chance=chance))
    return period_of(judged, np.ones(len(latest), dtype=bool), timeline)


def _some(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sample(_MOST_ROWS, random_state=0) if len(rows) > _MOST_ROWS else rows
