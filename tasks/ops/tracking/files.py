"""Delete a folder of MLflow's artifacts, and see that it is gone."""

from contextlib import suppress
from pathlib import Path

from mlflow import MlflowClient
from mlflow.store.artifact.artifact_repo import ArtifactRepository
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from tasks.ops.runtime.addresses import public, without_secrets
from tasks.ops.runtime.faults import RunError


class NotRemovedError(RunError):
    """A store has kept files. Their run is kept too, so that they can be found again."""


def repository_at(client: MlflowClient, uri: str) -> ArtifactRepository:
    return get_artifact_repository(uri, tracking_uri=client.tracking_uri)


def empty(client: MlflowClient, *uris: str) -> None:
    kept = {public(uri): why for uri in uris if (why := _why_kept(client, uri))}
    if kept:
        raise NotRemovedError(
            f"{next(iter(kept.values()))}. Get the right to list and delete them, or delete these "
            f"folders yourself, and run this again: {', '.join(kept)}"
        )


def _why_kept(client: MlflowClient, uri: str) -> str | None:
    """Only the listing counts. S3 reports a denial in a reply that MLflow does not read, and a
    store that cannot delete may have been emptied by hand."""
    repository, why = repository_at(client, uri), "the store did not say why"
    try:
        repository.delete_artifacts()
    # Each store has errors of its own.
    except Exception as error:
        why = _said(error)
    try:
        if _has_files(repository, None):
            return f"its files are still there ({why})"
    except Exception as error:
        return f"its files could not be checked ({_said(error)})"
    if folder := getattr(repository, "artifact_dir", None):
        with suppress(OSError):
            Path(folder).parent.rmdir()
    return None


def _has_files(repository: ArtifactRepository, within: str | None) -> bool:
    found = repository.list_artifacts(within)
    return any(not one.is_dir or _has_files(repository, one.path) for one in found)


def _said(error: Exception) -> str:
    if isinstance(error, NotImplementedError) or "Not implemented" in str(error):
        return "MLflow cannot delete from this kind of store"
    return without_secrets(str(error)).partition("\n")[0].rstrip(".")[:200]
