"""What `bp serve` deploys. With no study named, it is what `prefect.yaml` holds."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from prefect import Flow, get_client
from prefect.client.schemas.actions import DeploymentUpdate, WorkPoolCreate
from prefect.client.schemas.filters import DeploymentFilter, DeploymentFilterTags
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType
from prefect.utilities.processutils import command_to_string
from prefect.workers.process import ProcessWorker

from flows.monitor import monitor_champion
from flows.predict import predict_file
from flows.reproduce import reproduce_experiment
from flows.retrain import retrain_study
from flows.schedules import all_deployments, is_paused, recover
from flows.study import run_study
from tasks.ops.runtime.home import Home
from tasks.ops.runtime.services import WORK_POOL

_TAG = "bp-serve"
# Marks a pause that `bp serve` made, which is the only kind that it undoes.
_SET_ASIDE = "bp-set-aside"


@dataclass(frozen=True)
class Planned:
    flow: Flow[..., Any]
    name: str
    parameters: dict[str, Any] = field(default_factory=dict)
    cron: str | None = None
    timezone: str = "UTC"

    @property
    def concurrency_limit(self) -> int | None:
        return 1 if self.flow is retrain_study else None


def plan(
    studies: Mapping[str, str],
    cron: str | None,
    timezone: str,
    *,
    retrain: bool,
    monitor: str | None = None,
) -> list[Planned]:
    """`studies` gives each name its file. `cron` goes to their retraining, or else their runs.

    `monitor` is the schedule of their monitors.
    """
    batch = Planned(predict_file, "batch")
    if not studies:
        return [
            Planned(run_study, "weekly", {"study": "nhefs"}, "0 6 * * 1", timezone),
            Planned(retrain_study, "nightly", {"study": "heparin"}, "0 2 * * *", timezone),
            Planned(monitor_champion, "check"),
            batch,
            Planned(reproduce_experiment, "paper", {"experiment": "acic", "repeats": 20}),
        ]
    scheduled = retrain_study if retrain else run_study
    own = [
        Planned(flow, name, {"study": path}, cron if flow is scheduled else None, timezone)
        for name, path in studies.items()
        for flow in (run_study, retrain_study)
    ]
    monitors = [
        Planned(monitor_champion, name, {"name": path}, monitor, timezone)
        for name, path in studies.items()
    ]
    return [*own, *monitors, batch]


def register(planned: Sequence[Planned], home: Home, *, pause_others: bool) -> list[Planned]:
    """Returns those that someone has paused, which stay so.

    `pause_others` says that the server is the home's own. Then what an earlier `bp serve` scheduled
    and this one does not name is stopped.
    """
    with get_client(sync_client=True) as client:
        template = ProcessWorker.get_default_base_job_template()
        with suppress(ObjectAlreadyExists):
            client.create_work_pool(
                WorkPoolCreate(name=WORK_POOL, type="process", base_job_template=template)
            )
        current, paused = set(), []
        for one in planned:
            before = None
            with suppress(ObjectNotFound):
                before = client.read_deployment_by_name(f"{one.flow.name}/{one.name}")
            was_set_aside = before is not None and _SET_ASIDE in before.tags
            stays_paused = before is not None and is_paused(before) and not was_set_aside
            active = not (before and before.schedules) or any(s.active for s in before.schedules)
            current.add(_deployment(one, home, active=active).apply())
            if before and was_set_aside:
                client.resume_deployment(before.id)
            paused += [one] * stays_paused

        ours = DeploymentFilter(tags=DeploymentFilterTags(all_=[_TAG]))
        for deployment in all_deployments(client, deployment_filter=ours):
            if deployment.id in current or pause_others:
                recover(client, deployment, own_server=pause_others)
            if deployment.id not in current and pause_others:
                # It can still be run by hand, and must then find the home where it is now.
                tags = [*deployment.tags, *[_SET_ASIDE] * (not is_paused(deployment))]
                changes = DeploymentUpdate(tags=tags, job_variables=_job(home))
                client.update_deployment(deployment.id, changes)
                if _SET_ASIDE in tags:
                    client.pause_deployment(deployment.id)
    return paused


def _job(home: Home) -> dict[str, Any]:
    return {
        # By module, from an empty folder: nothing beside the user's study can shadow the package.
        "command": command_to_string([sys.executable, "-P", "-m", "prefect.engine"]),
        "env": {"BP_HOME": str(home.root)},
    }


def _deployment(one: Planned, home: Home, *, active: bool) -> RunnerDeployment:
    return RunnerDeployment.from_flow(
        one.flow,
        name=one.name,
        schedules=[Cron(one.cron, timezone=one.timezone, active=active)] if one.cron else [],
        parameters=one.parameters,
        concurrency_limit=one.concurrency_limit,
        tags=[_TAG],
        work_pool_name=WORK_POOL,
        job_variables=_job(home),
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
