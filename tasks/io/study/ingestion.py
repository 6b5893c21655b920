"""Read a study's rows into the store, with the test rows set apart."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import cache, partial
from typing import Any

import numpy as np

from bpcore.data.names import listing, locate
from bpcore.errors import FCRNotMetError
from tasks.io.store import Entry, Output, Store
from tasks.io.study.checked import Rows
from tasks.io.study.clusters import cluster_keys, with_every_arm
from tasks.io.study.further_rows import stored_values
from tasks.io.study.large import NOT_DRAWN, first_basis, is_counted_whole
from tasks.io.study.roles import CHANCE, KEY, ROW, Roles
from tasks.io.study.row_keys import rows_digest
from tasks.io.study.rows import fetch_data, is_drawn, load_rows, parts_of, source_digest
from tasks.io.study.schema import Study
from tasks.io.study.several import alone
from tasks.io.study.split import draw_test
from tasks.io.study.target import TARGET, target_digest
from tasks.io.tables.copies import LocalCopy
from tasks.io.tables.fetching import Readable
from tasks.io.tables.parts import Parts

_SETTINGS = {
    *("source", "read", "treatment", "outcome", "covariates", "control", "id", "groups"),
    *("propensity", "potential_outcomes", "split", "confound", "seed"),
    *("exclude", "weights", "event", "horizon", "event_value", "where", "clusters", "doses"),
    *("dates", "target", "labels", "start", "levels", "exposure", "counts"),
    *("recode", "costs", "budget_per_person"),
}
# What `check_rows` read, so that the stage which follows need not read it again.
_checked: dict[str, Rows] = {}
_fetched: dict[tuple[str, str | None], Readable | None] = {}
# The large table whose undrawn test rows are yet to be read. A query must not be run again.
_tested_later: dict[str, Readable] = {}


def check_rows(
    store: Store,
    study: Study,
    also: Sequence[str] = (),
    on_fetch: Callable[[Readable | None], None] = lambda _: None,
) -> None:
    """Raise any error in the data now, before a server is started for it."""
    file = _fetched[str(study.data), study.query] = fetch_data(study)
    on_fetch(file)
    if is_drawn(study, file):
        # Its parts are read by the flow's tasks.
        if isinstance(file, Parts):
            first_basis(alone(study), parts_of(study, file))
        return
    inputs = ingest_inputs(study, file)
    wanted = [[inputs, list(also)], *_further_inputs(study, inputs).values()]
    if not all(store.holds("ingest", one) for one in wanted):
        rows = load_rows(study, inputs["digest"], file)
        split_rows(rows, study)
        _checked[json.dumps([inputs, _further_inputs(study, inputs)])] = rows


def release_rows() -> None:
    """Let go of what `check_rows` read, where no stage is to follow."""
    for file in _fetched.values():
        if isinstance(file, LocalCopy):
            file.remove()
    _fetched.clear()
    _tested_later.clear()
    _checked.clear()


def ingest_rows(store: Store, study: Study, also: Sequence[str] = ()) -> Entry:
    """Only the study's columns are stored, and those named in `also` that the file has."""
    file = _fetched.pop((str(study.data), study.query), None) or fetch_data(study)
    inputs = ingest_inputs(study, file)
    checked = _checked.pop(json.dumps([inputs, further := _further_inputs(study, inputs)]), None)
    _checked.clear()

    @cache
    def read() -> Rows:
        return checked or load_rows(study, inputs["digest"], file)

    def build_further(name: str) -> Output:
        return stored_values(read().further[name], read())

    def build() -> Output:
        nonlocal file
        rows = read()
        facts: dict[str, Any] = {
            "roles": asdict(rows.roles),
            "arms": rows.arms,
            "control": rows.arms[0],
            "leaks": rows.chosen.leaks,
            "dropped": rows.dropped,
            "labels": rows.labels,
            "notes": rows.notes,
            "warnings": rows.warnings,
            "data_digest": rows_digest(rows.usable[rows.roles.columns]),
        }
        tables = split_rows(rows, study, also)
        facts["rows"] = row_counts(rows, tables)
        if rows.target is not None:
            tables[TARGET] = rows.target
            facts["target_digest"] = rows_digest(rows.target)
        if (draw := rows.draw) is None:
            return Output(
                tables, facts=facts | {"read": rows.rows_read, "set_aside": rows.set_aside}
            )
        file, states = draw.parts, {}
        facts |= {"draw": draw.record(), "conventions": draw.conventions}
        if draw.is_partial:
            facts["dropped"] = rows.dropped | {NOT_DRAWN: facts["rows"][NOT_DRAWN]}
            # So that new rows count as a change, though none of them is drawn.
            whole = f"{facts['data_digest']} {draw.digest}"
            facts["data_digest"] = hashlib.sha256(whole.encode()).hexdigest()
        if facts["rows"]["test"] > len(tables["test"]):
            states["tested"] = draw.selection.tested
        return Output(tables | {"parts": draw.parts.manifest()}, states, facts)

    entry = store.cached("ingest", [inputs, list(also)], build)
    for name, key in further.items():
        entry = _naming(entry, name, store.cached("ingest", key, partial(build_further, name)))
    read.cache_clear()
    _tested_later.clear()
    if file and has_undrawn_tests(entry):
        _tested_later[entry.facts["data_digest"]] = file
    return entry


