"""A model's versions in MLflow's registry, and its `champion` alias."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from filelock import FileLock, Timeout
from mlflow import MlflowClient
from mlflow.entities.model_registry import ModelVersion, RegisteredModel
from mlflow.exceptions import MlflowException

from bpcore.errors import InputError
from bpcore.inputs.names import listing, nearest, quote
from tasks.runtime.home import open_home
from tasks.runtime.progress import announce
from tasks.tracking.runs import Run

CHAMPION, MODEL_FOLDER = "champion", "model"
# Tags of a version: the data and settings that made it, the champion that it replaced, and why it
# is not, or no longer, the champion.
FINGERPRINT, REPLACED, VERDICT = "bp.fingerprint", "bp.replaced", "bp.verdict"
REJECTED, ROLLED_BACK = "rejected", "rolled back"


@dataclass(frozen=True)
class Version:
    number: int
    run_id: str
    tags: dict[str, str]

    @classmethod
    def of(cls, found: ModelVersion) -> "Version":
        return cls(int(found.version), str(found.run_id), dict(found.tags))


@dataclass(frozen=True)
class Registry:
    client: MlflowClient
    name: str

    def versions(self) -> list[Version]:
        """Newest first."""
        if self._registered() is None:
            return []
        found = self.client.search_model_versions(f'name = "{self.name}"')
        return sorted(map(Version.of, found), key=lambda version: -version.number)

    def champion(self) -> Version | None:
        registered = self._registered()
        if registered is None or CHAMPION not in registered.aliases:
            return None
        return Version.of(self.client.get_model_version(self.name, registered.aliases[CHAMPION]))

    def serving(self) -> Version:
        """The champion, or the newest version where there is none."""
        if champion := self.champion():
            return champion
        if usable := [version for version in self.versions() if VERDICT not in version.tags]:
            return usable[0]
        names = [model.name for model in self.client.search_registered_models()]
        guess = nearest(self.name, set(names) - {self.name})
        hint = f"Did you mean {quote(guess)}? " if guess else ""
        known = f"The models are {listing(names)}." if names else "`bp run` makes one."
        raise InputError(f"There is no model {quote(self.name)}. {hint}{known}")

    def register(self, run: Run, tags: dict[str, str]) -> Version:
        source = f"{self.client.get_run(run.id).info.artifact_uri}/{MODEL_FOLDER}"
        with FileLock(open_home().lock("mlflow")):
            try:
                self.client.create_registered_model(self.name)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":
                    raise
            return Version.of(self.client.create_model_version(self.name, source, run.id, tags))

    def crown(self, version: int) -> None:
        self.client.set_registered_model_alias(self.name, CHAMPION, str(version))

    def roll_back(self, to: int | None) -> tuple[Version | None, int]:
        """The champion that was, and the number of the one that is."""
        with self.sole_access():
            self.serving()
            champion = self.champion()
            numbers = sorted(version.number for version in self.versions())
            if to is None and (champion is None or REPLACED not in champion.tags):
                raise InputError(
                    f"{quote(self.name)} has had no earlier champion. "
                    f"Choose one of its versions with --to: {', '.join(map(str, numbers))}."
                )
            if to is None and champion:
                to = int(champion.tags[REPLACED])
            if to is None or to not in numbers:
                raise InputError(
                    f"{quote(self.name)} has no version {to}. "
                    f"Its versions are {', '.join(map(str, numbers))}."
                )
            if champion and champion.number != to:
                self.client.set_model_version_tag(
                    self.name, str(champion.number), VERDICT, ROLLED_BACK
                )
            self.crown(to)
            self.client.delete_model_version_tag(self.name, str(to), VERDICT)
            return champion, to

    @contextmanager
    def sole_access(self) -> Iterator[None]:
        """One retraining or rollback of a model at a time in this home."""
        lock = FileLock(open_home().lock(f"champion-{self.name}"))
        try:
            lock.acquire(timeout=0)
        except Timeout:
            announce(f"Waiting for another retraining of {self.name} to end")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def _registered(self) -> RegisteredModel | None:
        try:
            return self.client.get_registered_model(self.name)
        except MlflowException as error:
            if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                return None
            raise
