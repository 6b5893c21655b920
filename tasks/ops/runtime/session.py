"""Point this process at a Prefect server: the team's where one is set, or else the home's own."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tasks.ops.runtime.faults import RunError
from tasks.ops.runtime.home import Home
from tasks.ops.runtime.services import LOOPBACK, free_port, prefect_server


def configure(home: Home) -> None:
    """Set what Prefect and MLflow read on import, so call it before importing either."""
    os.environ["BP_HOME"] = str(home.root)
    if (store := os.environ.get("BP_STORE")) and "://" not in store:
        os.environ["BP_STORE"] = os.path.abspath(os.path.expanduser(store))
    os.environ.setdefault("PREFECT_HOME", str(home.prefect))
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    # MLflow's own default waits four minutes for a server that is down.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")
    bypassed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if bypassed != "*" and LOOPBACK not in bypassed:
        for name in ("no_proxy", "NO_PROXY"):
            os.environ[name] = f"{bypassed},{LOOPBACK}".lstrip(",")


@contextmanager
def prefect_session(home: Home) -> Iterator[Callable[[], None]]:
    """Yield a function that waits for the server, so that the caller can import meanwhile."""
    if os.environ.get("PREFECT_API_URL"):
        yield check_team_server
        return
    with prefect_server(home, free_port(), full=False) as server:
        os.environ["PREFECT_API_URL"] = f"{server.url}/api"
        try:
            yield server.wait_until_ready
        finally:
            if "prefect" in sys.modules and server.process.poll() is None:
                send_what_is_queued()
            del os.environ["PREFECT_API_URL"]


def check_team_server() -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise RunError(
                f"The Prefect server in PREFECT_API_URL does not answer ({error}). "
                "Start it, or unset the variable to use the embedded one."
            )


def send_what_is_queued() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=10)
    APILogWorker.drain_all(timeout=10)
