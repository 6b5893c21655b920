"""Mark a run with its process, and end it once that process is gone."""

import atexit
import hashlib
import os
import socket
from contextlib import suppress
from functools import cache
from pathlib import Path
from uuid import UUID

import psutil
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Run

from tasks.ops.runtime.home import is_held, open_home
from tasks.ops.tracking.paging import every

HOST, PROCESS, FLOW_RUN = "bp.host", "bp.process", "prefect.flow_run_id"
_EXPERIMENTS_A_SEARCH = 100


def owner_tags() -> dict[str, str]:
    """From now on this process also holds a lock in the home, by which others see that it lives."""
    process = psutil.Process()
    tags = {HOST: socket.gethostname(), PROCESS: f"{process.pid} {_started(process):.2f}"}
    _hold(_sign_of_life(tags))
    return tags


def close_abandoned_runs(client: MlflowClient) -> None:
    """Only this home's or this machine's runs: nothing here can tell whether another's live."""
    experiments = [experiment.experiment_id for experiment in every(client.search_experiments)]
    running = f"attributes.status = 'RUNNING' and tags.`{PROCESS}` != ''"
    gone = [
        run
        for first in range(0, len(experiments), _EXPERIMENTS_A_SEARCH)
        for run in every(client.search_runs, experiments[first:][:_EXPERIMENTS_A_SEARCH], running)
        if _is_gone(run)
    ]
    for run in gone:
        # It may have finished, and its process ended, since the search.
        if client.get_run(run.info.run_id).info.status == "RUNNING":
            # This command may have no Prefect server to tell, and then the next flow does.
            with suppress(KeyError, ValueError):
                (open_home().crashed_flow_runs() / str(UUID(run.data.tags[FLOW_RUN]))).touch()
            client.set_terminated(run.info.run_id, "KILLED")
    for run in gone:
        _sign_of_life(run.data.tags).unlink(missing_ok=True)


def _sign_of_life(tags: dict[str, str]) -> Path:
    owner = hashlib.sha256(f"{tags.get(HOST)} {tags[PROCESS]}".encode()).hexdigest()[:16]
    return open_home().lock(f"process-{owner}")


@cache
def _hold(path: Path) -> FileLock:
    # If the home has moved under this process, it holds this file already, and would wait for ever.
    path.unlink(missing_ok=True)
    lock = FileLock(path, thread_local=False)
    lock.acquire()
    atexit.register(_remove, path, os.getpid())
    return lock


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:
        with suppress(OSError):
            path.unlink()


def _is_gone(run: Run) -> bool:
    # A container's host name and process numbers change with each start, but its home stays.
    if (lock := _sign_of_life(run.data.tags)).exists():
        return not is_held(lock)
    if run.data.tags.get(HOST) != socket.gethostname():
        return False
    pid, started = run.data.tags[PROCESS].split()
    with suppress(psutil.NoSuchProcess):
        try:
            process = psutil.Process(int(pid))
            # Process numbers are reused, so the time of the start must match as well.
            reused = abs(_started(process) - float(started)) > 2
            return reused or process.status() == psutil.STATUS_ZOMBIE
        except psutil.AccessDenied:
            return False
    return True


def _started(process: psutil.Process) -> float:
    # On Linux the time since boot is what stays fixed when the clock is set.
    return process.create_time() - (psutil.boot_time() if psutil.LINUX else 0)
