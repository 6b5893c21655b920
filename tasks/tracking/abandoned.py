"""Mark a run with its process, and end it once that process is gone."""

import socket
from contextlib import suppress

import psutil
from mlflow import MlflowClient
from mlflow.entities import Run

HOST, PROCESS, FLOW_RUN = "bp.host", "bp.process", "prefect.flow_run_id"
# Flow runs that died with their MLflow run, until a flow can tell the Prefect server.
crashed_flow_runs: set[str] = set()


def owner_tags() -> dict[str, str]:
    process = psutil.Process()
    return {HOST: socket.gethostname(), PROCESS: f"{process.pid} {_started(process):.2f}"}


def close_abandoned_runs(client: MlflowClient) -> None:
    """Only this machine's runs: nothing here can tell whether another's process lives."""
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    running = f"attributes.status = 'RUNNING' and tags.`{HOST}` = '{socket.gethostname()}'"
    for run in client.search_runs(experiments, running) if experiments else []:
        # It may have finished, and its process ended, since the search.
        if _is_gone(run) and client.get_run(run.info.run_id).info.status == "RUNNING":
            client.set_terminated(run.info.run_id, "KILLED")
            if flow_run := run.data.tags.get(FLOW_RUN):
                crashed_flow_runs.add(flow_run)


def _is_gone(run: Run) -> bool:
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
