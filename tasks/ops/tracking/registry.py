"""A model's versions in MLflow's registry, and its `champion` alias."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from filelock import FileLock, Timeout
from mlflow import MlflowClient
from mlflow.entities import ViewType
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException

from bpcore.data.names import listing, nearest, quote
from bpcore.errors import InputError
from tasks.ops.runtime.clock import timestamp
from tasks.ops.runtime.faults import StuckError
from tasks.ops.runtime.home import open_home
from tasks.ops.runtime.progress import announce
from tasks.ops.tracking.layout import (
    CHAMPION,
    DESCRIPTION,
    HAD_CHAMPION,
    LEAK,
    MODEL_FOLDER,
    PROMOTED,
    VERDICT,
    VERSIONS,
)
from tasks.ops.tracking.losses import has_model, has_records
from tasks.ops.tracking.paging import every
from tasks.ops.tracking.runs import Run, open_run
from tasks.ops.tracking.titles import with_version

# Tags of a version: the data and settings that made it, and the champion that it replaced.
FINGERPRINT, REPLACED = "bp.fingerprint", "bp.replaced"
# Values of the tag VERDICT: why it is not, or no longer, the champion.
REJECTED, ROLLED_BACK, HELD = "rejected", "rolled back", "held"
# More tags of a version: each time that it became the champion, since when it is pinned, and the
# runs of the champions that were rolled back in its favour.
CROWNED, PINNED, UNDID = "bp.crowned", "bp.pinned", "bp.undid"
FORMAT, VERSION_FORMAT = "bp.format", 1
# A tag's value holds 5,000 characters.
_CROWNINGS_KEPT, _LONGEST_REASON = 4, 600
# A run that hangs can tell no one, so the run that waits for it must, before the next night's.
_LONGEST_WAIT_HOURS = 12


@dataclass(frozen=True)
class Version:
    number: int
    run_id: str
    tags: dict[str, str]
    created: str = ""

    @classmethod
    def of(cls, found: ModelVersion) -> "Version":
        created = timestamp(found.creation_timestamp / 1000)
        return cls(int(found.version), str(found.run_id), dict(found.tags), created)


@dataclass(frozen=True)
class Registry:
    client: MlflowClient
    name: str

    def versions(self) -> list[Version]:
        """Newest first."""
        if self.registered() is None:
            return []
        found = every(self.client.search_model_versions, f'name = "{self.name}"')
        return sorted(map(Version.of, found), key=lambda version: -version.number)

    def champion(self) -> Version | None:
        registered = self.registered()
        if registered is None or CHAMPION not in registered.aliases:
            return None
        return Version.of(self.client.get_model_version(self.name, registered.aliases[CHAMPION]))

    def had_champion(self) -> bool:
        """Deleting a version deletes its alias, and deleting the model leaves only its runs."""
        if self.note(HAD_CHAMPION):
            return True
        experiment = self.client.get_experiment_by_name(self.name)
        promoted = f"tags.`{PROMOTED}` = 'true' and attributes.status = 'FINISHED'"
        return experiment is not None and bool(
            self.client.search_runs([experiment.experiment_id], promoted, ViewType.ALL, 1)
        )

    def serving(self) -> Version:
        """The champion or, for a study that has never had one, the newest version.

        `shortcut.py` holds the same rule in SQL.
        """
        if champion := self.champion():
            return champion
        if self.had_champion():
            raise InputError(
                f"{quote(self.name)} has had a champion, but its version or alias has been deleted "
                "in MLflow, and no other version is served in its place. Run `bp retrain`, or "
                f"choose a version with `bp rollback {self.name} --to VERSION`."
            )
        if usable := [version for version in self.existing() if VERDICT not in version.tags]:
            return usable[0]
        raise InputError(
            f"No version of {quote(self.name)} has been promoted. `bp status {self.name}` says why."
        )

    def existing(self) -> list[Version]:
        """As `versions`, but a name that has none is an error."""
        if versions := self.versions():
            return versions
        names = [model.name for model in every(self.client.search_registered_models)]
        guess = nearest(self.name, set(names) - {self.name})
        hint = f"Did you mean {quote(guess)}? " if guess else ""
        known = f"The models are {listing(names)}." if names else "`bp run` makes one."
        raise InputError(f"There is no model {quote(self.name)}. {hint}{known}")

    def gated_champion(self) -> Version:
        """The champion, for the commands that have no meaning without one."""
        self.serving()
        if champion := self.champion():
            return champion
        raise InputError(f"{quote(self.name)} has no champion yet. `bp retrain` makes one.")

    def run_of(self, version: Version) -> Run:
        try:
            return open_run(self.client, version.run_id)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            raise InputError(
                f"The run of version {version.number} of {quote(self.name)} has been removed from "
                "MLflow. Restore it from a backup, choose another version with `bp rollback --to`, "
                "or delete that version and run `bp retrain`."
            ) from error

    def lost(self, version: Version) -> str | None:
        """What is gone or damaged: its `model`, only the `records` that the gate reads, or None."""
        try:
            run = self.run_of(version)
        except InputError:
            return "model"
        return "model" if not has_model(run) else None if has_records(run) else "records"

    def register(self, run: Run, tags: dict[str, str]) -> Version:
        """The version gets its run's description, and the run is renamed for the version."""
        logged, model_ids = self.client.get_run(run.id), run.model_ids()
        if LEAK in logged.data.tags:
            tags = tags | {LEAK: logged.data.tags[LEAK]}
        source = f"{logged.info.artifact_uri}/{MODEL_FOLDER}"
        # A server takes a logged model's id only if the source lies in that model's folder.
        can_link = model_ids and not self.client.tracking_uri.startswith("http")
        with FileLock(open_home().lock("mlflow")):
            try:
                self.client.create_registered_model(self.name)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":
                    raise
            made = self.client.create_model_version(
                self.name,
                source,
                run.id,
                tags | {FORMAT: str(VERSION_FORMAT)},
                description=logged.data.tags.get(DESCRIPTION),
                model_id=model_ids[0] if can_link else None,
            )
        link = json.dumps([{"name": self.name, "version": int(made.version)}])
        for model_id in model_ids:
            self.client.set_logged_model_tags(model_id, {VERSIONS: link})
        self.client.update_run(run.id, name=with_version(logged.info.run_name, int(made.version)))
        return Version.of(made)

    def crown(self, version: int, reason: str = "") -> None:
        """The alias moves in the last write, so that no failure before it moves the champion."""
        earlier = self.client.get_model_version(self.name, str(version)).tags.get(CROWNED, "[]")
        crowning = {"since": timestamp(), "reason": reason[:_LONGEST_REASON]}
        crownings = [*json.loads(earlier), crowning][-_CROWNINGS_KEPT:]
        self._tag(version, CROWNED, json.dumps(crownings, ensure_ascii=False))
        self.set_note(HAD_CHAMPION, True)
        self.client.set_registered_model_alias(self.name, CHAMPION, str(version))

    def roll_back(self, to: int | None) -> tuple[Version | None, int]:
        """The champion that was, and the number of the one that is."""
        with self.steady():
            champion = self.champion()
            target = self._rollback_target(champion, to)
            if self.lost(target) == "model":
                raise InputError(
                    f"Version {target.number} of {quote(self.name)} cannot be loaded: its files "
                    "are gone or damaged. The champion is unchanged. Restore them from a backup, "
                    "choose another version with --to, or run `bp retrain`."
                )
            if champion and champion.number == target.number:
                return champion, target.number
            if champion and PINNED in champion.tags:
                raise InputError(
                    f"Version {champion.number} is pinned. Run `bp unpin {self.name}` first."
                )
            reason = "Chosen with `bp rollback`."
            if champion and champion.number > target.number:
                reason = f"Restored with `bp rollback`, in place of version {champion.number}."
                undone = [*champion.tags.get(UNDID, "").split(), champion.run_id]
                self._tag(target.number, UNDID, " ".join(undone))
                self._tag(champion.number, VERDICT, ROLLED_BACK)
            elif champion:
                reason = f"Chosen with `bp rollback`, in place of version {champion.number}."
                self._tag(target.number, REPLACED, str(champion.number))
            self.crown(target.number, reason)
            self._tag(target.number, VERDICT, None)
            return champion, target.number

    def pin(self, pinned: bool) -> Version:
        with self.steady():
            champion = self.gated_champion()
            if pinned != (PINNED in champion.tags):
                self._tag(champion.number, PINNED, timestamp() if pinned else None)
            return self.gated_champion()

    def note(self, key: str) -> Any:
        """What `set_note` last kept under this key, or None."""
        registered = self.registered()
        return json.loads(registered.tags.get(f"bp.{key}", "null")) if registered else None

    def set_note(self, key: str, value: Any) -> None:
        """Keep a little JSON as a tag of the registered model, where there is one."""
        if self.registered():
            text = json.dumps(value, ensure_ascii=False)
            self.client.set_registered_model_tag(self.name, f"bp.{key}", text)

    def note_check(self, job: str, state: str, reason: str) -> None:
        self.set_note(f"last_{job}", {"at": timestamp(), "state": state, "reason": reason[:2000]})

    def steady(self) -> FileLock:
        """Held for the moment that a champion changes, so a rollback waits for no retraining."""
        return FileLock(open_home().lock(f"alias-{self.name}"))

    @contextmanager
    def sole_access(self) -> Iterator[None]:
        """One retraining or check of a model at a time in this home."""
        lock = FileLock(open_home().lock(f"champion-{self.name}"))
        try:
            lock.acquire(timeout=0)
        except Timeout:
            announce(f"Waiting for another retraining of {self.name} to end")
            try:
                lock.acquire(timeout=_LONGEST_WAIT_HOURS * 3600)
            except Timeout:
                raise StuckError(
                    f"Another retraining or check of {self.name} has not ended in "
                    f"{_LONGEST_WAIT_HOURS} hours. If it is stuck, stop it or restart `bp serve`."
                ) from None
        try:
            yield
        finally:
            lock.release()

    def registered(self) -> RegisteredModel | None:
        try:
            return self.client.get_registered_model(self.name)
        except MlflowException as error:
            if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                return None
            raise

    def _rollback_target(self, champion: Version | None, to: int | None) -> Version:
        versions = {version.number: version for version in self.existing()}
        numbers = ", ".join(map(str, sorted(versions)))
        if to is None:
            if champion is None or REPLACED not in champion.tags:
                raise InputError(
                    f"{quote(self.name)} has had no earlier champion. "
                    f"Choose one of its versions with --to: {numbers}."
                )
            to = int(champion.tags[REPLACED])
        if to not in versions:
            raise InputError(f"{quote(self.name)} has no version {to}. Its versions are {numbers}.")
        return versions[to]

    def _tag(self, version: int, key: str, value: str | None) -> None:
        if value is None:
            self.client.delete_model_version_tag(self.name, str(version), key)
        else:
            self.client.set_model_version_tag(self.name, str(version), key, value)