def _naming(ingested: Entry, name: str, further: Entry) -> Entry:
    """The entry, with facts that lead to a further outcome's and that speak for both."""
    facts, own = ingested.facts, further.facts
    found = {"folder": further.folder, "files": further.files, "facts": own}
    both = f"{facts['data_digest']} {own['data_digest']}"
    changed = {
        "also": facts.get("also", {}) | {name: found},
        "data_digest": hashlib.sha256(both.encode()).hexdigest(),
        "own_leaks": facts.get("own_leaks", facts["leaks"]),
        "leaks": facts["leaks"] + [leak for leak in own["leaks"] if leak not in facts["leaks"]],
    }
    return replace(ingested, facts=facts | changed)


def row_counts(rows: Rows, tables: dict[str, Any]) -> dict[str, int]:
    """They add up to all the rows. Of a large table, only `train` are all in their table."""
    counts = {name: len(table) for name, table in tables.items()}
    if (draw := rows.draw) is None or not draw.is_partial:
        return counts
    if not is_counted_whole(draw, rows.roles):
        return counts | {NOT_DRAWN: draw.rows - len(draw.chance)}
    counts["test"] += int(np.bitwise_count(draw.selection.tested).sum())
    counts["dropped"] = max(counts["dropped"], sum(draw.selection.dropped.values()))
    return counts | {NOT_DRAWN: max(draw.rows - sum(counts.values()), 0)}


def has_undrawn_tests(ingested: Entry) -> bool:
    return "tested" in ingested.state_names


def parts_to_test(study: Study, ingested: Entry) -> Parts:
    """The table as it was when these rows were drawn from it."""
    file = _tested_later.get(ingested.facts["data_digest"])
    assert file is not None
    return parts_of(study, file)


def roles_of(ingested: Entry) -> Roles:
    return Roles(**ingested.facts["roles"])


def ingest_inputs(study: Study, file: Readable | None) -> dict[str, Any]:
    settings = alone(study).model_dump(mode="json", include=_SETTINGS)
    settings["exclude"].sort()
    settings["precedent"] = study._precedent and asdict(study._precedent)
    settings["target_digest"] = target_digest(study)
    return settings | {"digest": source_digest(study, file)}


def _further_inputs(study: Study, inputs: dict[str, Any]) -> dict[str, Any]:
    return {
        name: [inputs, alone(study, name).model_dump(mode="json", include=_SETTINGS)]
        for name in study.also
    }


def split_rows(rows: Rows, study: Study, also: Sequence[str] = ()) -> dict[str, Any]:
    roles, names = rows.roles, list(rows.usable.columns)
    extra = [names[position] for position in locate(also, names) if position is not None]
    keys = rows.keys
    drawn = cluster_keys(rows.usable, roles, keys) if roles.clusters else keys
    test = draw_test(drawn, study.split, study.seed)
    if roles.clusters:
        test = with_every_arm(test, drawn, roles.arms_of(rows.usable), study.seed)
    kept = rows.usable[list(dict.fromkeys([*roles.columns, *extra, *[CHANCE] * bool(rows.draw)]))]
    kept = kept.assign(**{ROW: kept.index, KEY: keys})
    trained = set(roles.arms_of(kept)[~test].unique())
    if untrained := [arm for arm in rows.arms if arm not in trained]:
        raise FCRNotMetError(
            f"The arm {listing(untrained)} has so few rows that none is left to train on once the "
            "test rows are drawn. Collect more rows, or merge it with another arm."
        )
    if not test.any():
        raise FCRNotMetError(
            f"There are only {len(test):,} rows, and none was drawn for the test. "
            "Collect more rows, or raise split.test in a study file."
        )
    dropped = rows.unusable[roles.columns].assign(**{ROW: rows.unusable.index})
    return {"train": kept[~test], "test": kept[test], "dropped": dropped}
