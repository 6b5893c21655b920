"""Open MLflow: the team's where MLFLOW_TRACKING_URI is set, or else the home's SQLite file."""

import os
from pathlib import Path

import mlflow
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from tasks.runtime.faults import RunError
from tasks.runtime.home import Home, open_home
from tasks.tracking.abandoned import close_abandoned_runs

_SQLITE = "sqlite:///"


def tracking_uri(home: Home) -> str:
    uri = os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}{home.mlflow_database}"
    if uri.startswith(_SQLITE) and "?" not in uri:
        return _SQLITE + Path(uri.removeprefix(_SQLITE)).resolve().as_posix()
    return uri


def is_served(uri: str) -> bool:
    """Whether a server stands between us and the database, and so decides where files go."""
    return uri.startswith(("http:", "https:", "databricks"))


def connect() -> MlflowClient:
    """Also ends the runs whose process is gone, so every command that tracks does so."""
    home = open_home()
    uri = tracking_uri(home)
    if uri.startswith(_SQLITE) and "?" not in uri:
        _create_database(home, Path(uri.removeprefix(_SQLITE)))
    # MLflow resolves `runs:/` and `models:/` through its global setting, and copies that setting
    # into the environment, where it would pass for the user's own.
    chosen = os.environ.get("MLFLOW_TRACKING_URI")
    mlflow.set_tracking_uri(uri)
    if not chosen:
        os.environ.pop("MLFLOW_TRACKING_URI", None)
    try:
        client = MlflowClient(uri)
        close_abandoned_runs(client)
    except MlflowException as error:
        where = "the MLflow store in MLFLOW_TRACKING_URI" if chosen else home.mlflow_database
        raise RunError(f"Cannot open {where}: {error.message}") from error
    return client


def _create_database(home: Home, path: Path) -> None:
    """MLflow's first migration survives neither a rival nor a kill, so it is made aside."""
    if path.exists():
        return
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with FileLock(home.lock("mlflow")):
        if path.exists():
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        for leftover in path.parent.glob("mlflow-first-migration-*"):
            leftover.unlink()
        partial = path.with_name(f"mlflow-first-migration-{os.urandom(4).hex()}")
        SqlAlchemyStore(f"{_SQLITE}{partial}", home.artifacts.as_uri()).engine.dispose()
        partial.replace(path)
