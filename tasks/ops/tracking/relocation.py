"""Point a home's MLflow database at the place where the home is now.

MLflow records the folder of each experiment, run and version by its absolute path, and has no call
that changes one. So after a move, a copy or a restore, the paths are rewritten in its tables.
"""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from filelock import FileLock
from mlflow.utils.file_utils import local_file_uri_to_path

from tasks.ops.runtime.home import Home

# An experiment that the user made for other work keeps the place that they gave it.
_OURS_ELSEWHERE = """
    SELECT experiment_id, artifact_location FROM experiments AS e
    WHERE artifact_location NOT IN (:here, :here || '/0') AND (
        experiment_id = 0 AND artifact_location LIKE 'file:%/artifacts/0'
        OR artifact_location LIKE 'file:%/artifacts' AND (
            NOT EXISTS (SELECT 1 FROM runs WHERE experiment_id = e.experiment_id)
            OR EXISTS (
                SELECT 1 FROM runs JOIN tags USING (run_uuid)
                WHERE experiment_id = e.experiment_id AND key = 'bp.kind'
            )
        )
    )
"""
_PATHS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def follow_the_home(home: Home) -> None:
    """All paths change in one transaction. The old place is at most read."""
    here = home.artifacts.as_uri()
    with closing(sqlite3.connect(home.mlflow_database, timeout=60)) as database:
        if not database.execute(_OURS_ELSEWHERE, {"here": here}).fetchall():
            return
        with FileLock(home.lock("mlflow")), database:
            moved = database.execute(_OURS_ELSEWHERE, {"here": here}).fetchall()
            for experiment, location in moved:
                _fetch_strays(database, experiment, location, home)
            for old in {location.removesuffix("/0") for _, location in moved}:
                for table, column in _PATHS:
                    database.execute(
                        f"UPDATE {table} SET {column} = :here || substr({column}, length(:old) + 1)"
                        f" WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                        {"here": here, "old": old},
                    )


def _fetch_strays(database: sqlite3.Connection, experiment: int, location: str, home: Home) -> None:
    """Copy in the runs whose files lie only at the old place, where release 5419554 put them."""
    old = Path(local_file_uri_to_path(location))
    new = home.artifacts / "0" if location.endswith("/0") else home.artifacts
    runs = database.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", [experiment])
    for (run,) in runs.fetchall():
        try:
            is_stray = not (new / run).exists() and (old / run).is_dir()
        except PermissionError:
            continue
        if is_stray:
            partial = new / f"{run}.partial"
            shutil.copytree(old / run, partial, dirs_exist_ok=True)
            partial.replace(new / run)
