"""Find the runs, versions and ledgers that hold the people, and what stands in the way."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from mlflow.entities import Run as LoggedRun
from mlflow.entities import ViewType

from bpcore.data.names import find_column, listing, locate, quote
from bpcore.errors import InputError
from tasks.io.study.schema import Study
from tasks.io.tables import ReadOptions, cells
from tasks.io.tables.fetching import fetch
from tasks.io.tables.formats import naming
from tasks.io.tables.reading import open_table
from tasks.ops.erasure.people import People
from tasks.ops.monitoring.series import ledger_of
from tasks.ops.tracking import retention
from tasks.ops.tracking.registry import PINNED, Registry, Version
from tasks.ops.tracking.runs import MONITORED, Run, open_run
from tasks.ops.tracking.studies import logged_roles, logged_study, logged_table

_SCANNED_ROWS = 100_000


@dataclass(frozen=True)
class Plan:
    # The runs to remove. Those in `unknown` go because nothing shows that they lack the people.
    runs: list[retention.OldRun]
    unknown: set[str]
    # The monitors' runs that stay, and whose ledgers have counted the people.
    ledgers: list[str]
    # The version in use, where it is among those to remove.
    replaced: Version | None
    # The identifiers that something was seen to hold.
    found: set[str]
    # Sentences: why nothing can be done yet, and what holds them and is not this study's alone.
    refusal: str | None
    left: list[str]


def make_plan(registry: Registry, people: People) -> Plan:
    runs = retention.parent_runs(registry)
    monitors = [run for run in runs if run.data.tags["bp.kind"] == "monitor"]
    held = {run.info.run_id: _held(registry, run, people) for run in runs if run not in monitors}
    holding = {run for run, ids in held.items() if ids is None or ids}
    found = set().union(*filter(None, held.values()))
    unknown, ledgers = {run for run, ids in held.items() if ids is None}, []
    for monitor in monitors:
        run_id, champion = monitor.info.run_id, monitor.data.tags.get(MONITORED)
        counted = _counted(open_run(registry.client, run_id), people)
        found |= counted
        if champion in holding or champion not in held:
            holding.add(run_id)
            if not counted and not held.get(champion):
                unknown.add(run_id)
        elif counted:
            ledgers.append(run_id)

    served = in_use(registry)
    replaced = served if served and served.run_id in holding else None
    elsewhere = retention.registered_elsewhere(registry)
    left = [
        f"The run {run[:8]} is also registered as {quote(elsewhere[run])}, and stays. Delete that "
        "version in MLflow, and run this again."
        for run in sorted(holding & set(elsewhere))
    ]
    doomed = [run for run in runs if run.info.run_id in holding - set(elsewhere)]
    refusal = None
    if replaced and PINNED in replaced.tags:
        refusal = f"Version {replaced.number} is pinned. Run `bp unpin {registry.name}` first."
    elif any(run.info.status == "RUNNING" for run in doomed):
        refusal = "A run that may hold them is under way. Run this again once it has ended."
    listed = retention.listed(registry, doomed)
    return Plan(listed, unknown, ledgers, replaced, found, refusal, left)


def in_use(registry: Registry) -> Version | None:
    with suppress(InputError):
        return registry.serving()
    return None


def still_exported(study: Study, people: People) -> str | None:
    """Why the data would bring them back, or None. Rows that `where` leaves out count too."""
    assert study.data is not None
    options, column = ReadOptions(**dict(study.read)), [people.column]
    try:
        with naming(file := fetch(study.data, study.query)):
            source = open_table(file, options, column)
            position = find_column(people.column, source.names)
            there: set[str] = set()
            # A batch at a time, since the export may be far too large to hold.
            for batch in source.batches(_SCANNED_ROWS):
                ids = cells.as_written(batch.columns[position], options.missing)
                there |= people.among(ids)
    except InputError as error:
        raise InputError(
            f"{error} If the export has moved, give the study file, or --data."
        ) from error
    if named := [one for one in people.ids if one in source.names]:
        raise InputError(
            f"{listing(named)} is a column. Give --id the person's own value in "
            f"{quote(people.column)}."
        )
    if not there:
        return None
    return (
        f"{study.data} still has {listing(sorted(there))}. Remove their rows from the export "
        "first, or the next retraining would bring them back."
    )


def other_studies(registry: Registry, study: Study, people: People) -> Iterator[str]:
    """A sentence for each other study that has one of these identifiers, or may have the rows."""
    for name in retention.study_names(registry.client, ViewType.ALL):
        if name == registry.name:
            continue
        runs = retention.parent_runs(Registry(registry.client, name))
        if any(_held(registry, run, people, any_column=True) for run in runs):
            yield (
                f"The study {quote(name)} has the same identifier. If it is the same person, run "
                "`bp forget` on that study too."
            )
        elif any(
            _read_the_same_rows(registry, run, study) and _held(registry, run, people) is None
            for run in runs
        ):
            yield (
                f"The study {quote(name)} may have read the same rows, without "
                f"{quote(people.column)} to search them by. Run `bp forget` on a study file with "
                "that `name`, and that column as its `id`."
            )


def _read_the_same_rows(registry: Registry, logged: LoggedRun, study: Study) -> bool:
    """From the same place; or, where nothing says whose they are, with the same outcome."""
    with suppress(InputError):
        run = open_run(registry.client, logged.info.run_id)
        other, roles = logged_study(run), logged_roles(run)
        is_alike = not (other.source or roles.id) and other.outcome == study.outcome
        return is_alike or other.data == study.data
    return False


def _held(
    registry: Registry, logged: LoggedRun, people: People, *, any_column: bool = False
) -> set[str] | None:
    """Those of the people who are in the run's rows, or None where that cannot be told."""
    if "data_digest" not in logged.data.params:
        return set()
    run = Run(registry.client, logged.info.experiment_id, logged.info.run_id)
    found: set[str] = set()
    try:
        column = logged_roles(run).id if any_column else people.column
        for name in ("train", "test", "dropped"):
            table = logged_table(run, "ingest", name)
            if not column or (position := locate([column], list(table.columns))[0]) is None:
                return found or None
            found |= people.among(table.iloc[:, position])
    except (InputError, ValueError, pa.ArrowException):
        return found or None
    return found


def _counted(series: Run, people: People) -> set[str]:
    with suppress(InputError):
        if ledger := ledger_of(series):
            counted = np.concatenate([one.counted_people for one in (ledger, *ledger.outcomes)])
            is_counted = np.isin(people.keys, counted).any(axis=0)
            return set(np.array(people.ids)[is_counted].tolist())
    return set()
