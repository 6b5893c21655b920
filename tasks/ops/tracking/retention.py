"""Remove old runs with their versions and their copies of the rows, but none that is needed."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

from mlflow import MlflowClient
from mlflow.entities import Experiment, LoggedModel, ViewType
from mlflow.entities import Run as LoggedRun
from mlflow.exceptions import MlflowException

from tasks.io.study.schema import NAME_PATTERN
from tasks.ops.runtime.clock import timestamp
from tasks.ops.runtime.home import open_home
from tasks.ops.tracking.connection import is_served
from tasks.ops.tracking.files import NotRemovedError, empty
from tasks.ops.tracking.layout import VERDICT
from tasks.ops.tracking.paging import every
from tasks.ops.tracking.registry import UNDID, Registry
from tasks.ops.tracking.reigns import champions
from tasks.ops.tracking.runs import MONITORED

_KINDS = ("study", "retrain", "monitor")
_EMPTIED = "bp.pruned"
# A deleted experiment gives up its name when the study is run again.
_SET_ASIDE = r" \(deleted \d+\)"


@dataclass(frozen=True)
class OldRun:
    name: str
    run_id: str
    kind: str
    started: str
    versions: list[int]


def study_names(client: MlflowClient, view: int = ViewType.ACTIVE_ONLY) -> list[str]:
    names = {
        re.sub(f"{_SET_ASIDE}$", "", one.name) for one in every(client.search_experiments, view)
    }
    return sorted(name for name in names if re.fullmatch(NAME_PATTERN, name))


def experiments(registry: Registry) -> list[Experiment]:
    ours = re.compile(rf"{re.escape(registry.name)}({_SET_ASIDE})?")
    found = every(registry.client.search_experiments, ViewType.ALL)
    return [experiment for experiment in found if ours.fullmatch(experiment.name)]


def parent_runs(registry: Registry) -> list[LoggedRun]:
    """Oldest first, with those that were deleted in the UI, alone or with their experiment."""
    return [run for run in _parents(registry) if _EMPTIED not in run.data.tags]


def hidden_runs(registry: Registry) -> list[LoggedRun]:
    """Those that were removed, and whose records a server keeps until `mlflow gc`."""
    return [run for run in _parents(registry) if _EMPTIED in run.data.tags]


def _parents(registry: Registry) -> list[LoggedRun]:
    found = [
        run
        for experiment in experiments(registry)
        for kind in _KINDS
        for run in _search(registry.client, experiment.experiment_id, f"tags.`bp.kind` = '{kind}'")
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


def remove(registry: Registry, runs: Sequence[OldRun]) -> list[str]:
    """Returns a sentence for each that a store would not let go of."""
    client, kept = registry.client, []
    for run in runs:
        try:
            _remove(registry, run)
        except NotRemovedError as error:
            kept.append(f"The run {run.run_id[:8]} is not removed: {error}")
    # An earlier release left a deleted model behind when it removed that model's run.
    ours = {experiment.experiment_id for experiment in experiments(registry)}
    for model in _deleted_models(client):
        if (
            model.experiment_id in ours
            and model.source_run_id
            and _is_gone(client, model.source_run_id)
        ):
            try:
                empty(client, model.artifact_location)
                _purge_model(client, model)
            except NotRemovedError as error:
                kept.append(f"The model of a run that is gone is not removed: {error}")
    return kept


def _is_gone(client: MlflowClient, run_id: str) -> bool:
    with _unless_gone():
        return _EMPTIED in client.get_run(run_id).data.tags
    return True


def _remove(registry: Registry, old: OldRun) -> None:
    """The version goes first and the parent run last, so that a removal cut short can go on."""
    client = registry.client
    for number in old.versions:
        client.delete_model_version(registry.name, str(number))
    parent = client.get_run(old.run_id)
    children = f"tags.`mlflow.parentRunId` = '{old.run_id}'"
    runs = [*_search(client, parent.info.experiment_id, children), parent]
    models = _models_of(client, parent)
    report = open_home().report(registry.name, old.run_id)
    # Each further outcome has one too.
    for path in [report, *report.parent.glob(f"{report.stem}-[2-9].html")]:
        path.unlink(missing_ok=True)
    empty(client, *(one.artifact_location for one in models), *(r.info.artifact_uri for r in runs))
    for model in models:
        _purge_model(client, model)
    for run in runs:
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


def _models_of(client: MlflowClient, run: LoggedRun) -> list[LoggedModel]:
    """MLflow's search passes over a model that was deleted in the UI, though its files remain."""
    where, condition = [run.info.experiment_id], f"source_run_id = '{run.info.run_id}'"
    found = {
        model.model_id: model for model in every(client.search_logged_models, where, condition)
    }
    for output in run.outputs.model_outputs if run.outputs else ():
        with _unless_gone():
            store = client._tracking_client.store
            found[output.model_id] = store.get_logged_model(output.model_id, allow_deleted=True)
    found |= {model.model_id: model for model in _deleted_models(client)}
    return [model for model in found.values() if model.source_run_id == run.info.run_id]


def _deleted_models(client: MlflowClient) -> list[LoggedModel]:
    """A server does not list them."""
    store = client._tracking_client.store
    ids: list[str] = getattr(store, "_get_deleted_logged_models", list)()
    return [store.get_logged_model(model_id, allow_deleted=True) for model_id in ids]


def _purge_model(client: MlflowClient, model: LoggedModel) -> None:
    with _unless_gone():
        client.delete_logged_model(model.model_id)
    _purged(client, "logged_model", model.model_id)


@contextmanager
def _unless_gone() -> Iterator[None]:
    try:
        yield
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise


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
