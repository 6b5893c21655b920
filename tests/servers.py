"""Start real servers on loopback for a test, and wait on them."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil

BIN = Path(sys.executable).parent
EMBEDDED = {"PREFECT_API_URL": None, "PREFECT_HOME": None}


def environment(**changes):
    return {name: str(value) for name, value in (os.environ | changes).items() if value is not None}


@contextmanager
def background(command, folder, *, log="output.log", **changes):
    """Its output goes to `folder / log`. Whatever it leaves running is killed at the end."""
    folder.mkdir(exist_ok=True)
    with (folder / log).open("wb") as output:
        process = psutil.Popen(
            [str(part) for part in command],
            cwd=folder,
            env=environment(**changes),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def until(condition, seconds=400):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.2)
    return value


def answers(url):
    with suppress(httpx.TransportError):
        return httpx.get(url, timeout=30).is_success


def prefect_client(api):
    """While its SQLite file is being written, Prefect answers 503. Its own client asks again."""
    # Imported late: Prefect reads its settings on import, and conftest.py has yet to set them.
    from prefect.client.base import PrefectHttpxSyncClient

    return PrefectHttpxSyncClient(base_url=api, timeout=60)


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def shadow_our_packages(folder):
    """A user's own `tasks.py` and `flows/`."""
    (folder / "flows").mkdir()
    for path in (folder / "tasks.py", folder / "flows" / "__init__.py"):
        path.write_text("raise SystemExit('the wrong module was imported')\n")


def mlflow_revisions():
    """Of its database's schema, newest first."""
    from alembic.script import ScriptDirectory
    from mlflow.store.db.utils import _get_alembic_config

    scripts = ScriptDirectory.from_config(_get_alembic_config(db_url=""))
    return [script.revision for script in scripts.walk_revisions()]
