"""The flow of a study. Its body is in `stages.py`, which also runs without Prefect."""

from typing import Any

from flows.stages import as_study, conduct_study
from tasks.io.study.schema import Study
from tasks.ops.tracking.discretion import flow
from tasks.ops.tracking.flow_run import tracked_flow


@flow(name="study")
def run_study(
    study: str | Study, fcr: float | None = None, seed: int | None = None, compare: bool = False
) -> dict[str, Any]:
    """Run a built-in study or a study file. `fcr` and `seed` take the place of the file's."""
    with tracked_flow():
        return conduct_study(as_study(study, fcr=fcr, seed=seed), compare=compare)
