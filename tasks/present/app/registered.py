"""The release that a name or a URI stands for in MLflow."""

import json
import os
import re
import sqlite3
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

from mlflow.exceptions import MlflowException

from bpcore.errors import InputError
from tasks.io.tables.places import is_uri
from tasks.ops.messages.notices import Notices, Problem
from tasks.ops.runtime.clock import timestamp
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.database import SQLITE
from tasks.ops.tracking.layout import CHAMPION
from tasks.ops.tracking.models import model_of
from tasks.ops.tracking.names import model_name
from tasks.ops.tracking.registry import UNDID, Registry, Version
from tasks.ops.tracking.runs import Run, open_run
from tasks.ops.tracking.studies import logged_roles
from tasks.present.app.release import Release

_DOUBTS = {Problem.DRIFT.name.lower(), Problem.STALE.name.lower()}


def in_mlflow(reference: str) -> Callable[[], Release]:
    client = connect()
    if found := re.fullmatch(r"runs:/(\w+)/model/?", reference):
        try:
            release = _of_run(open_run(client, found[1]))
        except MlflowException as error:
            raise InputError(f"Cannot load the model {reference}: {error.message}") from error
        return lambda: release
    found = re.fullmatch(rf"models:/([^/@]+)(?:/(\d+)|@{CHAMPION})", reference)
    if is_uri(reference) and not found:
        raise InputError(
            f"{reference} names no version. Give a model's name, models:/NAME/VERSION or "
            "runs:/RUN/model."
        )
    registry = Registry(client, found[1] if found else model_name(reference))

    @lru_cache(maxsize=1)
    def load(number: int, run_id: str) -> Release:
        run = registry.run_of(Version(number, run_id, {}))
        return replace(_of_run(run), name=registry.name, version=number, stamp=run_id)

    # Asking MLflow takes longer than answering for a person.
    @lru_cache(maxsize=1)
    def ask(change: object) -> tuple[Version, dict[str, str] | None]:
        version = _numbered(registry, int(found[2])) if found and found[2] else registry.serving()
        return version, registry.note("last_monitor")

    change = _change_marks(client.tracking_uri)

    def look() -> Release:
        version, last_check = ask(change())
        release = replace(load(version.number, version.run_id), restored=UNDID in version.tags)
        return _with_findings(release, last_check)

    return look


def _change_marks(uri: str) -> Callable[[], object]:
    """A value that differs after any write to the registry. For a server, it differs each time."""
    if not uri.startswith(SQLITE) or "?" in uri or os.environ.get("MLFLOW_REGISTRY_URI"):
        return object
    database = sqlite3.connect(uri.removeprefix(SQLITE), check_same_thread=False)
    return lambda: database.execute("PRAGMA data_version").fetchall()[0]


def _numbered(registry: Registry, number: int) -> Version:
    for version in registry.existing():
        if version.number == number:
            return version
    raise InputError(f"There is no version {number} of {registry.name}.")


def _of_run(run: Run) -> Release:
    result = json.loads(run.read_file("result.json"))
    started = run.client.get_run(run.id).info.start_time / 1000
    date, event = timestamp(started)[:10], logged_roles(run).event
    return Release(model_of(run), result["name"], date, result=result, event_column=event)


def _with_findings(release: Release, last_check: dict[str, str] | None) -> Release:
    standing = Notices(release.name, "app").standing()
    alarms = [one["text"] for one in standing if one["problem"] == Problem.MISSES.name.lower()]
    # Notices stay in the monitor's home, which is not ours where a team shares one MLflow.
    if not alarms and last_check and last_check["state"] == "Alarm":
        alarms = [last_check["reason"]]
    return replace(
        release,
        alarms=tuple(text for text in alarms if text.startswith(f"Version {release.version} ")),
        doubts=tuple(dict.fromkeys(one["text"] for one in standing if one["problem"] in _DOUBTS)),
    )
