"""Replace a champion that holds a person who has withdrawn. The flow is never told who."""

from typing import Any

from flows.retrain import retrain_alone
from tasks.io.study.schema import Study
from tasks.ops.tracking.discretion import flow
from tasks.ops.tracking.flow_run import tracked_flow
from tasks.ops.tracking.flow_summary import ended_as


@flow(name="forget")
def replace_champion(study: Study) -> dict[str, Any]:
    """Train on the study's current data, and promote the result unless it is shown to miss."""
    with tracked_flow():
        state, result = retrain_alone(study, erasing=True)
    return ended_as(state, result)
