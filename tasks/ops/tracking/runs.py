"""An MLflow run that always ends, with names and values that MLflow accepts."""

import json
import math
import re
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repo import ArtifactRepository
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from bpcore.errors import InputError
from tasks.io.store import Entry
from tasks.ops.runtime.addresses import without_secrets
from tasks.ops.runtime.faults import may_pass, patient
from tasks.ops.runtime.flow_context import current_flow_run
from tasks.ops.runtime.home import open_home
from tasks.ops.tracking.abandoned import FLOW_RUN, owner_tags
from tasks.ops.tracking.connection import connect, is_served
from tasks.ops.tracking.layout import DESCRIPTION

RUN_FORMAT = 1
RESTORE = (
    "Restore them from a backup, choose another version with `bp rollback NAME --to N`, or run "
    "`bp retrain`."
)
# The tag of a monitor's run that names the run of the champion that it watches.
MONITORED = "bp.monitored"
_LONGEST_VALUE = 5000


@dataclass
class Run:
    client: MlflowClient
    experiment_id: str
    id: str
    ended: bool = False
    # Where its files are, if that is known without asking.
    folder: str | None = None

    @cached_property
    def files(self) -> ArtifactRepository:
        # The client remembers a run's folder by the run's id, which a home shares with its copies.
        uri = self.folder or self.client.get_run(self.id).info.artifact_uri
        return get_artifact_repository(uri, tracking_uri=self.client.tracking_uri)

    def child(self, name: str, kind: str) -> AbstractContextManager["Run"]:
        tags = {"mlflow.parentRunId": self.id}
        return _running(self.client, self.experiment_id, name, kind, tags)

    def log(
        self,
        params: Mapping[str, Any] | None = None,
        metrics: Mapping[str, Any] | None = None,
        step: int = 0,
        model_id: str | None = None,
    ) -> None:
        """With `model_id`, the metrics are that logged model's as well as the run's.

        A metric that is not finite is left out: MLflow would store infinity as 1.8e308.
        """
        now = int(time.time() * 1000)
        self.client.log_batch(
            self.id,
            params=[Param(name, _text(value)) for name, value in (params or {}).items()],
            metrics=[
                Metric(name, float(value), now, step, model_id=model_id)
                for name, value in (metrics or {}).items()
                if value is not None and math.isfinite(value)
            ],
        )

    def tag(self, name: str, value: Any) -> None:
        self.client.set_tag(self.id, name, _text(value))

    def describe(self, markdown: str) -> None:
        """The run and its logged model get the text, and `Registry.register` passes it on."""
        if len(markdown) > _LONGEST_VALUE:
            markdown = markdown[: _LONGEST_VALUE - 2].rpartition(" ")[0] + " …"
        self.tag(DESCRIPTION, markdown)
        for model_id in self.model_ids():
            self.client.set_logged_model_tags(model_id, {DESCRIPTION: markdown})

    def model_ids(self) -> list[str]:
        outputs = self.client.get_run(self.id).outputs
        return [output.model_id for output in outputs.model_outputs] if outputs else []

    def log_file(self, path: str, content: str | bytes) -> None:
        target = PurePosixPath(path)
        with tempfile.TemporaryDirectory(dir=open_home().work_folder()) as folder:
            local = Path(folder, target.name)
            local.write_bytes(content.encode() if isinstance(content, str) else content)
            within = "/".join(target.parts[:-1]) or None
            patient(self.files.log_artifact, "MLflow")(str(local), within)

    def log_entry(self, folder: str, entry: Entry) -> None:
        for name in entry.table_names:
            self.log_file(f"{folder}/{name}.parquet", entry.read(name))

    def read_file(self, path: str) -> bytes:
        with tempfile.TemporaryDirectory(dir=open_home().work_folder()) as folder:
            return Path(self.download(path, folder)).read_bytes()

    def download(self, path: str, folder: str) -> str:
        try:
            return patient(self.files.download_artifacts, "MLflow")(path, folder)
        except (MlflowException, FileNotFoundError) as error:
            if may_pass(error):
                raise
            raise self.lost(path) from error

    def lost(self, path: str) -> InputError:
        return InputError(f"The files are gone from the run {self.id}: it has no {path}. {RESTORE}")

    def finish(self) -> None:
        self._end("FINISHED")

    def fail(self, reason: str, status: str = "FAILED") -> None:
        self._end(status)
        self.tag("bp.error", without_secrets(reason))

    def _end(self, status: str) -> None:
        self.client.set_terminated(self.id, status)
        self.ended = True


def start_run(experiment: str, name: str, kind: str) -> AbstractContextManager[Run]:
    """A parent run. `kind` becomes the tag `bp.kind`, by which the UI can filter."""
    client = connect()
    return _running(client, _experiment_id(client, experiment), name, kind, {})


def open_run(client: MlflowClient, run_id: str) -> Run:
    return Run(client, client.get_run(run_id).info.experiment_id, run_id)


def metric_labels(labels: Sequence[str]) -> dict[str, str]:
    """Each label as it stands in metric names. Where two would look alike, all are numbered."""
    plain = [re.sub(r"[^\w-]", "_", label)[:60] for label in labels]
    if len({name.casefold() for name in plain}) < len(plain):
        plain = [f"{number}_{name}" for number, name in enumerate(plain)]
    return dict(zip(labels, plain, strict=True))


@contextmanager
def _running(
    client: MlflowClient, experiment_id: str, name: str, kind: str, tags: dict[str, str]
) -> Iterator[Run]:
    tags = tags | owner_tags() | {"bp.kind": kind, "bp.format": str(RUN_FORMAT)}
    if flow_run := current_flow_run():
        tags[FLOW_RUN] = str(flow_run)
    created = client.create_run(experiment_id, run_name=name, tags=tags)
    run = Run(client, experiment_id, created.info.run_id, folder=created.info.artifact_uri)
    try:
        yield run
    except BaseException as error:
        # On a full disk this fails too; the next command then ends the run.
        with suppress(Exception):
            run.fail(str(error), "FAILED" if isinstance(error, Exception) else "KILLED")
        raise
    if not run.ended:
        run.finish()


def _experiment_id(client: MlflowClient, name: str) -> str:
    home = open_home()
    with FileLock(home.lock("mlflow")):
        found = client.get_experiment_by_name(name)
        if found and found.lifecycle_stage == "active":
            return found.experiment_id
        if found:
            # A deleted experiment still holds its name, and only an active one can be renamed.
            client.restore_experiment(found.experiment_id)
            client.rename_experiment(found.experiment_id, f"{name} (deleted {found.experiment_id})")
            client.delete_experiment(found.experiment_id)
        location = None if is_served(client.tracking_uri) else home.artifacts.as_uri()
        # The tag tells the UI that these are training runs, and not traces of a language model.
        tags = {"mlflow.experimentKind": "custom_model_development"}
        try:
            return client.create_experiment(name, location, tags)
        except MlflowException:
            if rival := client.get_experiment_by_name(name):
                return rival.experiment_id
            raise


def _text(value: Any) -> str:
    return (value if isinstance(value, str) else json.dumps(value, default=str))[:_LONGEST_VALUE]
