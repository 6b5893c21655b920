"""Remove old runs with their versions and their copies of the rows, but none that is needed."""

import re
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Run as LoggedRun
from mlflow.entities import ViewType
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from tasks.io.study.schema import NAME_PATTERN
from tasks.ops.runtime.clock import timestamp
from tasks.ops.runtime.home import open_home
from tasks.ops.tracking.connection import is_served
from tasks.ops.tracking.layout import VERDICT
from tasks.ops.tracking.paging import every
from tasks.ops.tracking.registry import UNDID, Registry
from tasks.ops.tracking.reigns import champions
from tasks.ops.tracking.runs import MONITORED

_KINDS = ("study", "retrain", "monitor")
_EMPTIED = "bp.pruned"


@dataclass(frozen=True)
class OldRun:
    name: str
    run_id: str
    kind: str
    started: str
    versions: list[int]


def study_names(client: MlflowClient) -> list[str]:
    names = (experiment.name for experiment in every(client.search_experiments))
    return sorted(name for name in names if re.fullmatch(NAME_PATTERN, name))


def parent_runs(registry: Registry) -> list[LoggedRun]:
    """Oldest first, with those that were deleted in the UI, alone or with their experiment."""
    client, ours = registry.client, re.compile(rf"{re.escape(registry.name)}( \(deleted \d+\))?")
    found = [
        run
        for experiment in every(client.search_experiments, ViewType.ALL)
        if ours.fullmatch(experiment.name)
        for kind in _KINDS
        for run in _search(client, experiment.experiment_id, f"tags.`bp.kind` = '{kind}'")
        if _EMPTIED not in run.data.tags
    ]
    return sorted(found, key=lambda run: run.info.start_time)


def listed(registry: Registry, runs: list[LoggedRun]) -> list[OldRun]:
    versions = registry.versions()
    return [
        OldRun(
            name=registry.name,
            run_id=run.info.run_id,
            kind=run.data.tags["bp.kind"],
            started=timestamp(run.info.start_time / 1000),
            versions=[one.number for one in versions if one.run_id == run.info.run_id],
        )
        for run in runs
    ]


def old_runs(registry: Registry, older_than: timedelta) -> list[OldRun]:
    before = (time.time() - older_than.total_seconds()) * 1000
    old = [
        run
        for run in parent_runs(registry)
        if run.info.start_time <= before and run.info.status != "RUNNING"
    ]
    needed = _needed_runs(registry) if old else set()
    spare = [run for run in old if not {run.info.run_id, run.data.tags.get(MONITORED)} & needed]
    return listed(registry, spare)


def registered_elsewhere(registry: Registry) -> dict[str, str]:
    """The runs that someone has registered under a name of their own, and that name."""
    found = every(registry.client.search_model_versions, f'name != "{registry.name}"')
    return {version.run_id: version.name for version in found}


def remove(registry: Registry, old: OldRun) -> None:
    """The version goes first and the parent run last, so that a removal cut short can go on."""
    client = registry.client
    for number in old.versions:
        client.delete_model_version(registry.name, str(number))
    parent = client.get_run(old.run_id)
    experiment = parent.info.experiment_id
    for model in list(
        every(client.search_logged_models, [experiment], f"source_run_id = '{old.run_id}'")
    ):
        _empty(client, model.artifact_location)
        client.delete_logged_model(model.model_id)
        _purged(client, "logged_model", model.model_id)
    open_home().report(registry.name, old.run_id).unlink(missing_ok=True)
    for run in [
        *_search(client, experiment, f"tags.`mlflow.parentRunId` = '{old.run_id}'"),
        parent,
    ]:
        _empty(client, run.info.artifact_uri)
        if _purged(client, "run", run.info.run_id):
            continue
        # MLflow's public calls can only hide a run. `mlflow gc` removes what is hidden.
        if run.info.lifecycle_stage != "active":
            client.restore_run(run.info.run_id)
        client.set_tag(run.info.run_id, _EMPTIED, "true")
        client.delete_run(run.info.run_id)


def _needed_runs(registry: Registry) -> set[str]:
    """The gate reads the champion's run, and any former champion can become that by a rollback."""
    versions, registered = registry.versions(), registry.registered()
    aliased = {int(number) for number in registered.aliases.values()} if registered else set()
    kept = [
        *champions(registry),
        *(version for version in versions if version.number in aliased),
        # The last decision tells that there is nothing to do, and without a champion the newest
        # version that has no verdict is served.
        *[version for version in versions if VERDICT in version.tags][:1],
        *[version for version in versions if VERDICT not in version.tags][:1],
    ]
    undone = {run for version in kept for run in version.tags.get(UNDID, "").split()}
    return {version.run_id for version in kept} | undone | set(registered_elsewhere(registry))


def _search(client: MlflowClient, experiment_id: str, condition: str) -> list[LoggedRun]:
    """Runs that were deleted in the UI are found too: their files are still there."""
    return list(every(client.search_runs, [experiment_id], condition, ViewType.ALL))


def _empty(client: MlflowClient, uri: str) -> None:
    repository = get_artifact_repository(uri, tracking_uri=client.tracking_uri)
    try:
        repository.delete_artifacts()
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
    if folder := getattr(repository, "artifact_dir", None):
        with suppress(OSError):
            Path(folder).parent.rmdir()


def _purged(client: MlflowClient, kind: str, key: str) -> bool:
    """Take a record out of MLflow's database, as `mlflow gc` does, if that can be done from here.

    That command itself would also purge whatever else has been deleted.
    """
    if is_served(client.tracking_uri):
        return False
    try:
        getattr(client._tracking_client.store, f"_hard_delete_{kind}")(key)
    except (AttributeError, TypeError):
        return False
    return True
