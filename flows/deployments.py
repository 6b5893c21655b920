"""What `bp serve` deploys. With no study named, it is what `prefect.yaml` holds."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from prefect import Flow, get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.client.schemas.filters import DeploymentFilter, DeploymentFilterTags
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectAlreadyExists
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType
from prefect.utilities.processutils import command_to_string
from prefect.workers.process import ProcessWorker

from flows.predict import predict_file
from flows.reproduce import reproduce_experiment
from flows.retrain import retrain_study
from flows.study import run_study
from tasks.runtime.home import Home
from tasks.runtime.services import WORK_POOL

_TAG = "bp-serve"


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
    studies: Mapping[str, str], cron: str | None, timezone: str, *, retrain: bool
) -> list[Planned]:
    """`studies` gives each name its file. `cron` goes to their retraining, or else their runs."""
    batch = Planned(predict_file, "batch")
    if not studies:
        return [
            Planned(run_study, "weekly", {"study": "nhefs"}, "0 6 * * 1", timezone),
            Planned(retrain_study, "nightly", {"study": "heparin"}, "0 2 * * *", timezone),
            batch,
            Planned(reproduce_experiment, "paper", {"experiment": "acic", "repeats": 20}),
        ]
    scheduled = retrain_study if retrain else run_study
    own = [
        Planned(flow, name, {"study": path}, cron if flow is scheduled else None, timezone)
        for name, path in studies.items()
        for flow in (run_study, retrain_study)
    ]
    return [*own, batch]


def register(planned: Sequence[Planned], home: Home, *, pause_others: bool) -> None:
    """`pause_others` stops what an earlier `bp serve` scheduled and this one does not name."""
    with get_client(sync_client=True) as client:
        template = ProcessWorker.get_default_base_job_template()
        with suppress(ObjectAlreadyExists):
            client.create_work_pool(
                WorkPoolCreate(name=WORK_POOL, type="process", base_job_template=template)
            )
        current = {_deployment(one, home).apply() for one in planned}
        ours = DeploymentFilter(tags=DeploymentFilterTags(all_=[_TAG]))
        for deployment in client.read_deployments(deployment_filter=ours):
            if deployment.id in current:
                client.resume_deployment(deployment.id)
            elif pause_others:
                client.pause_deployment(deployment.id)


def _deployment(one: Planned, home: Home) -> RunnerDeployment:
    job = {
        # By module, from an empty folder: nothing beside the user's study can shadow the package.
        "command": command_to_string([sys.executable, "-P", "-m", "prefect.engine"]),
        "env": {"BP_HOME": str(home.root)},
    }
    return RunnerDeployment.from_flow(
        one.flow,
        name=one.name,
        schedules=[Cron(one.cron, timezone=one.timezone)] if one.cron else [],
        parameters=one.parameters,
        concurrency_limit=one.concurrency_limit,
        tags=[_TAG],
        work_pool_name=WORK_POOL,
        job_variables=job,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
