"""What every flow does first and last."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from uuid import UUID

from prefect import get_client
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment, flow_run
from prefect.states import Crashed

from bpcore.errors import InputError
from tasks.io.study.schema import Study
from tasks.ops.messages.failures import AlarmError, failure_told
from tasks.ops.messages.notices import Notices, Problem
from tasks.ops.runtime.activity import activity
from tasks.ops.runtime.clock import readable, timestamp
from tasks.ops.runtime.flow_context import current_flow_run
from tasks.ops.runtime.history import settle
from tasks.ops.runtime.home import open_home
from tasks.ops.runtime.parallel import one_cluster
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.discretion import strike_recorded_secrets
from tasks.ops.tracking.names import mended, study_name


@contextmanager
def tracked_flow(*, watched: bool = False) -> Iterator[None]:
    """Put a flow's body in this: it clears up after killed runs, and leaves a whole history.

    A failure is told to the operator where the flow is `watched` or runs from a deployment.
    """
    strike_recorded_secrets()
    if deployment.id and not os.path.isabs(os.path.expanduser(os.environ.get("BP_HOME", ""))):
        raise InputError(
            "Start the worker with BP_HOME set to an absolute path. It runs each flow in a "
            "temporary folder, where the results would be lost."
        )
    given, job = _subject(), flow_run.flow_name or "run"
    subject = study_name(given) if isinstance(given, str) else given.name
    notices = Notices(subject, "run" if job == "study" else job)
    watched = watched or bool(deployment.id)
    try:
        told = failure_told(notices) if watched else nullcontext()
        with told, activity(open_home(), subject, notices.job), one_cluster():
            _rename(f"{subject} {job} {readable(timestamp())}")
            connect()
            _report_crashes()
            yield
    except Exception as error:
        if isinstance(error, AlarmError):
            notices.clear(Problem.KILLED)
        settle()
        raise
    if watched:
        notices.clear(Problem.FAILED, Problem.KILLED)
        if isinstance(given, str):
            mended(given, notices)
    settle()


def waited_behind(last: dict[str, str] | None) -> bool:
    """Whether this flow run was already due when the `last` of its kind ended.

    Runs that have queued then follow within moments, and the data has had no time to change.
    """
    return last is not None and timestamp(flow_run.scheduled_start_time.timestamp()) < last["at"]


def _subject() -> str | Study:
    """The study, model or experiment that this flow run is about."""
    given = flow_run.parameters
    return next(filter(None, map(given.get, ("study", "name", "model", "experiment"))), "bp")


def _rename(name: str) -> None:
    if run := current_flow_run():
        with get_client(sync_client=True) as client:
            client.set_flow_run_name(run, name)


def _report_crashes() -> None:
    for note in open_home().crashed_flow_runs().glob("????????-????-????-????-????????????"):
        with get_client(sync_client=True) as client, suppress(ObjectNotFound):
            state = client.read_flow_run(crashed := UUID(note.name)).state
            if state and state.is_running():
                client.set_flow_run_state(crashed, Crashed(message="Its process was killed."))
        note.unlink(missing_ok=True)
