"""For a study with no `dates`: date each row by the retraining that first saw it."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bpcore.errors import InputError
from tasks.io.store import Entry, Output, Store
from tasks.io.study.ingestion import roles_of
from tasks.io.study.roles import ARRIVED, ROW, Roles
from tasks.io.study.row_keys import Keys, content_keys
from tasks.ops.tracking.registry import Registry, Version
from tasks.ops.tracking.studies import logged_rows

_SIDES = ("train", "test")
# Each run carries the dates of those before it. A few are read, as one export may have been cut.
_VERSIONS_READ = 3
# Past this share of rows that look alike, which of them is new cannot be told.
_ALIKE = 0.01
# With no id, new rows get no date where more than this share of them may be edits.
_EDITED = 0.05


def with_arrivals(store: Store, registry: Registry, ingested: Entry, now: str) -> Entry:
    """The entry with the column `ARRIVED`, or as it is where no order can be told."""
    roles = roles_of(ingested)
    if roles.dates or not (versions := registry.versions()[:_VERSIONS_READ]):
        return ingested
    tables = {name: ingested.table(name) for name in ingested.table_names}
    rows = pd.concat(tables[side] for side in _SIDES).sort_values(ROW, kind="stable")
    if not (columns := _identity(rows, roles)):
        return ingested
    earlier = []
    for version in {one.number: one for one in [*versions, registry.champion()] if one}.values():
        # A run may have lost its files, or have had other columns.
        with suppress(InputError, KeyError, ValueError):
            earlier.append(_arrivals(registry, version, columns))
    if not earlier:
        return ingested
    keys = content_keys(rows, columns)
    arrived = _first_seen(keys, earlier, now, by_id=columns == [roles.id]).set_axis(rows[ROW])
    if arrived.nunique() < 2:
        return ingested
    for side in _SIDES:
        tables[side][ARRIVED] = arrived[tables[side][ROW]].to_numpy()
    inputs = [ingested.content, str(pd.util.hash_pandas_object(arrived).sum())]
    states = {name: ingested.state(name) for name in ingested.state_names}
    return store.cached("ingest", inputs, lambda: Output(tables, states, ingested.facts))


def _identity(rows: pd.DataFrame, roles: Roles) -> list[str]:
    """The columns by which a row is known again. The outcome comes last, since it may be filled in
    or corrected; a time that may be censored never, since it grows with every export."""
    if roles.id and np.mean(rows[roles.id].duplicated()) <= _ALIKE:
        return [roles.id]
    before = [*filter(None, [roles.id]), *roles.covariates, roles.treatment]
    options = [before, *[[*before, roles.outcome]] * (roles.event is None)]
    return next((one for one in options if rows[one].duplicated().mean() <= _ALIKE), [])


def _first_seen(keys: Keys, earlier: list[pd.Series], now: str, *, by_id: bool) -> pd.Series:
    """`earlier` are the dates that other runs gave, by key, with the newest run first."""
    known = pd.concat(earlier).sort_values(na_position="first")
    known = known[~known.index.duplicated()]
    arrived, new = known.reindex(keys), ~np.isin(keys, known.index)
    # A row that was edited is gone and new at once, and rows are often edited for their outcomes.
    gone = (~earlier[0].index.isin(keys)).sum()
    return arrived.mask(new, _moment(now)) if by_id or gone <= _EDITED * new.sum() else arrived


def _arrivals(registry: Registry, version: Version, columns: list[str]) -> pd.Series:
    rows = logged_rows(registry.run_of(version))
    dates = rows[ARRIVED].to_numpy() if ARRIVED in rows else _moment(version.created)
    return pd.Series(dates, content_keys(rows, columns))


def _moment(stamp: str) -> np.datetime64:
    return np.datetime64(stamp.removesuffix("Z"), "us")


def arrival_warnings(ingested: Entry, since: str | None) -> list[str]:
    if since is None or roles_of(ingested).dates:
        return []
    return [
        f"The study has no `dates`, so {since} is when a retraining first saw those rows. If they "
        "are old records that were added late, the change is false: roll back, and name `dates`."
    ]
