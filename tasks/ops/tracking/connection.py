"""Open MLflow: the team's where MLFLOW_TRACKING_URI is set, or else the home's SQLite file."""

import inspect
import os
import sqlite3
from pathlib import Path

import mlflow
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from tasks.ops.runtime.addresses import without_secrets
from tasks.ops.runtime.faults import RunError, patient
from tasks.ops.runtime.home import Home, open_home
from tasks.ops.tracking.abandoned import close_abandoned_runs
from tasks.ops.tracking.database import SQLITE, create_database, upgrade_database
from tasks.ops.tracking.relocation import follow_the_home


def tracking_uri(home: Home) -> str:
    uri = os.environ.get("MLFLOW_TRACKING_URI") or f"{SQLITE}{home.mlflow_database}"
    if uri.startswith(SQLITE) and "?" not in uri:
        return SQLITE + Path(uri.removeprefix(SQLITE)).resolve().as_posix()
    return uri


def is_served(uri: str) -> bool:
    """Whether a server stands between us and the database, and so decides where files go."""
    return uri.startswith(("http:", "https:", "databricks"))


def connect() -> MlflowClient:
    """Also ends the runs whose process is gone, so every command that tracks does so."""
    home = open_home()
    uri = tracking_uri(home)
    # MLflow resolves `runs:/` and `models:/` through its global setting, and copies that setting
    # into the environment, where it would pass for the user's own.
    chosen = os.environ.get("MLFLOW_TRACKING_URI")
    mlflow.set_tracking_uri(uri)
    if not chosen:
        os.environ.pop("MLFLOW_TRACKING_URI", None)
    try:
        if uri.startswith(SQLITE) and "?" not in uri:
            _prepare(home, Path(uri.removeprefix(SQLITE)))
        client = _patient_client(uri)
        close_abandoned_runs(client)
    except (MlflowException, sqlite3.Error) as error:
        where = "the MLflow store in MLFLOW_TRACKING_URI" if chosen else home.mlflow_database
        raise RunError(without_secrets(f"Cannot open {where}: {error}")) from None
    return client


def _patient_client(uri: str) -> MlflowClient:
    """Most calls are made between tasks, where Prefect's retries do not reach."""
    client = patient(MlflowClient, "MLflow")(uri)
    for name, method in vars(MlflowClient).items():
        if inspect.isfunction(method) and not name.startswith("_"):
            setattr(client, name, patient(getattr(client, name), "MLflow"))
    return client


def _prepare(home: Home, database: Path) -> None:
    create_database(home, database)
    # A database outside the home may be shared, and is its owner's to change.
    if database == home.mlflow_database.resolve():
        upgrade_database(home)
        follow_the_home(home)
