"""Read and put right the runs of a Prefect server's deployments."""

import asyncio
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import cache
from typing import Any

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.objects import FlowRun, State, StateType
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import DeploymentSort, FlowRunSort
from prefect.states import Cancelled, Crashed

from tasks.ops.runtime.clock import timestamp
from tasks.ops.tracking.names import study_name

_UNDER_WAY = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
_JOBS = {"study": "run", "retrain": "retrain", "monitor": "monitor"}


def recover(client: SyncPrefectClient, deployment: DeploymentResponse, *, own_server: bool) -> None:
    """Undo what a stop left behind. On our own server, no run can have outlived the last stop."""
    under_way = _runs(client, deployment, _UNDER_WAY)
    if own_server:
        for run in under_way:
            crashed: State = Crashed(message="`bp serve` was stopped during this run.")
            client.set_flow_run_state(run.id, crashed, force=True)
        # One run makes up for any number of missed nights.
        now = datetime.now(UTC)
        missed = [
            run
            for run in _runs(client, deployment, [StateType.SCHEDULED])
            if run.auto_scheduled and run.expected_start_time and run.expected_start_time < now
        ]
        for run in missed[:-1]:
            cancelled: State = Cancelled(message="It was missed, and a later run takes its place.")
            client.set_flow_run_state(run.id, cancelled, force=True)
    # Prefect keeps a slot in its database and its lease in memory, so a stop never frees it.
    if (limit := deployment.global_concurrency_limit) and (own_server or not under_way):
        freed = GlobalConcurrencyLimitUpdate(active_slots=0)
        client.update_global_concurrency_limit(limit.name, freed)


def is_paused(deployment: DeploymentResponse) -> bool:
    """Prefect's UI can pause a deployment, or only its schedule."""
    schedules = deployment.schedules
    return deployment.paused or (bool(schedules) and not any(one.active for one in schedules))


def scheduled_jobs(client: SyncPrefectClient) -> Iterator[tuple[str, dict[str, Any]]]:
    """For each deployment with a schedule: its study's name, and `job`, `paused` and `at`."""
    job_of = cache(lambda flow: _JOBS.get(client.read_flow(flow).name))
    for deployment in all_deployments(client):
        job = job_of(deployment.flow_id)
        study = deployment.parameters.get("study") or deployment.parameters.get("name")
        if not (job and deployment.schedules and isinstance(study, str)):
            continue
        paused = is_paused(deployment)
        start = None if paused else _next_start(client, deployment)
        at = timestamp(start.timestamp()) if start else None
        yield study_name(study), {"job": job, "paused": paused, "at": at}


def _next_start(client: SyncPrefectClient, deployment: DeploymentResponse) -> datetime | None:
    if coming := _runs(client, deployment, [StateType.SCHEDULED]):
        return coming[0].expected_start_time
    # Prefect plans only 100 days ahead. Its server's classes, slow to import, can look further.
    from prefect.server.schemas.core import DeploymentSchedule

    active = (DeploymentSchedule(**one.model_dump()) for one in deployment.schedules if one.active)
    starts = (start for one in active for start in asyncio.run(one.schedule.get_dates(n=1)))
    return min(starts, default=None)


def all_deployments(client: SyncPrefectClient, **wanted: Any) -> list[DeploymentResponse]:
    return _every(client.read_deployments, sort=DeploymentSort.CREATED_DESC, **wanted)


def _runs(
    client: SyncPrefectClient, deployment: DeploymentResponse, states: list[StateType]
) -> list[FlowRun]:
    """Earliest first."""
    wanted = filters.FlowRunFilter(
        deployment_id=filters.FlowRunFilterDeploymentId(any_=[deployment.id]),
        state=filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=states)),
    )
    earliest_first = FlowRunSort.EXPECTED_START_TIME_ASC
    return _every(client.read_flow_runs, flow_run_filter=wanted, sort=earliest_first)


def _every(read: Callable[..., list[Any]], **arguments: Any) -> list[Any]:
    """Prefect answers a page at a time."""
    found: list[Any] = []
    while page := read(offset=len(found), **arguments):
        found += page
    return found
