"""Make MLflow's SQLite file, and bring a home's up to the schema of the MLflow that is installed.

MLflow's migrations survive neither a rival nor a kill, so both are done on a file aside.
"""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from filelock import FileLock

from tasks.ops.runtime.faults import RunError
from tasks.ops.runtime.home import Home
from tasks.ops.runtime.progress import announce

SQLITE = "sqlite:///"


def has_registry(home: Home) -> bool:
    """Without one there is no model, and MLflow need not be opened to learn that."""
    return bool(os.environ.get("MLFLOW_TRACKING_URI")) or home.mlflow_database.exists()


def create_database(home: Home, path: Path) -> None:
    if path.exists():
        return
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with FileLock(home.lock("mlflow")):
        if path.exists():
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = _aside(path)
        SqlAlchemyStore(f"{SQLITE}{partial}", home.artifacts.as_uri()).engine.dispose()
        partial.replace(path)


def upgrade_database(home: Home) -> None:
    """The file as it was stays beside it, for a return to the earlier MLflow."""
    if is_up_to_date(home):
        return
    path = home.mlflow_database
    with FileLock(home.lock("mlflow")):
        if is_up_to_date(home):
            return
        found, partial = _revision(path), _aside(path)
        _copy(path, partial)
        try:
            _migrate(home, partial)
            if _revision(partial) != found:
                kept = path.with_name(f"mlflow-before-upgrade-{found}.db")
                announce(f"Upgraded {path} for this MLflow. It is kept as it was in {kept.name}.")
                _copy(path, kept)
                _copy(partial, path)
        finally:
            partial.unlink()


def _migrate(home: Home, copy: Path) -> None:
    command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", f"{SQLITE}{copy}"]
    done = subprocess.run(command, cwd=home.work_folder(), capture_output=True, text=True)
    if "Can't locate revision" in done.stderr:
        raise RunError(
            f"{home.mlflow_database} was written by a later MLflow than the one installed. Upgrade "
            "MLflow, or put back the copy mlflow-before-upgrade-*.db, which lacks the runs made "
            "since."
        )
    if done.returncode:
        said = done.stderr.strip().rpartition("\n")[2]
        raise RunError(f"MLflow could not upgrade {home.mlflow_database}, and left it so: {said}")


def is_up_to_date(home: Home) -> bool:
    """A quick look at the text of MLflow's migrations. Where it says no, MLflow is asked."""
    return _is_newest(_revision(home.mlflow_database))


@cache
def _is_newest(revision: str) -> bool:
    # Any other is also named by the migration that follows it.
    package = find_spec("mlflow")
    assert package and package.origin
    scripts = Path(package.origin).parent.glob("store/db_migrations/versions/*.py")
    naming = [text for path in scripts if revision in (text := path.read_text(encoding="utf-8"))]
    return len(naming) == 1 and f'\nrevision = "{revision}"' in naming[0]


def _revision(path: Path) -> str:
    with closing(sqlite3.connect(path, timeout=60)) as database:
        return database.execute("SELECT version_num FROM alembic_version").fetchone()[0]


def _copy(source: Path, target: Path) -> None:
    """SQLite's own copy is one transaction, and is safe beside other connections."""
    with closing(sqlite3.connect(source)) as read, closing(sqlite3.connect(target)) as written:
        read.backup(written)


def _aside(path: Path) -> Path:
    for leftover in path.parent.glob("mlflow-first-migration-*"):
        leftover.unlink()
    return path.with_name(f"mlflow-first-migration-{os.urandom(4).hex()}")
