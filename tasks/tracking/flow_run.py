"""What every flow does first and last."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

from prefect import get_client
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment
from prefect.states import Crashed

from bpcore.errors import InputError
from tasks.runtime.history import settle
from tasks.tracking.abandoned import crashed_flow_runs
from tasks.tracking.connection import connect


@contextmanager
def tracked_flow() -> Iterator[None]:
    """Put a flow's body in this: it clears up after killed runs, and leaves a whole history."""
    if deployment.id and not os.path.isabs(os.path.expanduser(os.environ.get("BP_HOME", ""))):
        raise InputError(
            "Start the worker with BP_HOME set to an absolute path. It runs each flow in a "
            "temporary folder, where the results would be lost."
        )
    connect()
    _report_crashes()
    try:
        yield
    except Exception:
        settle()
        raise
    settle()


def _report_crashes() -> None:
    with get_client(sync_client=True) as client:
        while crashed_flow_runs:
            flow_run = UUID(crashed_flow_runs.pop())
            with suppress(ObjectNotFound):
                state = client.read_flow_run(flow_run).state
                if state and state.is_running():
                    client.set_flow_run_state(flow_run, Crashed(message="Its process was killed."))
