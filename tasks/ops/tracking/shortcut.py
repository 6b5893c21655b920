"""Read the version that is served straight from the home's registry.

Importing and opening MLflow takes longer than scoring a small file. This answers only where
`connect` would have nothing to put right and `Registry.serving` nothing to refuse. The
tables are MLflow's own, so whatever goes wrong with them leaves the question to MLflow.
"""

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from bpcore.storage import pyfunc
from tasks.ops.runtime.home import Home
from tasks.ops.tracking.database import is_up_to_date
from tasks.ops.tracking.layout import CHAMPION, DATA_FOLDER, HAD_CHAMPION, PROMOTED, VERDICT

_ELSEWHERE = ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "MLFLOW_WORKSPACE")
# One statement, so that a promotion cannot fall between its parts.
_SERVED = f"""
    SELECT version, coalesce(storage_location, source) FROM model_versions AS v
    WHERE name = :name AND current_stage != 'Deleted_Internal'
    AND NOT EXISTS (SELECT 1 FROM runs WHERE status = 'RUNNING')
    AND NOT EXISTS (SELECT 1 FROM registered_models WHERE workspace != 'default')
    AND coalesce(
        version = (
            SELECT version FROM registered_model_aliases WHERE name = :name AND alias = '{CHAMPION}'
        ),
        NOT EXISTS (
            SELECT 1 FROM registered_model_tags WHERE name = :name AND key = 'bp.{HAD_CHAMPION}'
            UNION ALL
            SELECT 1 FROM experiments AS e
            JOIN runs USING (experiment_id) JOIN tags USING (run_uuid)
            WHERE e.name = :name AND key = '{PROMOTED}' AND value = 'true'
            UNION ALL
            SELECT 1 FROM model_version_tags
            WHERE name = :name AND version = v.version AND key = '{VERDICT}'
        )
    )
    ORDER BY version DESC
"""


def served_at_home(home: Home, name: str) -> tuple[str, pyfunc.ServedModel] | None:
    """The version's URI and its model, or None where MLflow must be asked."""
    if any(map(os.environ.get, _ELSEWHERE)) or not home.mlflow_database.exists():
        return None
    found = None
    with suppress(sqlite3.Error), closing(sqlite3.connect(home.mlflow_database, 60)) as database:
        if is_up_to_date(home):
            found = database.execute(_SERVED, {"name": name}).fetchone()
    # In a home that has moved or been copied, the files are still listed at the old place.
    here = f"{home.artifacts.as_uri()}/"
    if found is None or not str(found[1]).startswith(here):
        return None
    data = Path(home.artifacts, found[1].removeprefix(here), "data", DATA_FOLDER)
    if not all((data / file).is_file() for file in (pyfunc.MODEL_FILE, pyfunc.USAGE_FILE)):
        return None
    return f"models:/{name}/{found[0]}", pyfunc.ServedModel.read(data, only_to_score=True)
